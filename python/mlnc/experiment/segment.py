"""From a frame's samples to its symbols, timed by the pilots at both of its ends."""

import math
from typing import NamedTuple

import numpy as np

from .. import kernels
from ..link import pulse
from ..link.conditioning.interference import Interference
from ..link.conditioning.window import Window
from ..link.synchronisation.correlation import located
from ..link.synchronisation.sync import TIMING_ANCHOR, Sync, matched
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
    window, apart = Window(samples, 0, kernels.select()), spans.closing.start
    cfo, channels = 2 * math.pi * carrier_offset / sps, len(samples)
    sync = Sync(0, np.zeros(channels), sps, cfo, False, Interference.none(channels))
    opening, match = located(window, sync.at(start), pilots()[0], _SEARCH)
    search = _SEARCH + math.ceil(_MOST_CLOCK_OFFSET * apart)
    closing, closing_match = located(window, sync.at(start + apart * sps), pilots()[1], search)
    match = np.minimum(match, closing_match)
    best = int(np.argmax(match))
    if match[best] < _LEAST_MATCH:
        return None
    true_sps = (closing[best] - opening[best]) / apart
    middles = np.where(match >= _LEAST_MATCH, opening + closing, opening[best] + closing[best]) / 2
    # The nominal rate was used along the pilots, so it is their middles that were found.
    timing = middles - apart * true_sps / 2 + ((PILOTS - 1) / 2 - TIMING_ANCHOR) * (sps - true_sps)
    symbols = matched(
        window, sync._replace(timing=timing, clock_offset=true_sps / sps - 1), spans.length
    )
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
