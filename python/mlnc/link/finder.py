"""From samples to good headers: acquisition, then each candidate's header."""

import collections
import math
from collections.abc import Callable

import numpy as np

from .acquisition import Acquisition, Candidate
from .clock_offset import ExpectedOffset
from .conditioner import Conditioner
from .formats import Header
from .header import PREAMBLE_SYMBOLS, TRAINING_SYMBOLS
from .header_reading import Reading, read_noncoherently, read_through_filter
from .history import History
from .sync import Sync

# Symbols read after the last one wanted. The rest of its pulse is 40 dB down.
TAIL_SYMBOLS = 4
# Symbols read before a frame's first, for its pulse and for an equaliser's taps.
LEAD_SYMBOLS = 32


class Finder:
    """Attributes:
    conditioner: the estimate of the interference, which the search keeps current.
    clock: the sample clock offset to expect.
    """

    def __init__(
        self,
        history: History,
        sps: float,
        counters: dict[str, int],
        is_known: Callable[[Header], bool],
    ) -> None:
        self._history, self._sps, self._counters = history, sps, counters
        self._is_known = is_known
        self.conditioner = Conditioner(history, sps)
        self._acquisition = Acquisition(history, self.conditioner, sps)
        self._candidates: collections.deque[Candidate] = collections.deque()
        self._every_antenna = np.ones(history.antennas)
        # The last candidate whose header failed, until it is sure that no other saves its frame.
        self._missed: float | None = None
        self.clock = ExpectedOffset()

    @property
    def cursor(self) -> float:
        """No header that is still to be found starts before this sample."""
        return min([self._acquisition.cursor, *(each.place for each in self._candidates)])

    def move_to(self, place: float, cfo: float | None = None) -> None:
        self._candidates.clear()
        self._acquisition.move_to(place, cfo)

    def restart(self, origin: int) -> None:
        """Start afresh at this sample, with nothing known of the interference."""
        self._counters["frames_detected"] += bool(self._candidates) or self._missed is not None
        self._missed = None
        self.conditioner.restart(origin)
        self.move_to(origin - 2 * self._sps)

    def next(self, available: int, linear: bool, thorough: bool) -> Reading | None:
        """The next good header that ends before the sample `available`.

        Args:
            linear: whether a header may be read through a space-time filter.
            thorough: whether to search with coherent tests as well.
        """
        sps, candidates = self._sps, self._candidates
        while True:
            if not candidates:
                candidates += self._acquisition.candidates(available, thorough)
            ahead = candidates[0].place if candidates else self._acquisition.cursor
            if self._missed is not None and ahead > self._missed + PREAMBLE_SYMBOLS * sps * bool(
                candidates
            ):
                self._counters["frames_detected"] += 1
                self._missed = None
            end = math.ceil(ahead + (TRAINING_SYMBOLS - 1 + TAIL_SYMBOLS) * sps)
            if not candidates or end > available:
                return None
            place, cfo, inverted, known = candidates.popleft()
            sync = Sync(
                place, place * self._every_antenna, sps, cfo, inverted, known, self.clock.offset
            )
            window = self._history.window(math.floor(place - LEAD_SYMBOLS * sps), end)
            reading = read_noncoherently(window, sync)
            if reading is None and linear:
                reading = read_through_filter(window, sync, self._is_known)
            if reading:
                self._missed = None
                # What lies within the preamble is an echo.
                self.move_to(place + PREAMBLE_SYMBOLS * sps, reading.sync.cfo)
                return reading
            self._missed = place
