"""Estimators of each block's power gain, as the channel fades within a frame."""

import functools
import math

import numpy as np

from ...detection.search import Search
from ...kernels.arguments import AntennaWeights
from ..header import TRAINING_SYMBOLS

# Half-widths of the smoothing, in symbols. Under Doppler of 0.1% of the symbol rate the slow one
# misses the usual curvature by 1%. The blind one must also average out the blocks' energies.
FAST_SPAN, SLOW_SPAN, _BLIND_SPAN = 24, 48, 112
# The alpha-beta filter's step in symbols and its gains, near Benedict and Bordner's β = α²/(2 − α).
_STEP, _ALPHA, _BETA = 8, 0.55, 0.16


def blind(received: np.ndarray, block_len: int, trained: float) -> np.ndarray:
    """From the signal energy `received` (blocks,) in each, whose mean is the gain."""
    span = _BLIND_SPAN // block_len
    # The training symbols stand before the first block, and their energy is known.
    lead = TRAINING_SYMBOLS // block_len
    padded = np.concatenate([np.full(lead, trained), received])
    gains = _local_ratio(padded, np.ones(len(padded)), span)[lead:]
    return np.maximum(_if_moving(gains, trained, received - gains, span), 1e-2 * trained)


def decision_directed(
    received: np.ndarray, energies: np.ndarray, span: int, previous: np.ndarray
) -> np.ndarray:
    """From the signal energy received and the energy of the point decided, each (blocks,)."""
    # A little of the last estimate keeps the fit sound where few blocks carry energy.
    received, energies = received + 0.02 * previous, energies + 0.02
    gains = _local_ratio(received, energies, span)
    gains = _if_moving(gains, received.sum() / energies.sum(), received - gains * energies, span)
    return np.clip(gains, previous / 4, previous * 4)


def followed(
    search: Search, terms: np.ndarray, weights: AntennaWeights, trained: np.ndarray
) -> np.ndarray:
    """From an alpha-beta filter on the logarithm of the gain, deciding a few blocks at a time.

    It starts on `trained`, the gain that each training symbol shows.
    """
    antennas, noise_var = weights.antennas, weights.noise_var
    step = max(1, _STEP // search.constellation.block_len)
    level = math.log(max(trained[-2 * _STEP :].mean(), 1e-3 * noise_var))
    # It may move by 30 dB either way.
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
        level, slope = level + _ALPHA * error, slope + _BETA * error
    return gains


def _if_moving(gains: np.ndarray, constant: float, residual: np.ndarray, span: int) -> np.ndarray:
    """The smoothed `gains`, unless noise explains how they differ from a constant.

    A triangular window passes 2/(3·span) of the residual's variance; the test asks twice that.
    """
    change = gains - constant
    moving = change @ change > 1.5 * (residual @ residual) / span
    return gains if moving else np.full(len(gains), constant)


def _local_ratio(values: np.ndarray, weights: np.ndarray, span: int) -> np.ndarray:
    """The slowly changing g in values ≈ g·weights, by local linear regression.

    s0, s1 and s2 are the sums of a weighted least-squares fit: Σw, Σw·t and Σw·t².
    """

    def moment(series: np.ndarray, order: int) -> np.ndarray:
        return np.convolve(series, _kernel(span, order))[span - 1 : len(series) + span - 1]

    s0, s1, s2 = (moment(weights, order) for order in range(3))
    # A ridge holds the slope back a little, or it would swing at the ends.
    s2 += 0.01 * s0
    return (s2 * moment(values, 0) - s1 * moment(values, 1)) / (s0 * s2 - s1**2)


@functools.cache
def _kernel(span: int, order: int) -> np.ndarray:
    times = np.arange(1 - span, span) / span
    return (1 - np.abs(times)) * times**order
