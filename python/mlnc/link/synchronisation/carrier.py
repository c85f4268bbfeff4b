"""Coherent estimators of the carrier frequency offset (CFO), from a frame's training symbols."""

import math

import numpy as np
from scipy import fft

from ..header import TRAINING_SYMBOLS

# Over the training, half a bin is then 0.56 radian: well inside what `fine_increment` resolves.
_BINS = 512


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
