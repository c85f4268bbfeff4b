"""Decoding jobs that may overlap, by successive interference cancellation.

Three rules drive it:

1. A job is decoded when its last sample is in, from samples less the good frames that overlap it.
2. If it leaves energy unexplained, the samples beneath it are searched again for more jobs.
3. If it is good, the failed jobs that it overlaps are tried again.

Each step is an event that falls due at a sample, and events run in that order. So the result does
not depend on how the stream was cut into calls, and time never runs backwards.
"""

import bisect
import collections
import heapq
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..acquisition.finder import ECHO_SYMBOLS, PAUSE_SYMBOLS, REACH_SYMBOLS, Finder, window_start
from ..alignment.history import History
from ..budget import Budget
from ..catalogue import Catalogue
from ..conditioning.interference import WINDOW_SYMBOLS
from ..conditioning.window import Window
from ..decoding import Decoded, first_attempts
from ..header import PREAMBLE_SYMBOLS, TRAINING_SYMBOLS
from ..jobs import LEAD_SYMBOLS, TAIL_SYMBOLS, Job, end_of
from ..recovery.retries import Retrier, Retry
from ..synchronisation.least_squares import FEW_BEAMS
from ..synchronisation.sync import matched
from . import replica
from .background import Background, excess_share
from .entries import Entry
from .overlap import DISTORTION, is_more_than_echoes

# A frame whose header a good one has spoilt starts no more than this many symbols before it.
_LOOKBACK_SYMBOLS = TRAINING_SYMBOLS + TAIL_SYMBOLS
# How long a failed frame waits for those that overlap it, and how often it is tried.
_PATIENCE_SYMBOLS, _MOST_TRIES = 4096, 6
# How long after a frame its strong echoes come.
_TRACE_SYMBOLS = 4
# A replica is fitted over this many symbols on either side of what is wanted.
_FIT_SYMBOLS = 256
# The budget's share that is kept from a search beneath a failed frame, and beneath a good one.
_FAILED_RESERVE, _GOOD_RESERVE = 0.3, 0.5
# Of events that fall due together, a retry is last, so that it has all that the others find.
_DECODE, _SEARCH, _RETRY = range(3)

_first_of = operator.attrgetter("first")


