"""Coherent estimators of the carrier frequency offset (CFO), from a frame's training symbols."""

import functools
import math

import numpy as np
from scipy import fft

from ..header import TRAINING_SYMBOLS

# Over the training, half a bin is then 0.56 radian: well inside what `fine_increment` resolves.
_BINS = 512
# Symbols that are summed first, and the increments tried: five deviations of the differential
# estimate where a header can just be read.
_GROUP, _INCREMENTS = 4, np.linspace(-0.25, 0.25, 65)


def coarse_increment(streams: np.ndarray, training: np.ndarray) -> float:
    """The phase increment in radians per symbol, at the peak of the streams' summed periodograms.

    That is Rife and Boorstyn's estimator (IEEE Trans. Inf. Theory, 1974). `streams` is (n, ≥ 92).
    """
    spectra = fft.fft(streams[:, :TRAINING_SYMBOLS] * training.conj(), _BINS)
    peak = int(np.einsum("mn,mn->n", spectra, spectra.conj()).real.argmax())
    return 2 * math.pi * ((peak / _BINS + 0.5) % 1 - 0.5)


def fine_increment(stream: np.ndarray, training: np.ndarray) -> float:
    """The same for one stream, within ±π/46, from the phases of the training's two halves."""
    half = TRAINING_SYMBOLS // 2
    early = complex(np.vdot(training[:half], stream[:half]))
    step = complex(np.vdot(training[half:], stream[half:TRAINING_SYMBOLS])) * early.conjugate()
    return math.atan2(step.imag, step.real) / half


def derotated(symbols: np.ndarray, increment: float) -> np.ndarray:
    """(…, n) with a phase increment taken out."""
    return symbols * np.exp(-1j * increment * np.arange(symbols.shape[-1])).astype(symbols.dtype)


def block_increments(symbols: np.ndarray, trainings: np.ndarray, block_len: int) -> np.ndarray:
    """(frames,) phase increments within ±0.25, as exact as a block of this length needs them.

    `symbols` is (frames, antennas, ≥ 92). It is the peak of Blackman and Tukey's spectrum, whose
    lags reach to two blocks, or to where the channel's correlation has halved. Later lags would
    draw the peak to an edge of the Doppler spectrum.
    """
    with np.errstate(all="ignore"):
        plain = symbols[..., :TRAINING_SYMBOLS] * trainings.conj()[:, None]
        sums = np.sum([plain[..., place::_GROUP] for place in range(_GROUP)], axis=0)
        products = sums.transpose(0, 2, 1) @ sums.conj()
        lags, waves = _lag_tables(block_len)
        correlations = products.reshape(len(products), -1) @ lags
        sizes = np.abs(correlations) / lags.real.sum(axis=0)
        holds = np.logical_and.accumulate(sizes > 0.5 * sizes[:, :1], axis=1)
        heights = np.nan_to_num(((correlations * holds) @ waves).real.astype(float))
        peaks = heights[:, 1:-1].argmax(axis=1)
        before, here, after = np.take_along_axis(heights, peaks[:, None] + np.arange(3), 1).T
        shifts = np.nan_to_num((after - before) / (2 * (2 * here - before - after))).clip(-1, 1)
    return _INCREMENTS[peaks + 1] + shifts * (_INCREMENTS[1] - _INCREMENTS[0])


@functools.cache
def _lag_tables(block_len: int) -> tuple[np.ndarray, np.ndarray]:
    """From products of groups to their sums by lag, and from those to the spectrum."""
    groups = np.arange(TRAINING_SYMBOLS // _GROUP)
    lags = groups[1 : max(2, 2 * block_len // _GROUP)]
    apart = (groups[:, None] - groups).reshape(-1, 1)
    weights = 1 - lags / (lags[-1] + 1)
    waves = weights[:, None] * np.exp(-1j * _GROUP * np.outer(lags, _INCREMENTS))
    return (apart == lags).astype(np.complex64), waves.astype(np.complex64)
