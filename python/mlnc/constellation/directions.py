"""The families of direction sets (Grassmannian constellations in G(K, 1)), behind one face."""

import numpy as np

from . import cube_split, geometry, grass_lattice, packings
from .split_psk import split_psk

FAMILIES = ("packing", "cube-split", "grass-lattice")
# Only for K=2, under the baseline of the same name.
SPLIT_PSK = "split-psk"

_separations: dict[tuple[str, int, int], float] = {}


def direction_set(family: str, block_len: int, bits: int) -> np.ndarray:
    """Unit directions (2**bits, K) in label order."""
    if bits == 0:
        return np.eye(1, block_len, dtype=complex)
    if family == "cube-split":
        return cube_split.cube_split(block_len, bits)
    if family == "grass-lattice":
        return grass_lattice.grass_lattice(block_len, bits)
    if family == SPLIT_PSK:
        return split_psk(bits)
    if bits > packings.MAX_BITS:
        raise ValueError(
            f"this design calls for a packing of 2**{bits} directions, over the limit of "
            f"2**{packings.MAX_BITS}; use the directions 'cube-split', or set more level bits"
        )
    return packings.packing(block_len, bits)


def separation(family: str, block_len: int, bits: int) -> float:
    """The set's T_v."""
    key = family, block_len, bits
    if key not in _separations:
        if family == "cube-split" and bits:
            _separations[key] = cube_split.separation(block_len, bits)
        elif family == "grass-lattice" and bits:
            _separations[key] = grass_lattice.separation(block_len, bits)
        else:
            _separations[key] = geometry.separation(direction_set(*key))
    return _separations[key]


def is_at_hand(family: str, block_len: int, bits: int) -> bool:
    """Whether `separation` can answer without optimising a packing."""
    if family != "packing" or packings.is_instant(block_len, bits):
        return True
    return (family, block_len, bits) in _separations
