"""What changes within a frame: the timing, as the clocks differ, and the gain, as it fades."""

import math

import numpy as np

from ..constellation import geometry
from ..detection.search import Search
from ..kernels.arguments import Combining
from .header import TRAINING_SYMBOLS

MOST_DRIFT = 120e-6
# Timing and gain were measured at the middle of the training symbols.
ANCHOR = TRAINING_SYMBOLS / 2

_SEGMENTS = 128
# Half-widths of the gain's smoothing, in symbols. Under Doppler of 0.1% of the symbol rate the slow
# one misses the usual curvature by 1%. The blind one must also average out the blocks' energies.
FAST_SPAN, SLOW_SPAN, _BLIND_SPAN = 24, 48, 112
# The follower's step in symbols, and its loop gains for the level and the slope.
_STEP, _LEVEL_GAIN, _SLOPE_GAIN = 8, 0.55, 0.16


def drift_from_power(thirds: np.ndarray) -> float:
    """The clock offset, from a frame's power (3·symbols,) at three places a symbol.

    Power peaks at the symbols' centres, whatever the data, so this works at any length and SNR.
    """
    lines = thirds.reshape(-1, 3) @ np.exp(-2j * np.pi * np.arange(3) / 3)
    length = len(lines) // _SEGMENTS
    sums = lines[-length * _SEGMENTS :].reshape(_SEGMENTS, length).sum(axis=1)
    times = len(lines) - ANCHOR - length * (np.arange(_SEGMENTS, 0, -1) - 0.5)
    best, reach = 0.0, MOST_DRIFT
    for _ in range(2):
        drifts = best + np.linspace(-reach, reach, 17 + int(16 * reach * len(lines)))
        best = drifts[(np.exp(2j * np.pi * np.outer(drifts, times)) @ sums).real.argmax()]
        reach = drifts[1] - drifts[0]
    return float(best)


def drift_error(
    terms: np.ndarray, blocks: np.ndarray, slopes: np.ndarray, gains: np.ndarray, noise: float
) -> float:
    """By how many symbols a symbol the sampling runs late, given the blocks that were decided.

    Sampled ε late, a block s becomes s + ε·slope. `blocks` and `slopes` are (n, K); `gains` (n,)
    and `noise` are summed over the antennas, as the Gram `terms` (K², n) are.
    """
    forms = geometry.outer_terms(blocks + slopes, 2) - geometry.outer_terms(blocks - slopes, 2)
    overlap = np.einsum("nk,nk->n", slopes.conj(), blocks)
    energies = geometry.energies(blocks)
    excess = np.einsum("nt,tn->n", forms, terms) / 4 - (noise + gains * energies) * overlap.real
    response = gains * (geometry.energies(slopes) * energies + (overlap**2).real)
    times = TRAINING_SYMBOLS - ANCHOR + blocks.shape[1] * (np.arange(len(blocks)) + 0.5)
    return float(excess @ times / (response @ times**2 + 1e-30))


def blind_gains(received: np.ndarray, block_len: int, trained: float) -> np.ndarray:
    """Each block's gain, from the signal energy `received` in each, whose mean is the gain."""
    span = _BLIND_SPAN // block_len
    # The training symbols stand before the first block, and their energy is known.
    lead = TRAINING_SYMBOLS // block_len
    padded = np.concatenate([np.full(lead, trained), received])
    gains = _local_ratio(padded, np.ones(len(padded)), span)[lead:]
    return np.maximum(_if_moving(gains, trained, received - gains, span), 1e-2 * trained)


def decided_gains(
    received: np.ndarray, energies: np.ndarray, span: int, previous: np.ndarray
) -> np.ndarray:
    """Each block's gain, from the signal energy received and the energy of the point decided."""
    # A little of the last estimate keeps the fit sound where few blocks carry energy.
    received, energies = received + 0.02 * previous, energies + 0.02
    gains = _local_ratio(received, energies, span)
    gains = _if_moving(gains, received.sum() / energies.sum(), received - gains * energies, span)
    return np.clip(gains, previous / 4, previous * 4)


def followed_gains(
    search: Search, terms: np.ndarray, combining: Combining, known: np.ndarray
) -> np.ndarray:
    """Each block's gain, from a loop that decides a few blocks at a time.

    It starts on `known`, the gain that each training symbol shows.
    """
    antennas, noise_var = combining.antennas, combining.noise_var
    step = max(1, _STEP // search.constellation.block_len)
    level = math.log(max(known[-2 * _STEP :].mean(), 1e-3 * noise_var))
    slope, lowest, highest = 0.0, level - 7, level + 7
    state = search.state(antennas, noise_var, 4 * math.exp(level))
    gains = np.empty(terms.shape[1])
    for first in range(0, len(gains), step):
        level = min(max(level + slope, lowest), highest)
        gains[first : first + step] = gain = math.exp(level)
        labels, projections = search.decide(
            terms[:, first : first + step], state._replace(gain=gain)
        )
        expected = gain * sum(search.label_energies.take(labels).tolist())
        excess = sum(projections.tolist()) / antennas - len(labels) * noise_var - expected
        error = min(max(excess / (expected + 0.1 * step * gain), -0.5), 0.5)
        level, slope = level + _LEVEL_GAIN * error, slope + _SLOPE_GAIN * error
    return gains


def _if_moving(gains: np.ndarray, constant: float, misfit: np.ndarray, span: int) -> np.ndarray:
    """The smoothed `gains`, unless noise explains how they differ from a constant."""
    moving = np.mean((gains - constant) ** 2) > 1.5 * np.mean(misfit**2) / span
    return gains if moving else np.full(len(gains), constant)


def _local_ratio(values: np.ndarray, weights: np.ndarray, span: int) -> np.ndarray:
    """The slowly changing g in values ≈ g·weights, by fitting a line around each place."""
    places = np.arange(1 - span, span) / span
    window = 1 - np.abs(places)

    def moment(series: np.ndarray, order: int) -> np.ndarray:
        return np.convolve(series, window * places**order)[span - 1 : len(series) + span - 1]

    mass, lever, inertia = (moment(weights, order) for order in range(3))
    # The slope is held back a little, or it would swing at the ends.
    inertia += 0.01 * mass
    return (inertia * moment(values, 0) - lever * moment(values, 1)) / (mass * inertia - lever**2)
