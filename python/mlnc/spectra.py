"""Power spectra by Welch's method (IEEE Trans. Audio Electroacoust., 1967)."""

import functools

import numpy as np
from scipy import fft


def periodograms(samples: np.ndarray, bins: int, most: int | None = None) -> np.ndarray:
    """(…, segments, bins) from (…, n), in the FFT's order, through a Hann window.

    Their mean is the spectrum, in which white noise reads as its variance. A segment that holds NaN
    or infinity reads as 0.

    Args:
        most: a bound on the number of segments, which are then spread evenly.
    """
    count = samples.shape[-1] // bins
    segments = samples[..., : count * bins].reshape(*samples.shape[:-1], count, bins)
    if most and count > most:
        segments = segments[..., :: -(-count // most), :]
    with np.errstate(all="ignore"):
        powers = np.abs(fft.fft(segments * _window(bins))) ** 2
        powers[~np.isfinite(powers.sum(axis=-1))] = 0
    return powers


@functools.cache
def _window(bins: int) -> np.ndarray:
    window = np.hanning(bins + 1)[:-1]
    return (window / np.linalg.norm(window)).astype(np.float32)
