"""Reading a stream: each antenna's symbols between the markers, on their blocks."""

import math
from typing import NamedTuple

import numpy as np

from .. import pulse
from ..alignment.history import History
from ..conditioning.interference import Interference
from ..decoding import Decoded
from ..jobs import LEAD_SYMBOLS, FrameSpec
from ..synchronisation.sync import matched
from .following import Run
from .layouts import StreamLayout
from .lock import MEASURED_SYMBOLS, Lock, turn_in

# The signal is gone where its power is this share of the usual, and noise could not hide more.
_FADED, _DEVIATIONS = 0.01, 8
# Ratios of amplitudes, 3 dB and 10 dB: of antennas' noise that counts as equal, and as changed.
_EQUAL, _CHANGED = 1.41, 3.2
_REACH_SYMBOLS = pulse.HALF_SPAN


class Stretch(NamedTuple):
    # The place of its first symbol in the modulator's output.
    position: int
    # (antennas, n) with equal noise, in whole blocks.
    symbols: np.ndarray
    is_scrambled: bool


class Stream(Run):
    """It is read in segments, and the lock changes only between two."""

    def __init__(self, reader: "StreamReader", lock: Lock, layout: StreamLayout) -> None:
        super().__init__(reader.history, lock)
        self._reader, self.layout, self._is_faded = reader, layout, False
        self._block_len = lock.spec.search.constellation.block_len
        self._weigh()
        self._place(self.start)

    def _weigh(self) -> None:
        """The demodulator takes the noise as equal. An estimate's scatter is left alone."""
        self._followed = scales = self.lock.scales
        live = scales[scales > 0]
        is_equal = not live.size or live.max() < _EQUAL * live.min()
        self._scales = self._reader.scale * (scales > 0 if is_equal else scales / live.max())

    def begin(self) -> None:
        self.layout = self.layout._replace(number=self.layout.number + 1)
        # Each change is a step in the gain, which costs the demodulator some blocks.
        now, then = self.lock.scales, self._followed
        changes = (now / (now.max() + 1e-30) + 1e-9) / (then / (then.max() + 1e-30) + 1e-9)
        if changes.max() > _CHANGED * changes.min():
            self._weigh()
        self._is_faded &= self.lock.missed > 0
        self._place(int(self.next_marker) + self.lock.spec.length)

    def _place(self, start: int) -> None:
        self._symbols = 8 * self.layout.octets * self._block_len
        self.start = self.time = self._segment = start
        self.last = self.next_marker = start + self._symbols

    def read(self, available: float, known: Interference) -> None:
        lock, block_len, reader = self.lock, self._block_len, self._reader
        while self.time < self.last:
            size = 8 * block_len * -(-lock.step // (8 * block_len))
            stop = int(min(self._segment + size, self.last))
            # The matched filter has all of each pulse, so that no cut of the stream changes it.
            end = min(stop, math.floor(lock.time_of(available)) - _REACH_SYMBOLS)
            if (end := end - (end - self._segment) % block_len) <= self.time:
                return
            window = self.history.window(lock.place_of(self._segment - LEAD_SYMBOLS), available)
            if not self._is_faded:
                sync, done = lock.sync(self._segment, known), self.time - self._segment
                symbols = matched(window, sync, end - self.time, 1, done)
                position = self.layout.number * self._symbols + self.time - self.start
                scaled = window.kernels.scale_rows(symbols, self._scales)
                reader.stretches.append(Stretch(position, scaled, self.layout.is_scrambled))
            self.time = end
            if end == stop:
                self._measure(known)
                self.follow_dc(self._segment, end, known)
                self._segment = end

    def _measure(self, known: Interference) -> None:
        lock, search, block_len = self.lock, self.lock.spec.search, self._block_len
        count = min(self.time - self._segment, MEASURED_SYMBOLS // block_len * block_len)
        first = self.time - count
        window = self.history.window(lock.place_of(first - LEAD_SYMBOLS), lock.end_of(self.time))
        white = lock.whitened(matched(window, lock.sync(first, known), count))
        snr = float(np.vdot(white, white).real) / (count * lock.antennas) - 1
        # The noise is known to a tenth or so.
        noise = 0.3 + _DEVIATIONS / math.sqrt(count * lock.antennas)
        self._is_faded = not snr > min(_FADED * lock.snr + noise, 0.3 * lock.snr - noise)
        if self._is_faded or not lock.is_due(self.time):
            return
        turn = 0j
        # Long blocks need the carrier more exactly than decisions give it, and the markers do.
        if not search.constellation.rule:
            state = search.state(lock.antennas, 1.0, max(snr, 1e-3) * block_len)
            labels = search.decide(search.gram(white), state)[0]
            turn = turn_in(white, search.constellation.points[labels])
        lock.follow(window, first, count, known, turn)


class StreamReader:
    """Args:
        scale: for the symbols that it gives.

    Attributes:
        stretches: those that have not been taken.
    """

    kind = "stream"

    def __init__(self, history: History, scale: float) -> None:
        self.history, self.scale = history, np.float32(scale)
        self.runs: dict[int | None, Run] = {}
        self.stretches: list[Stretch] = []

    def add(self, spec: FrameSpec, marker: Decoded) -> Run | None:
        if not (layout := StreamLayout.of(marker.decisions.data[: spec.header.length])):
            return None
        run = self.runs.get(None)
        if isinstance(run, Stream) and run.goes_on_with(spec, marker):
            run.layout = layout._replace(number=layout.number - 1)
            run.begin()
        else:
            run = self.runs[None] = Stream(self, Lock(spec, marker), layout)
        return run

    def advance(self, available: float, known: Interference) -> None:
        for run in self.runs.values():
            run.advance(available, known)

    def take_news(self) -> bool:
        return any(not run.lock.missed for run in self.runs.values())
