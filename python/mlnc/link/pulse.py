"""The root-raised-cosine pulse, and filters that apply it at any instant."""

import functools
import math
from collections.abc import Callable

import numpy as np

ROLL_OFF = 0.35
# The pulse is cut off this many symbols from its centre.
HALF_SPAN = 6
# A shorter filter is enough to find a frame.
SEARCH_HALF_SPAN = 3
NO_TONES = np.empty(0), np.empty(0, np.complex64)

_TAP_MULTIPLE = 8
# Where the receiver's stopband starts, in symbol rates, and its weight by the filter's half span.
_STOPBAND, _STOPBAND_WEIGHTS = 0.88, {HALF_SPAN: 300, SEARCH_HALF_SPAN: 100}


def root_raised_cosine(symbols: np.ndarray) -> np.ndarray:
    """The pulse at these times. Its square integrates to 1."""
    even = (1 - ROLL_OFF) * np.sinc((1 - ROLL_OFF) * symbols)
    # Written with sincs, the pulse has no points where it is 0/0.
    edges = sum(
        np.sinc(ROLL_OFF * symbols + side / 4) * np.cos(np.pi * (symbols + side / 4))
        for side in (-1, 1)
    )
    return (even + ROLL_OFF * edges) * (np.abs(symbols) < HALF_SPAN)


class Bank:
    """A filter's response, sampled at `phases` offsets for the kernel `filter_at`.

    Attributes:
        taps: (phases, length, 2), each tap twice.
        centre: samples from the first tap to the response's centre.
    """

    def __init__(
        self, response: Callable[[np.ndarray], np.ndarray], half_width: float, phases: int
    ) -> None:
        self.length = _TAP_MULTIPLE * math.ceil(2 * half_width / _TAP_MULTIPLE)
        self.centre = self.length // 2 - 1
        offsets = np.arange(self.length) - self.centre - np.arange(phases)[:, None] / phases
        self.taps = np.repeat(response(offsets)[..., None], 2, axis=2).astype(np.float32)

    def response_at(self, frequencies: np.ndarray) -> np.ndarray:
        """The real gain of an even response, at frequencies in radians per sample."""
        offsets = np.arange(self.length) - self.centre
        return np.cos(np.outer(frequencies, offsets)) @ self.taps[0, :, 0]


@functools.lru_cache(maxsize=16)
def matched_filter(sps: float, half_span: int = HALF_SPAN) -> Bank:
    """Gives each symbol's amplitude. Instants are right to 1/512 of a symbol, or −48 dB."""
    phases = 1 << max(0, math.ceil(math.log2(256 / sps)))
    response = _selective_pulse(half_span)
    return Bank(lambda samples: response(samples / sps) / sps, half_span * sps, phases)


@functools.cache
def _selective_pulse(half_span: int) -> Callable[[np.ndarray], np.ndarray]:
    """The pulse nearest to ours, by weighted least squares, that is also the channel filter.

    Cut off plainly, the pulse would pass a neighbour at only −50 dB, or −35 in the search's length.
    """
    harmonics = (np.arange(4 * half_span) + 0.5) / (2 * half_span)
    frequencies = np.linspace(0, 4, 801)[:, None]
    spectra = half_span * sum(
        np.sinc(2 * half_span * (frequencies + side * harmonics)) for side in (-1, 1)
    )
    roll = np.clip((frequencies[:, 0] - (1 - ROLL_OFF) / 2) / ROLL_OFF, 0, 1)
    weights = np.where(frequencies >= _STOPBAND, _STOPBAND_WEIGHTS[half_span], 1)
    wanted = np.cos(np.pi / 2 * roll)
    series = np.linalg.lstsq(spectra * weights, wanted * weights[:, 0], rcond=None)[0]
    return lambda symbols: (
        np.cos(2 * np.pi * symbols[..., None] * harmonics) @ series * (np.abs(symbols) < half_span)
    )


@functools.cache
def shaping_filter() -> Bank:
    return Bank(root_raised_cosine, HALF_SPAN, 1024)


def slopes(symbols: np.ndarray) -> np.ndarray:
    """The derivative, per symbol, of the matched filter's output at each of these symbols."""
    return np.convolve(symbols, SLOPE_TAPS, "same")


def _slope_taps() -> np.ndarray:
    lags = np.arange(1, 5)
    side = (
        (-1.0) ** lags / lags * np.cos(np.pi * ROLL_OFF * lags) / (1 - (2 * ROLL_OFF * lags) ** 2)
    )
    return np.concatenate([-side[::-1], [0], side]).astype(np.float32)


SLOPE_TAPS = _slope_taps()
