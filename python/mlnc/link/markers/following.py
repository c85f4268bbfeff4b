"""What the readers of slots and of a stream share: going from one run to the next."""

import math
from typing import Protocol

from ..alignment.history import History
from ..conditioning.interference import Interference
from ..decoding import Decoded
from ..jobs import LEAD_SYMBOLS, FrameSpec
from .lock import MEASURED_SYMBOLS, MOST_MISSED, Lock

# By this many symbols after a marker's end, the receiver has decoded it if it can.
_GRACE_SYMBOLS = 8


class Run:
    """The symbols that a marker has announced. Times are the lock's.

    Attributes:
        start: of the run's first symbol after the marker.
        next_marker: of the next one's first symbol; infinite if none is to come.
        time: of the next symbol to read.
        is_dense: whether it fills a quarter of its time or more.
    """

    is_dense = True

    def __init__(self, history: History, lock: Lock) -> None:
        self.history, self.lock, self.is_over = history, lock, False
        self.start = self.time = lock.spec.length
        self.next_marker = self.last = math.inf

    @property
    def due(self) -> float:
        """The sample at which the next marker is taken as lost."""
        time = self.next_marker + self.lock.spec.length + _GRACE_SYMBOLS
        return math.inf if time == math.inf else self.lock.end_of(time)

    @property
    def ready_at(self) -> float:
        """The sample before which it has nothing to give."""
        return -math.inf

    @property
    def needed_from(self) -> float:
        time = min(self.time, self.next_marker) - self.lock.step - MEASURED_SYMBOLS
        return self.lock.place_of(time - LEAD_SYMBOLS)

    def advance(self, available: float, known: Interference) -> None:
        while not self.is_over:
            self.read(available, known)
            if self.due > min(available, self.history.end):
                return
            window = self.history.window(self.needed_from, self.due)
            self.lock.expect_marker(window, self.next_marker, known)
            self.is_over = self.lock.missed > MOST_MISSED
            self.begin()

    def follow_dc(self, first: float, end: float, known: Interference) -> None:
        """From the samples between two times."""
        window = self.history.window(self.lock.place_of(first), self.lock.place_of(end))
        self.lock.dc.learn(window, self.lock.sps, known)

    def goes_on_with(self, spec: FrameSpec, marker: Decoded) -> bool:
        return self.next_marker < math.inf and self.lock.takes(spec, marker, self.next_marker)

    def read(self, available: float, known: Interference) -> None:
        """As far as these samples reach, or to the run's end."""
        raise NotImplementedError

    def begin(self) -> None:
        """The run after `next_marker`, taken to be like the last."""
        raise NotImplementedError


class Reader(Protocol):
    """Reads what follows the markers of one kind."""

    kind: str
    runs: dict[int | None, Run]

    def add(self, spec: FrameSpec, marker: Decoded) -> Run | None:
        """Take a good marker. Returns its run, or None if this release cannot follow it."""

    def advance(self, available: float, known: Interference) -> None: ...

    def take_news(self) -> bool:
        """Whether it has read anything since it was last asked."""
