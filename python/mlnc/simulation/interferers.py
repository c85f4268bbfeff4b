"""Other people's transmitters, each from one direction."""

import math
import os

import numpy as np
from numpy.typing import ArrayLike

from ..files import AnyPath
from ..mixer import phasors
from ..recordings.reader import Recording
from .fading import complex_normal
from .impairments import Impairments

# Of a recording, this many samples are looped.
MAX_SAMPLES = 1 << 24

# The noise's filter falls by 80 dB over a fifth of its bandwidth, which by Kaiser's formula takes
# 25 over the bandwidth in taps.
_KAISER_BETA, _TAPS_BY_BANDWIDTH, _MOST_TAPS = 7.9, 25, 4097


class Interferers:
    """Band-limited Gaussian noise, or a recording played sample for sample in a loop."""

    def __init__(
        self, antennas: int, sps: float, faults: Impairments, rng: np.random.Generator
    ) -> None:
        self._sps, self._rng, self._position = sps, rng, 0
        count = int(faults.interferers)
        self._shape = count, antennas
        self.move()
        self._loop = None if faults.interferer is None else _loop_of(faults.interferer)
        self._starts = rng.random(count)
        bandwidth = min(1.0, faults.interferer_bandwidth / sps)
        half = min(_MOST_TAPS, math.ceil(_TAPS_BY_BANDWIDTH / bandwidth)) // 2
        taps = np.sinc(bandwidth * np.arange(-half, half + 1)) * np.kaiser(
            2 * half + 1, _KAISER_BETA
        )
        self._taps = (taps / np.linalg.norm(taps)).astype(np.float32)
        self._held = complex_normal(rng, 2 * half, count)

    def move(self) -> None:
        steering = complex_normal(self._rng, *self._shape)
        norms = np.linalg.norm(steering, axis=1, keepdims=True)
        self._steering = steering * np.float32(math.sqrt(self._shape[1])) / norms

    def take(self, count: int, faults: Impairments) -> np.ndarray:
        """The next samples (count, antennas). Each interferer has power 1 while it is on."""
        places = self._position + np.arange(count)[:, None]
        self._position += count
        if self._loop is None:
            # Importing it takes half a second, which other channels need not pay.
            from scipy.signal import oaconvolve

            noise = np.vstack([self._held, complex_normal(self._rng, count, len(self._starts))])
            self._held = noise[count:]
            waves = oaconvolve(noise, self._taps[:, None], "valid", 0) if count else noise[:0]
        else:
            firsts = (self._starts * len(self._loop)).astype(int)
            waves = self._loop.take(places + firsts, mode="wrap")
        if faults.interferer_frequency:
            waves = waves * phasors(places * faults.interferer_frequency / self._sps)
        if faults.interferer_duty < 1:
            cycles = places / (faults.interferer_period * self._sps) + self._starts
            waves = waves * (cycles % 1 < faults.interferer_duty)
        return waves @ self._steering


def _loop_of(source: AnyPath | ArrayLike) -> np.ndarray:
    """The first channel, scaled to mean power 1."""
    name = "the interferer's array"
    if isinstance(source, str | os.PathLike):
        name, parts, length = str(source), [np.empty(0, np.complex64)], 0
        for piece, _ in Recording(source).pieces():
            parts.append(piece[0].copy())
            if (length := length + piece.shape[1]) >= MAX_SAMPLES:
                break
        source = np.concatenate(parts)
    samples = np.asarray(source)
    if samples.ndim != 1 or samples.dtype.kind != "c":
        raise ValueError(
            f"{name} must be complex with one axis, not {samples.dtype} {samples.shape}"
        )
    samples = samples[:MAX_SAMPLES]
    rms = math.sqrt(np.mean(np.abs(samples).astype(float) ** 2)) if len(samples) else 0
    if not 0 < rms < math.inf:
        raise ValueError(f"{name} is empty, or holds NaN, infinity or only zeros")
    return (samples / rms).astype(np.complex64)
