"""Making a good frame's waveform again, and taking it out of the samples."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import gammainccinv

from ...constellation import geometry
from .. import payload, pulse
from ..conditioning.interference import waves
from ..conditioning.window import Window
from ..decoding import Decoded
from ..header import TRAINING_SYMBOLS
from ..jobs import FrameSpec
from ..synchronisation.least_squares import whitener_of
from ..synchronisation.sync import TIMING_ANCHOR, Sync, matched

# In symbols. Three copies stand for a timing error and a front end's filter, and more for echoes.
_NEAR_DELAYS = np.array([0, -0.3, 0.3])
_ECHO_DELAYS = np.append(0, [delay for delay in np.arange(-3, 9.1, 0.6) if abs(delay) > 0.1])
# Symbols between the knots of the line that each antenna's gain follows, and the most knots.
_KNOT_SYMBOLS, _MOST_KNOTS = 256, 8
# Each sweep of Gauss-Seidel shrinks the error by the replicas' correlation, about 0.1.
_SWEEPS = 2
# A component counts once it has this many times the energy of its error: by chance, once in 20.
_SIGNIFICANT = 3
# The share of antennas that miss a frame, and still seem to hear it at one of these delays.
_FALSE_HEARING, _HEARING_DELAYS = 1e-4, 7
# A CFO of 1% of the symbol rate costs 1.5 dB over this many.
_SEGMENT_SYMBOLS = 32


class Replica(NamedTuple):
    """Waveforms (rows, n) from the sample `first` on. What each antenna heard is a sum of them."""

    waveforms: np.ndarray
    first: int

    @property
    def end(self) -> int:
        return self.first + self.waveforms.shape[1]


def operations(antennas: int, samples: float) -> float:
    """To make a replica of this length, or to subtract it."""
    return 150e3 + (40 + 8 * antennas) * samples


def sent_symbols(spec: FrameSpec, decoded: Decoded) -> np.ndarray:
    """A good frame's symbols (length,), up to a complex gain."""
    constellation = spec.search.constellation
    labels = payload.encode(decoded.decisions.data, spec.header, constellation)
    blocks = payload.in_a_row(labels, spec.header, constellation) * math.sqrt(spec.payload_power)
    return np.concatenate([spec.training, blocks], dtype=np.complex64)


def replica_of(window: Window, spec: FrameSpec, decoded: Decoded) -> Replica:
    """`window` holds the frame."""
    sync, sent, streams = decoded.sync, sent_symbols(spec, decoded), decoded.symbols
    if streams is None:
        streams = matched(window, sync, spec.length) * decoded.weights.scales
    period = sync.sps * (1 + sync.clock_offset)
    arrival = sync.arrival - TIMING_ANCHOR * sync.clock_offset * sync.sps
    delays = _ECHO_DELAYS if decoded.combiner == "equaliser" else _NEAR_DELAYS
    first = math.floor(arrival + (delays.min() - pulse.HALF_SPAN) * period)
    count = math.ceil((spec.length + np.ptp(delays) + 2 * pulse.HALF_SPAN) * period)
    bank = pulse.shaping_filter()
    starts = (first - arrival) / period - delays - bank.centre
    copies = window.kernels.filter_at(
        [sent] * len(delays), bank.taps, starts, 1 / period, count, 0.0, *pulse.NO_TONES
    )
    knots = min(1 + spec.length // _KNOT_SYMBOLS, _MOST_KNOTS)
    places = np.linspace(0, knots, count, dtype=np.float32)
    ramps = np.maximum(1 - np.abs(places - np.arange(1, knots + 1, dtype=np.float32)[:, None]), 0)
    waveforms = np.vstack([copies, ramps * copies[0]])
    increment = _phase_increment(streams * sent.conj()) / period
    if sync.inverted:
        waveforms, increment = waveforms.conj(), -increment
    return Replica(waveforms * waves(np.array([sync.cfo + increment]), count), first)


def without(window: Window, replicas: Sequence[Replica], sync: Sync) -> Window:
    """A copy, less the least-squares fit of all the replicas to each antenna.

    `sync` is that of any frame in the window.
    """
    known, sps = sync.interference, sync.sps
    count = window.samples.shape[1]
    tones = known.amplitudes_at(window.first).T @ waves(known.frequencies, count)
    rest, fits = (window.samples - tones).astype(np.complex64, copy=False), []
    for waveforms, first in replicas:
        start, stop = max(first - window.first, 0), first + waveforms.shape[1] - window.first
        rows = waveforms[:, start + window.first - first :][:, : max(count - start, 0)]
        if rows.size:
            fits.append(
                (
                    rest[:, start:stop],
                    (whitener_of(rows, window.kernels) @ rows).astype(np.complex64),
                )
            )
    for part, basis in fits * (_SWEEPS if len(fits) > 1 else 1):
        components = part @ basis.conj().T
        energies = np.abs(components, dtype=float) ** 2
        # What else is on the air leaks into each component, and would be subtracted from itself.
        others = np.maximum(geometry.energies(part) - energies.sum(axis=1), 0)[:, None]
        leaks = _SIGNIFICANT * sps / basis.shape[1] * others
        part -= (components * np.maximum(1 - (leaks / (energies + 1e-60)) ** 2, 0)).astype(
            np.complex64
        ) @ basis
    rest += tones
    return window._replace(samples=rest)


def antennas_without(window: Window, spec: FrameSpec, decoded: Decoded) -> np.ndarray:
    """(antennas,) bools: which have a good frame's payload neither on time nor as an echo.

    Correlations over S short segments allow for a carrier that is off. Without the payload, each
    one's squared coefficient ρ² over n symbols is Beta(1, n − 1), so Σ −(n − 1)·ln(1 − ρ²) is
    Gamma(S).
    """
    sent = sent_symbols(spec, decoded)[TRAINING_SYMBOLS:][: 4 * _SEGMENT_SYMBOLS]
    early, segments = _HEARING_DELAYS // 2, max(1, len(sent) // _SEGMENT_SYMBOLS)
    sent = sent[: len(sent) - len(sent) % segments].reshape(segments, -1).astype(complex)
    heard = matched(window, decoded.sync, sent.size + 2 * early, 1, TRAINING_SYMBOLS - early)
    delayed = window.kernels.delayed_rows(heard, np.arange(_HEARING_DELAYS), 1, sent.size, 0)
    pieces = delayed.reshape(-1, *sent.shape)
    energies = np.sum(np.abs(pieces) ** 2, axis=2) * geometry.energies(sent) * (1 + 1e-9) + 1e-300
    shares = np.abs(np.einsum("rsn,sn->rs", pieces, sent.conj())) ** 2 / energies
    surprises = (1 - sent.shape[1]) * np.log1p(-shares).sum(axis=1).reshape(_HEARING_DELAYS, -1)
    return surprises.max(axis=0) <= gammainccinv(segments, _FALSE_HEARING / _HEARING_DELAYS)


def _phase_increment(products: np.ndarray) -> float:
    """In radians per symbol, at the peak of the periodograms of (streams, n), interpolated."""
    size = 1 << (4 * products.shape[1]).bit_length()
    heights = np.linalg.norm(fft.fft(products[:8], size), axis=0)
    peak = int(heights.argmax())
    before, here, after = heights.take([peak - 1, peak, peak + 1], mode="wrap").tolist()
    shift = (after - before) / max(2 * (2 * here - before - after), 1e-30)
    return 2 * math.pi * (((peak + shift) / size + 0.5) % 1 - 0.5)
