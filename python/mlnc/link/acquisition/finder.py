"""From samples to good headers: acquisition, then each candidate's header."""

import collections
import math
from collections.abc import Callable

import numpy as np

from ..conditioning.conditioner import Conditioner
from ..conditioning.history import History
from ..formats import Header
from ..header import PREAMBLE_SYMBOLS, TRAINING_SYMBOLS
from ..synchronisation.clock_offset import ExpectedOffset
from ..synchronisation.sync import Sync
from ..transmitter import SYMBOLS_BETWEEN_FRAMES
from .header_reading import Reading, read_noncoherently, read_through_filter
from .search import Acquisition, Candidate

# Symbols read after the last one wanted. The rest of its pulse is 40 dB down.
TAIL_SYMBOLS = 4
# Symbols read before a frame's first, for its pulse and for an equaliser's taps.
LEAD_SYMBOLS = 32
_HEADER_SYMBOLS = TRAINING_SYMBOLS - 1 + TAIL_SYMBOLS
# In symbols: how near a frame must be to where it was expected. The search is no more exact.
_LOCK_TOLERANCE = 0.08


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
        # The next frame if it follows with no pause, and where that would be.
        self._expected: Sync | None = None
        self._following = -math.inf
        self.clock = ExpectedOffset()

    @property
    def cursor(self) -> float:
        """No header that is still to be found starts before this sample."""
        return min([self._acquisition.cursor, *(each.place for each in self._candidates)])

    def move_to(self, place: float, cfo: float | None = None) -> None:
        self._candidates.clear()
        self._expected = None
        self._acquisition.move_to(place, cfo)

    def skip(self, sync: Sync, length: int, is_plain: bool) -> None:
        """Go on from the end of a good frame of `length` symbols. A plain one needed no combiner.

        Back-to-back frames are the heaviest load, so after two the next is first sought with no
        search, right behind them.
        """
        period, known = self._sps * (1 + sync.clock_offset), self.conditioner.interference
        self.move_to(sync.arrival + (length - 1 - TAIL_SYMBOLS) * period)
        is_locked = abs(sync.arrival - self._following) < _LOCK_TOLERANCE * period
        self._following = place = sync.arrival + (length - 1 + SYMBOLS_BETWEEN_FRAMES) * period
        if is_locked and is_plain and known and place <= self.conditioner.review_at:
            timing, offset = place * self._every_antenna, self.clock.offset
            self._expected = Sync(place, timing, self._sps, sync.cfo, sync.inverted, known, offset)

    def _locked(self, sync: Sync) -> Reading | None:
        place, sps = sync.arrival, self._sps
        first, end = (
            math.floor(place - LEAD_SYMBOLS * sps),
            math.ceil(place + _HEADER_SYMBOLS * sps),
        )
        reading = read_noncoherently(self._history.window(first, end), sync)
        if not reading or abs(reading.sync.arrival - place) > _LOCK_TOLERANCE * sps:
            return None
        # No preamble has vouched for this header, so more than its check must.
        if not self._is_known(reading.header):
            return None
        self._acquisition.move_to(place + PREAMBLE_SYMBOLS * sps)
        return reading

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
        if (expected := self._expected) is not None:
            if math.ceil(expected.arrival + _HEADER_SYMBOLS * sps) > available:
                return None
            self._expected = None
            if reading := self._locked(expected):
                return reading
        while True:
            if not candidates:
                candidates += self._acquisition.candidates(available, thorough)
            ahead = candidates[0].place if candidates else self._acquisition.cursor
            if self._missed is not None and ahead > self._missed + PREAMBLE_SYMBOLS * sps * bool(
                candidates
            ):
                self._counters["frames_detected"] += 1
                self._missed = None
            end = math.ceil(ahead + _HEADER_SYMBOLS * sps)
            if not candidates or end > available:
                return None
            place, cfo, inverted, known = candidates.popleft()
            sync = Sync(
                place, place * self._every_antenna, sps, cfo, inverted, known, self.clock.offset
            )
            window = self._history.window(math.floor(place - LEAD_SYMBOLS * sps), end)
            reading = read_noncoherently(window, sync)
            if linear and not (reading and self._is_known(reading.header)):
                reading = read_through_filter(window, sync, self._is_known) or reading
            if reading:
                self._missed = None
                # What lies within the preamble is an echo.
                self.move_to(place + PREAMBLE_SYMBOLS * sps, reading.sync.cfo)
                return reading
            self._missed = place
