"""Estimators of the sample clock offset within one frame."""

import numpy as np

from ..constellation import geometry
from .header import TRAINING_SYMBOLS
from .sync import TIMING_ANCHOR

# Two crystals that are each 60 ppm off.
USUAL = 120e-6

_SEGMENTS = 128


def from_power(thirds: np.ndarray) -> float:
    """The clock offset, from a frame's power (3·symbols,) at three instants per symbol.

    Power peaks at the symbols' centres, whatever the data, so this works at any length and SNR.
    It is the square-law timing estimator of Oerder and Meyr (IEEE Trans. Commun., 1988), with a
    search for the rate at which its phase turns.
    """
    lines = thirds.reshape(-1, 3) @ np.exp(-2j * np.pi * np.arange(3) / 3)
    length = len(lines) // _SEGMENTS
    sums = lines[-length * _SEGMENTS :].reshape(_SEGMENTS, length).sum(axis=1)
    times = len(lines) - TIMING_ANCHOR - length * (np.arange(_SEGMENTS, 0, -1) - 0.5)
    best, reach = 0.0, USUAL
    for _ in range(2):
        offsets = best + np.linspace(-reach, reach, 17 + int(16 * reach * len(lines)))
        best = offsets[(np.exp(2j * np.pi * np.outer(offsets, times)) @ sums).real.argmax()]
        reach = offsets[1] - offsets[0]
    return float(best)


def from_decisions(
    terms: np.ndarray, blocks: np.ndarray, slopes: np.ndarray, gains: np.ndarray, noise: float
) -> float:
    """By how many symbols per symbol the sampling runs late, given the blocks that were decided.

    Sampled ε late, a block s becomes s + ε·slope, and this is the least-squares fit of ε to a
    line in time. `blocks` and `slopes` are (n, K); `gains` (n,) and `noise` are summed over the
    antennas, as the Gram `terms` (K², n) are.
    """
    forms = geometry.outer_terms(blocks + slopes, 2) - geometry.outer_terms(blocks - slopes, 2)
    overlap = np.einsum("nk,nk->n", slopes.conj(), blocks)
    energies = geometry.energies(blocks)
    excess = np.einsum("nt,tn->n", forms, terms) / 4 - (noise + gains * energies) * overlap.real
    response = gains * (geometry.energies(slopes) * energies + (overlap**2).real)
    times = TRAINING_SYMBOLS - TIMING_ANCHOR + blocks.shape[1] * (np.arange(len(blocks)) + 0.5)
    return float(excess @ times / (response @ times**2 + 1e-30))
