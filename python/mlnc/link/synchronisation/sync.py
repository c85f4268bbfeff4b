"""Synchronisation as a frozen value, and the symbols that it picks out of samples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.arguments import FrameBatch
from .. import pulse
from ..conditioning.interference import Interference
from ..conditioning.window import Window
from ..header import TRAINING_SYMBOLS

# Timing and gain are measured at the middle of the training symbols.
TIMING_ANCHOR = TRAINING_SYMBOLS / 2


class Sync(NamedTuple):
    """Where one frame's symbols lie, and what to remove from them."""

    # The first symbol's centre, in samples since the stream began: the mean over the antennas.
    arrival: float
    # (antennas,) each one's.
    timing: np.ndarray
    sps: float
    # Carrier frequency offset in radians per sample, as the samples have it.
    cfo: float
    # The spectrum is mirrored, so the symbols come conjugated.
    inverted: bool
    interference: Interference
    # Sample clock offset: how much longer than `sps` samples a symbol is, as a fraction.
    clock_offset: float = 0.0

    @property
    def is_skewed(self) -> bool:
        """Whether each antenna has a timing of its own, as the differential estimates give."""
        return bool(self.timing[0] != self.timing[-1])

    def at(self, arrival: float) -> "Sync":
        """With this timing for all antennas."""
        return Sync(arrival, np.full(len(self.timing), arrival), *self[2:])

    def corrected(self, timing_offsets: np.ndarray, phase_increment: float) -> "Sync":
        """Less the errors that its symbols show, in symbols and in radians per symbol.

        There is one timing offset for each antenna, or one for all.
        """
        arrival, timing, sps, cfo, inverted, interference, clock_offset = self
        cfo += (-phase_increment if inverted else phase_increment) / sps
        arrival -= sps * sum(timing_offsets.tolist()) / len(timing_offsets)
        return Sync(
            arrival, timing - timing_offsets * sps, sps, cfo, inverted, interference, clock_offset
        )


def matched(
    window: Window, sync: Sync, count: int, spacing: float = 1, start: float = 0
) -> np.ndarray:
    """The matched filter's output (antennas, count), at `start` + i·`spacing` symbols."""
    _, timing, sps, cfo, inverted, interference, clock_offset = sync
    if shift := (start + clock_offset * (start - TIMING_ANCHOR)) * sps:
        timing = timing + shift
    step = spacing * sps * (1 + clock_offset)
    symbols = window.filtered(pulse.matched_filter(sps), timing, step, count, cfo, interference)
    return symbols.conj() if inverted else symbols


def frame_batch(
    window: Window, syncs: Sequence[Sync], ends: Sequence[int], spacing: float = 1, start: float = 0
) -> FrameBatch:
    """As `matched`, for the kernels that take frames of one interference and clock offset."""
    _, timings, _, cfos, inverted, _, _ = zip(*syncs, strict=True)
    return batch_like(window, syncs[0], timings, cfos, inverted, ends, spacing, start)


def batch_like(
    window: Window,
    sync: Sync,
    timings: ArrayLike,
    cfos: ArrayLike,
    inverted: ArrayLike,
    ends: ArrayLike,
    spacing: float = 1,
    start: float = 0,
) -> FrameBatch:
    """`sync` gives what the frames share."""
    sps, known, offset = sync.sps, sync.interference, sync.clock_offset
    bank = pulse.matched_filter(sps)
    shift = bank.centre - (start + offset * (start - TIMING_ANCHOR)) * sps
    lead, step = bank.length + int((2 - start) * sps), spacing * sps * (1 + offset)
    tones = known.frequencies, known.amplitudes, known.origin
    return FrameBatch(
        window.first, timings, shift, lead, ends, cfos, inverted, bank.taps, step, *tones
    )


def refined(window: Window, sync: Sync, symbols: np.ndarray, known: np.ndarray) -> Sync:
    """With each antenna's timing, and the CFO, from the `symbols` received for `known`."""
    return sync.corrected(*window.kernels.training_offsets(symbols, known, pulse.SLOPE_TAPS))
