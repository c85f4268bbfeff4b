"""Following senders that do not pause, so that a frame is read even if no preamble shows."""

import bisect
import math
from typing import NamedTuple

from .header_reading import HeaderReader, Reading
from .search import SAME_SYMBOLS, Candidate

# In symbols: how near a frame must be to where it was expected. The search is no more exact.
_TOLERANCE = 0.08


class Successor(NamedTuple):
    """Where a frame's sender starts its next."""

    place: float
    # The frame was itself where it was expected.
    is_locked: bool
    cfo: float
    inverted: bool


class Successors:
    """Each frame has its own, so a lock holds whatever other frames come between.

    Attributes:
        next: the earliest.
    """

    def __init__(self, sps: float) -> None:
        self._same, self._tolerance = SAME_SYMBOLS * sps, _TOLERANCE * sps
        self._waiting = [Successor(math.inf, False, 0, False)]
        self._due: list[Successor] = []
        self.next = self._waiting[0]

    def unseen(self, end: float, seen: list[Reading]) -> list[Candidate]:
        """The frames that locked senders should have started by this sample, beyond those seen."""
        self._due, unseen = self._waiting[: bisect.bisect(self._waiting, (end,))], []
        for place, is_unseen, cfo, inverted in self._due:
            for reading in seen:
                is_unseen &= abs(reading.sync.arrival - place) > self._same
            if is_unseen:
                unseen.append(Candidate(place, cfo, inverted))
        return unseen

    def move_on(self) -> None:
        """Drop those that `unseen` has just looked at."""
        del self._waiting[: len(self._due)]
        self.next = self._waiting[0]

    def read(self, unseen: list[Candidate], reader: HeaderReader) -> list[Reading]:
        """With no preamble to show for it, a header must be on time, and one that we can follow."""
        reader.read_more(unseen)
        return [
            reading
            for each in unseen
            if (reading := reader.readings[each]) and reading.shape
            if abs(reading.sync.arrival - each.place) < self._tolerance
        ]

    def add(self, arrival: float, span: float, cfo: float, inverted: bool) -> None:
        """For a frame that takes `span` samples with its pause."""
        is_locked = False
        for each in self._due:
            is_locked |= abs(arrival - each.place) < self._tolerance
        bisect.insort(self._waiting, Successor(arrival + span, is_locked, cfo, inverted))
        self.next = self._waiting[0]
