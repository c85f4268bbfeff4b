"""What jumps in the sequence number mean: lost packets, a new sender, or nothing that is sure."""

import math
from dataclasses import dataclass

from .formats import SEQUENCE_NUMBERS

# A gap up to this is taken as lost packets, whatever the time says: a recording may have been cut.
SMALL_GAP = 1024
# Up to this, a frame continues the latest sender even if it would fit another better.
_SURE_GAP = 16
_MOST_SENDERS = 16
# How closely an outage's length must match the sender's pace. Each number in the gap is then one
# that the time explains, and a restart falls that near by chance once in ten at the worst.
_PACE_TOLERANCE = 0.1
# Within this factor of the pace, a jump may be an outage. The numbers pass where each earlier run
# ended, so a sender that has never come back must then go on with its very next one.
_PACE_DOUBT = 3
# Frames after which an earlier pace has faded to a third.
_PACE_MEMORY = 64


@dataclass
class _Sender:
    expected: int
    # The last frame's arrival, and its airtime, in samples.
    time: float
    airtime: float
    # Recent samples and sequence numbers gone by, whose ratio is the pace.
    samples: float = 0
    numbers: float = 0
    # Whether it has been heard again after another.
    is_interleaved: bool = False


class SequenceLedger:
    """Books each good packet's sequence number.

    Args:
        shortest: the least airtime that any frame can have, in samples.
    """

    def __init__(self, counters: dict[str, int], shortest: float) -> None:
        self._counters, self._shortest = counters, shortest
        # The latest first.
        self._senders: list[_Sender] = []
        self._is_time_known = True

    def lose_time(self) -> None:
        """Say that an unknown number of samples is missing before the next packet."""
        self._is_time_known = False

    def book(self, sequence: int, time: float, airtime: float) -> None:
        """`time` is the packet's arrival, counting the samples that were lost."""
        senders, counters = self._senders, self._counters
        sender = senders[0] if senders else None
        gap = (sequence - sender.expected) % SEQUENCE_NUMBERS if sender else 0
        if gap > _SURE_GAP:
            sender, gap = self._explained(sequence, time)
        if sender is None:
            senders.insert(0, sender := _Sender(sequence, time, airtime))
            del senders[_MOST_SENDERS:]
        else:
            counters["packets_missing"] += gap
            fading = 1 - 1 / _PACE_MEMORY
            sender.samples = sender.samples * fading + time - sender.time
            sender.numbers = sender.numbers * fading + gap + 1
        sender.expected, sender.time, sender.airtime = sequence + 1, time, airtime
        self._is_time_known = True

    def _explained(self, sequence: int, time: float) -> tuple[_Sender | None, int]:
        """The sender that this packet continues, if any, and the packets skipped."""
        senders, counters = self._senders, self._counters
        gaps = [(sequence - sender.expected) % SEQUENCE_NUMBERS for sender in senders]
        place = gaps.index(min(gaps))
        latest, elapsed = senders[0], time - senders[0].time
        pace = latest.samples / latest.numbers if latest.numbers else latest.airtime
        # An outage may have wrapped the numbers.
        wraps = max(0, round((elapsed / max(pace, 1) - gaps[0]) / SEQUENCE_NUMBERS))
        skipped = gaps[0] + wraps * SEQUENCE_NUMBERS
        outage = (skipped + 1) * pace
        if gaps[0] > SMALL_GAP and math.isclose(outage, elapsed, rel_tol=_PACE_TOLERANCE):
            return latest, skipped
        may_be_outage = outage / _PACE_DOUBT < elapsed < outage * _PACE_DOUBT
        if may_be_outage and gaps[place] and not senders[place].is_interleaved:
            place = 0
        if gaps[place] <= SMALL_GAP:
            senders.insert(0, sender := senders.pop(place))
            if place and not sender.is_interleaved:
                sender.is_interleaved = True
                counters["interleaved_senders"] += 1
            return sender, gaps[place]
        is_impossible = self._is_time_known and gaps[0] * self._shortest > elapsed
        counters["sequence_restarts" if is_impossible else "unexplained_jumps"] += 1
        return None, 0
