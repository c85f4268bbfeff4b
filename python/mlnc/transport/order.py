"""Keeping one sender's packets in order while a channel has slipped ahead of the others."""

import bisect
import collections
import functools
import math
import operator
from typing import NamedTuple

from ..link.alignment.aligner import MAX_SLIP
from ..link.alignment.lags import MAX_LAG
from ..link.formats import SEQUENCE_NUMBERS
from ..link.frames import Frame
from ..link.transmitter import SYMBOLS_BETWEEN_FRAMES
from .sequences import SMALL_GAP

# The antennas that hear a sender are those that heard any of its last few frames.
_RECENT_FRAMES = 8
# Fading seldom takes this share of them.
_MISSING_SHARE = 0.25


class Packet(NamedTuple):
    frame: Frame
    # Its arrival in samples, counting those that overflows cost.
    time: float
    # Whether the same frame was sent before.
    is_repeat: bool


def _follows_a_loss(frame: Frame, previous: Frame | None, skipped: int) -> bool:
    """Whether the antennas were in step for the previous frame, and have had time for the rest."""
    groups = filter(None, (frame.heard_by, frame.missed_by))
    if not previous or not all(previous.heard_by & each for each in groups):
        return False
    airtime = min(previous.duration, frame.duration) + SYMBOLS_BETWEEN_FRAMES * frame.sps
    return frame.arrival_sample - previous.arrival_sample > previous.duration + skipped * airtime


class Resequencer:
    """A packet that skips ahead waits, if there has been no time to send those between, and the
    antennas that missed it may yet bring them.

    It waits until they have, or until they have passed it too, and for `MAX_SLIP` samples at most.
    A packet that follows an ordinary loss never waits.

    Attributes:
        deadline: the sample at which those that wait are given up on.
        overtaken: how many packets have come and gone while those have waited.
    """

    def __init__(self) -> None:
        self._expected: int | None = None
        # The antennas that heard each, as in `Frame.heard_by`; −1 is all.
        self._recent: collections.deque[int] = collections.deque(maxlen=_RECENT_FRAMES)
        self._held: list[Packet] = []
        self._previous: Frame | None = None
        self.deadline, self.overtaken, self._since = math.inf, 0, 0.0

    def add_copy(self, copy: Frame) -> list[Packet]:
        """Returns the packets that need wait no longer, now that other antennas have got here."""
        self._recent.append(copy.heard_by)
        numbers = [each.frame.sequence for each in self._held]
        return self._taken(numbers.index(copy.sequence) + 1) if copy.sequence in numbers else []

    def add(self, packet: Packet, is_aligned: bool) -> list[Packet]:
        """Returns the packets that are now in order."""
        frame, held, patience = packet.frame, self._held, MAX_SLIP
        previous, self._previous = self._previous, frame
        if is_aligned and not (frame.missed_by or held):
            self._recent.append(-1)
            self._expected = frame.header.sequence + 1
            return [packet]
        if not self._recent and frame.is_overlaid:
            # Antennas that have another frame as the first one comes may be late from the start.
            self._expected = frame.sequence - SMALL_GAP
        ahead, must_wait = self._ahead(packet), False
        is_loss = not held and _follows_a_loss(frame, previous, ahead)
        if 0 < ahead < SEQUENCE_NUMBERS // 2 and not is_loss:
            must_wait = self._is_missed_by_many(
                frame, functools.reduce(operator.or_, self._recent, 0)
            )
            # At first it is not known which antennas hear this sender.
            is_new = len(self._recent) < _RECENT_FRAMES and self._is_missed_by_many(frame, -1)
            if not must_wait and (is_new or not is_aligned):
                must_wait, patience = True, 2 * MAX_LAG
        self._recent.append(frame.heard_by)
        if not (must_wait or held):
            self._expected = frame.sequence + 1
            return [packet]
        if ahead >= SEQUENCE_NUMBERS // 2:
            # The sender has started again, or there is another.
            return self.flush() + self.add(packet, is_aligned)
        held.insert(place := bisect.bisect(held, ahead, key=self._ahead), packet)
        # It runs from the first that waits, and is the longest that any of them calls for.
        if len(held) == 1:
            self.deadline = self._since = frame.arrival_sample
        self.deadline = max(self.deadline, self._since + patience * must_wait)
        return [] if must_wait else self._taken(place + 1)

    def flush(self) -> list[Packet]:
        return self._taken(len(self._held)) if self._held else []

    def _taken(self, count: int) -> list[Packet]:
        """The first that wait, and those that follow them with no gap."""
        held = self._held
        self._expected = held[count - 1].frame.sequence + 1
        while count < len(held) and self._ahead(held[count]) == 0:
            self._expected, count = self._expected + 1, count + 1
        ready, held[:count] = held[:count], []
        self.deadline, self.overtaken = (
            (self.deadline, self.overtaken + 1) if held else (math.inf, 0)
        )
        return ready

    def _ahead(self, packet: Packet) -> int:
        expected = self._expected
        return 0 if expected is None else (packet.frame.sequence - expected) % SEQUENCE_NUMBERS

    @staticmethod
    def _is_missed_by_many(frame: Frame, usual: int) -> bool:
        usual &= frame.heard_by + frame.missed_by
        is_many = (usual & frame.missed_by).bit_count() >= _MISSING_SHARE * usual.bit_count() > 0
        return is_many and frame.is_split()
