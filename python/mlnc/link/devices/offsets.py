"""Each device's timing and carrier in one frame, from the frame's known symbols."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from .. import pulse
from ..header import TRAINING_SYMBOLS

_BINS, _HALF = 256, TRAINING_SYMBOLS // 2
_TIMES = np.arange(TRAINING_SYMBOLS) - (TRAINING_SYMBOLS - 1) / 2
# The carrier is sought within ±3% of the symbol rate.
_NEAR = np.arange(-8, 9)
_TURNS = np.exp(-2j * np.pi * np.outer(_NEAR, _TIMES) / _BINS).astype(np.complex64)
# The best of those bins passes this, and two more for each antenna, once in 10⁴ times on noise.
_HEARD = 11
# Distortion and echoes leave errors as at this SNR, however high it is.
_MOST_SNR = 300


class Offsets(NamedTuple):
    """Each is (devices,), and holds for the middle of the training."""

    # Symbols by which the frame comes later than it was sampled, and radians a symbol.
    timing: np.ndarray
    carrier: np.ndarray
    timing_variance: np.ndarray
    carrier_variance: np.ndarray
    is_heard: np.ndarray


def offsets_in(symbols: np.ndarray, training: np.ndarray, counts: np.ndarray) -> Offsets:
    """From (antennas, ≥ 92), whose rows belong to devices with these numbers of antennas.

    The carrier is the periodogram's peak (Rife and Boorstyn, 1974), refined by the phases of the
    training's halves. The timing is a least-squares fit of the pulse's slope, good to 0.4 symbols.
    The variances are the Cramér-Rao bounds.
    """
    starts = counts.cumsum() - counts
    plain = symbols[:, :TRAINING_SYMBOLS] * training.conj()
    powers = np.mean(np.abs(plain) ** 2, axis=1, dtype=float)
    plain *= (1 / np.sqrt(powers + 1e-60)).clip(max=1e30).astype(np.float32)[:, None]
    peaks = np.add.reduceat(np.abs(fft.fft(plain, _BINS)[:, _NEAR]) ** 2, starts).argmax(axis=1)
    plain *= _TURNS[peaks.repeat(counts)]
    early, late = plain[:, :_HALF].mean(axis=1), plain[:, _HALF:].mean(axis=1)
    turn = np.angle(np.add.reduceat(late * early.conj(), starts)) / _HALF
    plain *= np.exp(-1j * np.outer(turn, _TIMES)).astype(np.complex64).repeat(counts, axis=0)
    gains, slopes = plain.mean(axis=1), pulse.slopes(training) * training.conj()
    slopes -= slopes.mean()
    shares, energy = np.abs(gains).astype(float) ** 2, float(np.vdot(slopes, slopes).real)
    weights = 1 / np.maximum(1 - shares, 1 / _MOST_SNR)
    snrs = np.add.reduceat(shares * weights, starts) + 1e-12
    fits = np.add.reduceat(weights * (gains.conj() * (plain @ slopes.conj())).real, starts)
    return Offsets(
        (-fits / (snrs * energy)).clip(-0.5, 0.5),
        2 * math.pi * _NEAR[peaks] / _BINS + turn,
        (1 + counts / snrs / TRAINING_SYMBOLS) / (2 * energy * snrs.clip(max=_MOST_SNR)),
        8 / (TRAINING_SYMBOLS**3 * snrs.clip(max=_MOST_SNR)),
        snrs * TRAINING_SYMBOLS > _HEARD + 2 * counts,
    )
