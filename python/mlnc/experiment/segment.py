"""From a frame's samples to its symbols, timed by the pilots at both of its ends."""

import math
from typing import NamedTuple

import numpy as np

from .. import kernels
from ..link import pulse
from .layout import PILOTS, Spans, pilots

# Symbols within which the opening pilots are looked for, which allows for skew between channels.
_SEARCH = 24
_MOST_CLOCK_OFFSET = 2500e-6
# The pilots' share of the energy in their place. Noise alone reaches 0.04, and 0 dB gives 0.5.
_LEAST_MATCH = 0.15


class Segment(NamedTuple):
    # (channels, symbols), without carrier offset, DC offset and carrier leakage.
    symbols: np.ndarray
    # (channels,) amplitudes that the pilots arrived with, in phase with the strongest channel's.
    channel: np.ndarray
    # Samples per symbol, as measured.
    sps: float
    # (channels,) the power of the DC offset and the leakage that were taken out.
    leakage: np.ndarray


def reach(spans: Spans) -> float:
    """How many symbols before and after a segment's expected place `synchronised` may read."""
    return _SEARCH + _MOST_CLOCK_OFFSET * spans.length + pulse.HALF_SPAN + 2


def synchronised(
    samples: np.ndarray, start: float, sps: float, carrier_offset: float, spans: Spans
) -> Segment | None:
    """None if the pilots are not there.

    Args:
        samples: (channels, n).
        start: about where the first pilot's centre is, in samples.
        carrier_offset: as a fraction of the symbol rate.
    """
    matched = _Matched(samples, sps, carrier_offset)
    apart = spans.closing.start
    opening, match = matched.locate(pilots()[0], start, _SEARCH)
    search = _SEARCH + math.ceil(_MOST_CLOCK_OFFSET * apart)
    closing, closing_match = matched.locate(pilots()[1], start + apart * sps, search)
    match = np.minimum(match, closing_match)
    best = int(np.argmax(match))
    if match[best] < _LEAST_MATCH:
        return None
    true_sps = (closing[best] - opening[best]) / apart
    middles = np.where(match >= _LEAST_MATCH, opening + closing, opening[best] + closing[best]) / 2
    # The nominal rate was used along the pilots, so it is their middles that were found.
    starts = middles - apart * true_sps / 2 + (PILOTS - 1) / 2 * (sps - true_sps)
    symbols = matched.at(starts, true_sps, spans.length)
    leakage = _remove_tones(
        symbols, slice(spans.payload.start, spans.quiet.stop), carrier_offset * true_sps / sps
    )
    ends = np.stack([symbols[:, spans.opening], symbols[:, spans.closing]])
    gains = (ends * pilots().conj()[:, None]).mean(axis=2)
    turned = gains * np.exp(-1j * np.angle(gains[:, best : best + 1]))
    channel = np.sqrt(np.mean(np.abs(gains) ** 2, axis=0)) * np.exp(
        1j * np.angle(turned.sum(axis=0))
    )
    return Segment(symbols, channel, float(true_sps), leakage)


class _Matched:
    """The matched filter's output at any instants."""

    def __init__(self, samples: np.ndarray, sps: float, carrier_offset: float) -> None:
        self._samples, self._sps, self._bank = samples, sps, pulse.matched_filter(sps)
        self._omega, self._kernels = 2 * math.pi * carrier_offset / sps, kernels.select()

    def at(self, starts: np.ndarray, step: float, count: int) -> np.ndarray:
        first_taps = np.ascontiguousarray(starts - self._bank.centre, float)
        return self._kernels.filter_at(
            self._samples, self._bank.taps, first_taps, step, count, self._omega, *pulse.NO_TONES
        )

    def locate(self, known: np.ndarray, near: float, search: int) -> tuple[np.ndarray, np.ndarray]:
        """For each channel, the sample at which `known` starts, and its share of the energy there.

        The correlation's peak is found to half a symbol, and then by parabolas.
        """
        sps, first = self._sps, np.full(len(self._samples), near - search * self._sps)
        halves = self.at(first, sps / 2, 2 * (len(known) + 2 * search))
        halves -= halves.mean(axis=1, keepdims=True)
        windows = np.lib.stride_tricks.sliding_window_view(halves, 2 * len(known) - 1, axis=1)
        places = first + sps / 2 * np.abs(windows[..., ::2] @ known.conj()).argmax(axis=1)
        for _ in range(2):
            quarters = self.at(places - sps / 4, sps / 4, 4 * len(known))
            quarters = quarters.reshape(len(places), -1, 4)
            quarters -= quarters.mean(axis=1, keepdims=True)
            early, on_time, late = np.abs(known.conj() @ quarters).T[:3].astype(float)
            bend = np.maximum(2 * on_time - early - late, 1e-30)
            places = places + sps / 4 * np.clip((late - early) / (2 * bend), -1.5, 1.5)
        energy = np.sum(np.abs(quarters[..., 1]) ** 2, axis=1, dtype=float)
        return places, on_time**2 / np.maximum(energy * len(known), 1e-60)


def _remove_tones(symbols: np.ndarray, faint: slice, carrier_offset: float) -> np.ndarray:
    """Subtract the transmitter's leakage, now at 0, and the receiver's DC, at −`carrier_offset`.

    They are fitted by least squares where the signal is faint. Returns their power.
    """
    places = np.arange(symbols.shape[1])
    tones = np.stack([np.ones(len(places)), np.exp(-2j * np.pi * carrier_offset * places)])
    basis = tones[:, faint]
    inverse = np.linalg.pinv(basis @ basis.conj().T, rcond=1e-4, hermitian=True)
    fitted = (symbols[:, faint] @ basis.conj().T @ inverse @ tones).astype(np.complex64)
    symbols -= fitted
    return np.mean(np.abs(fitted) ** 2, axis=1)
