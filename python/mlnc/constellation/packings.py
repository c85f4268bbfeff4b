"""Labelled packings: shipped for the common sizes, optimised and cached for the rest."""

import functools
from pathlib import Path

import numpy as np

from ..cache import cached_points
from ..progress import progress
from . import geometry, labels, packing_search

MAX_BITS = 14
SHIPPED_BITS = {2: 12, 3: 12, 4: 10}


def is_instant(block_len: int, bits: int) -> bool:
    return 2**bits <= block_len or bits <= SHIPPED_BITS.get(block_len, 0)


def shipped_path(block_len: int, bits: int) -> Path:
    return Path(__file__).with_name("data") / f"packing-{block_len}-{2**bits}.npy"


@functools.lru_cache(maxsize=64)
def packing(block_len: int, bits: int) -> np.ndarray:
    """Unit directions (2**bits, K) with a large T_v; the row is the label."""
    count = 2**bits
    if count <= block_len:
        directions = np.eye(block_len, dtype=complex)[:count]
    elif is_instant(block_len, bits):
        directions = geometry.unit(np.load(shipped_path(block_len, bits)).astype(complex))
    else:
        directions = cached_points(
            f"packing-{block_len}-{count}",
            (count, block_len),
            lambda: optimise(block_len, bits, max(1, min(6, 512 // count)), 30 if bits < 12 else 6),
        )
    directions.flags.writeable = False
    return directions


def optimise(block_len: int, bits: int, tries: int, label_sweeps: int) -> np.ndarray:
    """Search for a packing and label it. The seed depends on the size alone."""
    rng = np.random.default_rng([block_len, bits])
    with progress(f"Packing {2**bits} directions for K={block_len}", tries + 2) as advance:
        found = packing_search.search(block_len, 2**bits, rng, tries, advance)
        confusion = labels.neighbour_confusion(found)
        found = labels.in_label_order(
            found, confusion, rng, label_sweeps, lambda sweeps: advance(sweeps / label_sweeps)
        )
    # A direction's common phase carries nothing, so its first symbol is made real.
    return found * np.exp(-1j * np.angle(found[:, :1]))