class Canceller:
    """Args:
        is_linear: whether to combine and cancel. The paper's receiver does neither.
        release: called with each job once it is settled, in order of arrival.

    Attributes:
        first_attempts: what makes them; a user's own parts may take its place.
        entries: in order of arrival, from somewhat before the first that is not yet released.
    """

    def __init__(
        self,
        history: History,
        sps: float,
        catalogue: Catalogue,
        is_linear: bool,
        retries: Sequence[Retry],
        budget: Budget,
        release: Callable[[Entry], None],
    ) -> None:
        self._history, self._sps, self._catalogue = history, sps, catalogue
        self._is_linear, self._budget, self._hand_out = is_linear, budget, release
        self.retrier = Retrier([row for row in retries if is_linear or not row.is_combiner], budget)
        self.entries: list[Entry] = []
        self.first_attempts = first_attempts
        self._released, self._background = 0, Background(history.kernels)
        self._events: list[tuple[float, int, int, Callable[[Entry], None], Entry]] = []
        self._count, self._now, self._longest = itertools.count(), 0.0, 0.0
        # Where each search that is still to come starts.
        self._searches: dict[Entry, float] = {}

    @property
    def now(self) -> float:
        """The sample at which the latest event fell due."""
        return self._now

    def oldest_open(self) -> float:
        """No frame that is yet to be released from here starts before this sample."""
        waiting = (each.first for each in self.entries[self._released : self._released + 1])
        return min([*waiting, *self._searches.values(), math.inf]) - _LOOKBACK_SYMBOLS * self._sps

    def forget(self, before: float) -> None:
        """Drop the released frames that end before this sample."""
        released = [each for each in self.entries[: self._released] if each.last >= before]
        self.entries[: self._released], self._released = released, len(released)
        self._longest = max((each.length for each in self.entries), default=0.0)

    def has_later_frame_inside(self, entry: Entry) -> bool:
        """For the frame that is being released."""
        later = self.entries[self._released : self._released + _MOST_TRIES]
        return any(each.first < entry.last and each not in entry.twins for each in later)

    def run(self, jobs: Iterable[Job], available: float) -> None:
        """Take the stream's next jobs, and run every event that is due by this sample."""
        incoming, events = collections.deque(map(Entry, jobs)), self._events
        if waiting := [*self.entries[self._released :], *incoming]:
            self._decode_batch(waiting, available)
        while incoming or (events and events[0][0] <= available):
            if not incoming or (events and events[0][0] < incoming[0].job.found):
                self._now, _, _, action, entry = heapq.heappop(events)
                self._budget.advance(self._now)
                action(entry)
                self._release()
            elif not self._passes(entry := incoming.popleft(), incoming):
                self._now = entry.job.found
                self._admit(entry)

    def _passes(self, entry: Entry, later: Sequence[Entry]) -> bool:
        """Release a good frame that has the air to itself. Its events would do no more."""
        entries, decoded, end = self.entries, entry.decoded, entry.job.end
        if not (decoded and decoded.decisions.is_intact) or decoded.overlap.is_seen:
            return False
        if self._events or self._released < len(entries) or (later and later[0].job.found <= end):
            return False
        if entries and entries[-1].last > entry.first:
            return False
        entry.is_due, entry.is_good, self._now = False, True, max(end, entry.job.found)
        entries.append(entry)
        self._released, self._longest = len(entries), max(self._longest, entry.length)
        self._budget.advance(self._now)
        self._hand_out(entry)
        return True

    def _decode_batch(self, entries: list[Entry], available: float) -> None:
        """The first attempt at each frame in which no other starts, ahead of its event.

        Such frames hardly overlap, so this takes time in proportion to the samples, and is never
        shed.
        """
        own = sorted((each for each in entries if not each.is_from_residual), key=_first_of)
        available, batches = min(available, self._history.end), collections.defaultdict(list)
        for entry, later in itertools.zip_longest(own, own[1:]):
            header, _, sync, spec, _, end = entry.job
            if not spec or end > available or entry.decoded or entry.tries:
                continue
            if not (later and later.first < entry.last and later.job.found <= end):
                shape = header.length, header[2:5]
                batches[shape, id(sync.interference), sync.clock_offset].append(entry)
        for batch in batches.values():
            jobs, window = [each.job for each in batch], self._history.window(0, available)
            _, _, syncs, specs, _, ends = zip(*jobs, strict=True)
            results = self.first_attempts(window, syncs, specs, ends)
            for entry, decoded in zip(batch, results, strict=True):
                entry.decoded = decoded
            self.retrier.prepare(window, jobs, results)

    def _admit(self, entry: Entry) -> None:
        entries, reach = self.entries, PREAMBLE_SYMBOLS * self._sps
        is_last = not entries or entries[-1].first < entry.first - reach
        for other in (
            () if is_last else entries[bisect.bisect(entries, entry.first - reach, key=_first_of) :]
        ):
            apart = abs(other.first - entry.first)
            if apart < reach and other.job.header == entry.job.header:
                if apart < ECHO_SYMBOLS * self._sps and not other.is_good:
                    return
                entry.twins += (other,)
                other.twins += (entry,)
        bisect.insort(entries, entry, len(entries) if is_last else self._released, key=_first_of)
        self._longest = max(self._longest, entry.length)
        self._schedule(max(entry.job.end, self._now), _DECODE, self._decode, entry)

    def _schedule(
        self, due: float, rank: int, action: Callable[[Entry], None], entry: Entry
    ) -> None:
        heapq.heappush(self._events, (due, rank, next(self._count), action, entry))

    def _decode(self, entry: Entry) -> None:
        entry.is_due, entry.tries = False, entry.tries + 1
        if not entry.job.spec or entry.last >= self._history.end:
            return
        if not (entry.decoded and entry.decoded.decisions.is_intact):
            shed = self._budget.shed
            self._recover(entry)
            entry.was_shed |= self._budget.shed > shed
        if not (decoded := entry.decoded) or entry.is_due:
            return
        if decoded.decisions.is_intact:
            entry.succeed()
        is_only = len(self.entries) <= self._released + 1 and not entry.is_from_residual
        if entry.is_good and is_only and not (decoded.overlap.is_seen or entry.has_overlap):
            return
        if entry.is_echo():
            return
        near = self._overlapping(entry)
        for other in near:
            if other not in entry.twins:
                entry.has_overlap = other.has_overlap = True
        others = [each for each in near if not each.is_good]
        if entry.is_good and self._is_linear:
            for other in others:
                if other.may_be_retried and other.tries < _MOST_TRIES:
                    other.is_due = True
                    self._schedule(self._now, _RETRY, self._decode, other)
        if entry.is_buried or not (decoded.overlap.is_seen or (others and not entry.is_good)):
            return
        if not entry.is_good and entry.tries == 1 and self._is_linear:
            entry.deadline = self._now + _PATIENCE_SYMBOLS * self._sps
            self._schedule(entry.deadline, _RETRY, lambda _: None, entry)
        # The paper's receiver has had its one look everywhere, unless it has many antennas.
        is_searched = self._is_linear or (not entry.is_good and self._history.antennas > FEW_BEAMS)
        if is_searched and (entry.is_good or entry.tries == 1):
            if not entry.has_overlap and self._is_explained(entry, decoded):
                return
            # Where the training was noisy too, a frame that starts near the end does not show.
            is_masked = decoded.overlap.in_training and entry.is_good
            entry.is_open_ended = decoded.overlap.at_end or is_masked or bool(near)
            self._plan_search(entry, entry.first - _LOOKBACK_SYMBOLS * self._sps, self._now)

    def _recover(self, entry: Entry) -> None:
        """The first attempt where the batch has not made it, then the retries."""
        _, _, sync, spec, _, end = entry.job
        assert spec
        if not self._budget.spend(20e3):
            return
        antennas, others = self._history.antennas, self._overlapping(entry)
        self._budget.charge(400 * len(others))
        middle = (entry.first + entry.last) / 2
        depth = sum(each.first < middle < each.last and not each.is_good for each in others)
        # No array parts more frames than it has antennas, unless each is far weaker than the last.
        entry.is_buried = depth > antennas + 1
        first = entry.decoded if entry.tries == 1 else None
        good = [each for each in others if each.is_good and self._is_linear]
        start = sync.arrival - LEAD_SYMBOLS * self._sps
        if good:
            first, window = None, self._residual(start, end, good, entry, 0)
        else:
            # Fitting the tones again takes a longer window.
            window = self._history.window(min(start, end - WINDOW_SYMBOLS * self._sps), end)
        if window and not first:
            operations = 200e3 + 6 * antennas * spec.length + spec.operations
            if self._budget.spend(operations, _GOOD_RESERVE * entry.is_buried):
                (first,) = self.first_attempts(window, [sync], [spec], [end])
        if not (window and first):
            return
        # Subtraction leaves a trace of a frame, which retries would only find again.
        is_trace = len(others) == 1 and entry.is_echo()
        is_trace = is_trace and -2 < (entry.first - others[0].first) / self._sps < _TRACE_SYMBOLS
        is_hopeless = first.overlap.is_overloaded or entry.is_buried or is_trace
        if not (first.decisions.is_intact or is_hopeless):
            first = self.retrier.recover(window, spec, first)
        entry.decoded = first
        # The frame may be longer than it seemed, by its clock.
        slower = sync._replace(clock_offset=first.sync.clock_offset)
        later = end_of(slower, spec.length)
        is_longer = later > end + TAIL_SYMBOLS // 2 * self._sps and not entry.was_extended
        if is_longer and not first.decisions.is_intact:
            entry.job, entry.decoded = entry.job._replace(sync=slower, end=later), None
            entry.is_due, entry.was_extended, entry.tries = True, True, 0
            entry.is_from_residual = True
            self._schedule(max(later, self._now), _DECODE, self._decode, entry)

    def _plan_search(self, entry: Entry, start: float, due: float) -> None:
        self._searches[entry] = min(start, self._searches.get(entry, math.inf))
        self._schedule(due, _SEARCH, self._search, entry)

    def _search(self, entry: Entry) -> None:
        if (start := self._searches.pop(entry, None)) is None:
            return
        sps, sync = self._sps, entry.job.sync
        if self._released:
            start = max(start, self.entries[self._released - 1].first + sps)
        stop = entry.last + PAUSE_SYMBOLS * sps
        needed = stop + (REACH_SYMBOLS + 1) * sps
        available, antennas = min(self._now, needed), self._history.antennas
        reserve = _GOOD_RESERVE if entry.is_good else _FAILED_RESERVE
        near = [each for each in self.entries if each.first < available and each.last > start]
        good = [each for each in near if each.is_good and self._is_linear]
        if not self._budget.spend(100e3 + (10 + 3 * antennas) * (stop - start), reserve):
            return
        if not (
            window := self._residual(window_start(start, sps), available, good, entry, reserve)
        ):
            return
        taken = [each.first for each in near if not each.is_good]
        subtracted = [each.job.header for each in good]
        finder = Finder(
            start, sps, self._catalogue, self._is_linear, self._budget, taken, subtracted
        )
        jobs = finder.scan(window, available, sync.interference, sync.clock_offset, stop)
        if entry.has_overlap or any(job.header != entry.job.header for job in jobs):
            self._background.forget()
        elif entry.is_good and entry.decoded and start < entry.first + sps:
            self._background.learn(excess_share(entry.decoded.weights, sync.interference.floors))
            if entry.decoded.combiner != "equaliser":
                self._background.learn_interferer(*self._heard(entry))
        for job in jobs:
            if job.spec:
                self._admit(Entry(job, is_from_residual=True))
        if entry.is_open_ended and self._now < needed and finder.cursor < stop:
            self._plan_search(entry, finder.cursor, needed)

    def _is_explained(self, entry: Entry, decoded: Decoded) -> bool:
        """Whether what lies on a frame is its own distortion or echoes, or a known interferer."""
        floors, background = decoded.sync.interference.floors, self._background
        share = excess_share(decoded.weights, floors)
        is_steady = share < math.inf and not decoded.overlap.in_payload
        entry.is_distorted = is_steady and background.is_distortion(share)
        operations = 80e3 + 5 * len(floors) * entry.length
        if entry.is_distorted or not self._budget.spend(operations, _FAILED_RESERVE):
            return entry.is_distorted
        symbols, training = self._heard(entry)
        if is_steady:
            white = symbols / np.sqrt(floors, dtype=float)[:, None]
            energies = self._history.kernels.echo_energies(white, training)
            entry.is_distorted = not is_more_than_echoes(energies, DISTORTION)
        if entry.is_distorted:
            background.learn(share)
            return True
        # Echoes would pass for an interferer, and hide frames as weak as they are.
        return decoded.combiner != "equaliser" and background.is_interferer(symbols, training)

    def _heard(self, entry: Entry) -> tuple[np.ndarray, np.ndarray]:
        """A frame's symbols at one timing for all antennas, and its training."""
        _, training, sync, spec, _, end = entry.job
        assert spec
        window = self._history.window(entry.first - LEAD_SYMBOLS * self._sps, end)
        return matched(window, sync.at(sync.arrival), spec.length), training

    def _residual(
        self, first: float, end: float, good: list[Entry], entry: Entry, reserve: float
    ) -> Window | None:
        """These samples less the good frames. None if the budget refuses."""
        history, margin = self._history, _FIT_SYMBOLS * self._sps
        if not good:
            return history.window(first, end)
        low = max(first - margin, min(first, *(each.first for each in good)))
        high = min(end + margin, max(end, *(each.last for each in good)), self._now)
        lengths = (
            length
            for each in good
            for length in (min(each.length, high - low), *[each.length] * (not each.replica))
        )
        operations = sum(replica.operations(history.antennas, each) for each in lengths)
        if not self._budget.spend(operations, reserve):
            return None
        replicas = [each.replica_in(history) for each in good]
        rest = replica.without(history.window(low, high), replicas, entry.job.sync)
        return rest.between(first, end)

    def _overlapping(self, entry: Entry) -> list[Entry]:
        first, last = entry.first - 2 * self._sps, entry.last + 2 * self._sps
        low = bisect.bisect(self.entries, first - self._longest, key=_first_of)
        near = self.entries[low : bisect.bisect(self.entries, last, key=_first_of)]
        return [each for each in near if each.last > first and each is not entry]

    def _release(self) -> None:
        entries, lookback = self.entries, _LOOKBACK_SYMBOLS * self._sps
        while self._released < len(entries):
            head = entries[self._released]
            if self._searches and min(self._searches.values()) < head.first:
                return
            # Cancelling a frame that starts just after this one may uncover one just before it.
            for entry in entries[self._released : self._released + _MOST_TRIES]:
                if entry.first > head.first + lookback:
                    break
                if not entry.is_good and self._may_recover(entry):
                    return
            self._released += 1
            head.deadline = -math.inf
            if not head.is_echo():
                self._hand_out(head)

    def _may_recover(self, entry: Entry) -> bool:
        """Whether any work is to come on the chain of undecoded frames that overlap it."""
        if entry.is_due or self._now >= entry.deadline:
            return entry.is_due
        reach = entry.last
        for other in self.entries[self._released :]:
            if other.first > reach:
                break
            if not other.is_good and other.last > entry.first:
                if other.is_due:
                    return True
                reach = max(reach, other.last)
        return min(self._searches.values(), default=math.inf) < reach
