"""What one sender's sequence numbers mean: lost packets, late ones, a restart, or nothing sure."""

import math
from dataclasses import dataclass, field

from ..link.alignment.aligner import MAX_SLIP
from ..link.formats import SEQUENCE_NUMBERS

COUNTERS = (
    "packets_missing",
    "packets_late",
    "sequence_restarts",
    "interleaved_senders",
    "unexplained_jumps",
)
# A gap up to this is taken as lost packets, whatever the time says: a recording may have been cut.
SMALL_GAP = 1024
# Up to this, a frame continues the latest run even if it would fit an old one better.
_SURE_GAP = 16
_MOST_RUNS = 16
# How closely an outage's length must match the sender's pace. Each number in the gap is then one
# that the time explains, and a restart falls that near by chance once in ten at the worst.
_PACE_TOLERANCE = 0.1
# Within this factor of the pace, a jump may be an outage. The numbers pass where each earlier run
# ended, so a run that has never come back must then go on with its very next one.
_PACE_RANGE = 3
# Frames after which an earlier pace has faded to a third.
_PACE_MEMORY = 64


@dataclass
class _Gap:
    """Numbers that a run skipped together."""

    time: float
    remaining: int
    # The run's next number when one of them first came late.
    first_late_at: int | None = None
    # They have come late by turns with the run's own, as a second sender's would.
    is_contested: bool = False


@dataclass
class _Run:
    """Rising sequence numbers."""

    expected: int
    # The last frame's arrival, and its airtime, in samples.
    time: float
    airtime: float
    # Recent samples and sequence numbers gone by, whose ratio is the pace.
    samples: float = 0
    numbers: float = 0
    # Whether it has gone on after another, and whether it has any frame that was not sent before.
    is_interleaved: bool = False
    is_original: bool = False
    # The latest numbers that it skipped, each with its gap.
    holes: dict[int, _Gap] = field(default_factory=dict)


class SequenceLedger:
    """Books each good packet of one sender, or of all that name none.

    Where two runs of numbers take turns there are several senders, and no number is sure to be
    one's or the other's. The loss is then unknown, and `packets_missing` is 0.

    Args:
        shortest: the least airtime that any frame can have, in samples.

    Attributes:
        counts: by the names in `COUNTERS`.
    """

    def __init__(self, shortest: float, is_named: bool) -> None:
        self._is_named, self._missing = is_named, 0
        self.counts, self._shortest = dict.fromkeys(COUNTERS, 0), shortest
        # The latest first.
        self._runs: list[_Run] = []
        self._is_time_known = True

    @property
    def expected(self) -> int | None:
        return self._runs[0].expected % SEQUENCE_NUMBERS if self._runs else None

    def lose_time(self) -> None:
        """Say that an unknown number of samples is missing before the next packet."""
        self._is_time_known = False

    def note_second_run(self) -> None:
        """Say that other numbers came by turns with the latest run's, and never joined it."""
        if not (self._is_named or self.counts["interleaved_senders"]):
            self.counts["interleaved_senders"] = 1
            self._count_missing(0)

    def book(self, sequence: int, time: float, airtime: float, is_repeat: bool) -> bool:
        """`time` is the packet's arrival, counting lost samples. Returns whether a count moved."""
        runs = self._runs
        run = runs[0] if runs else None
        gap = (sequence - run.expected) % SEQUENCE_NUMBERS if run else 0
        is_news = gap > 0
        if run and is_news:
            hole = run.holes.pop(sequence, None)
            if hole and time - hole.time < MAX_SLIP:
                self._book_late(run, hole)
                return True
            run, gap = self._explained(sequence, time)
        if run is None:
            runs.insert(0, run := _Run(sequence, time, airtime))
            del runs[_MOST_RUNS:]
        else:
            fading = 1 - 1 / _PACE_MEMORY
            run.samples = run.samples * fading + time - run.time
            run.numbers = run.numbers * fading + gap + 1
        if is_news:
            self._count_missing(gap)
            skipped = range(sequence - min(gap, SMALL_GAP), sequence)
            run.holes |= dict.fromkeys((n % SEQUENCE_NUMBERS for n in skipped), _Gap(time, gap))
            while len(run.holes) > SMALL_GAP:
                del run.holes[next(iter(run.holes))]
        run.expected, run.time, run.airtime = sequence + 1, time, airtime
        run.is_original |= not is_repeat
        self._is_time_known = True
        return is_news

    def _book_late(self, run: _Run, gap: _Gap) -> None:
        """A gap that fills up was a late channel's. Until then it may lie between two senders."""
        was_contested, gap.remaining = gap.is_contested, gap.remaining - 1
        gap.first_late_at = run.expected if gap.first_late_at is None else gap.first_late_at
        takes_turns = gap.first_late_at != run.expected and not self._is_named
        gap.is_contested = takes_turns and gap.remaining > 0
        self.counts["interleaved_senders"] += gap.is_contested - was_contested
        self.counts["packets_late"] += 1
        self._count_missing(-1)

    def _count_missing(self, change: int) -> None:
        self._missing += change
        self.counts["packets_missing"] = 0 if self.counts["interleaved_senders"] else self._missing

    def _explained(self, sequence: int, time: float) -> tuple[_Run | None, int]:
        """The run that this packet continues, if any, and the packets skipped."""
        runs, counts = self._runs, self.counts
        gaps = [(sequence - run.expected) % SEQUENCE_NUMBERS for run in runs]
        place = gaps.index(min(gaps))
        latest, elapsed = runs[0], time - runs[0].time
        # After frames that were sent again, the sender goes back to where it had got.
        if gaps[0] <= _SURE_GAP and (latest.is_original or place == 0):
            return latest, gaps[0]
        pace = latest.samples / latest.numbers if latest.numbers else latest.airtime
        # An outage may have wrapped the numbers.
        wraps = max(0, round((elapsed / max(pace, 1) - gaps[0]) / SEQUENCE_NUMBERS))
        skipped = gaps[0] + wraps * SEQUENCE_NUMBERS
        outage = (skipped + 1) * pace
        if gaps[0] > SMALL_GAP and math.isclose(outage, elapsed, rel_tol=_PACE_TOLERANCE):
            return latest, skipped
        may_be_outage = outage / _PACE_RANGE < elapsed < outage * _PACE_RANGE
        if may_be_outage and gaps[place] and not runs[place].is_interleaved:
            place = 0
        if gaps[place] <= SMALL_GAP:
            runs.insert(0, run := runs.pop(place))
            if place and not latest.is_original:
                del runs[1]
            elif place and not run.is_interleaved:
                run.is_interleaved = True
                counts["interleaved_senders"] += 1
            return run, gaps[place]
        is_impossible = self._is_time_known and gaps[0] * self._shortest > elapsed
        counts["sequence_restarts" if is_impossible else "unexplained_jumps"] += 1
        return None, 0
