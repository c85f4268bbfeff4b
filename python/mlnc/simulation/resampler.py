"""Delays and a clock offset, by band-limited interpolation."""

import math

import numpy as np

from .. import kernels
from ..link.pulse import NO_TONES, Bank


def interpolator(sps: float) -> Bank:
    """The error is −35 dB at two samples per symbol, and under −60 dB from three."""
    # It looks this far ahead, which must stay inside a burst's padding.
    half, taper = (4, 3.6) if sps < 2.5 else (4, 6.5) if sps < 4 else (8, 9.0)

    def response(offsets: np.ndarray) -> np.ndarray:
        window = np.i0(taper * np.sqrt(np.maximum(1 - (offsets / half) ** 2, 0)))
        return np.sinc(offsets) * window / np.i0(taper)

    return Bank(response, half, 1024)


class Resampler:
    """Output n of path p is the input at (n − delays[p])/ratio. The delay comes out as zeros."""

    def __init__(self, delays: np.ndarray, ratio: float, sps: float) -> None:
        self._delays, self._ratio, self._kernels = delays, ratio, kernels.select()
        self._bank = interpolator(sps)
        self._held = np.empty(0, np.complex64)
        self._first = self._made = 0
        self.paths = len(delays)

    def place_of(self, input_place: int) -> int:
        """Where an input sample comes out on the earliest path."""
        return round(input_place * self._ratio + self._delays.min())

    def process(self, samples: np.ndarray) -> np.ndarray:
        """(n,) in; (paths, about n) out."""
        held = np.concatenate([self._held, samples], dtype=np.complex64)
        whole = self._first + len(held) - self._bank.length // 2 - 1
        count = max(0, math.floor(whole * self._ratio + self._delays.min()) + 1 - self._made)
        starts = (self._made - self._delays) / self._ratio - self._first - self._bank.centre
        paths = self._kernels.filter_at(
            [held] * len(starts), self._bank.taps, starts, 1 / self._ratio, count, 0.0, *NO_TONES
        )
        spent = min(len(held), max(0, math.floor(starts.min() + count / self._ratio) - 1))
        self._held, self._first, self._made = held[spent:], self._first + spent, self._made + count
        return paths
