"""From samples to jobs: the search, then each candidate's header."""

import math
from collections.abc import Callable

from .. import pulse
from ..budget import Budget
from ..catalogue import Catalogue
from ..conditioning.interference import Interference
from ..conditioning.window import Window
from ..formats import MARKER_KINDS
from ..header import PREAMBLE_SYMBOLS, TRAINING_SYMBOLS
from ..jobs import LEAD_SYMBOLS, TAIL_SYMBOLS, FrameSpec, Job, end_of
from ..synchronisation.least_squares import FEW_BEAMS
from ..transmitter import SYMBOLS_BETWEEN_FRAMES
from .header_reading import HeaderReader, Reading, Readings
from .search import HOP_SYMBOLS, Candidate, Hops, side_of

# From a hop's start to the end of the last header that can start in it.
REACH_SYMBOLS = HOP_SYMBOLS + TRAINING_SYMBOLS + TAIL_SYMBOLS
# After a frame's last symbol, in which its sender can start no other.
PAUSE_SYMBOLS = SYMBOLS_BETWEEN_FRAMES - 2
# The same header within this many symbols is an echo.
ECHO_SYMBOLS = 12
# Of a large array. They find a frame from an Es/N0 of 3 dB on each, and all do the rest.
_QUICK_ANTENNAS = 4
# In symbols: how near a frame must be to where it was expected. The search is no more exact.
_LOCK_TOLERANCE = 0.08


class Finder:
    """Scans a stream once, from the sample `cursor` on.

    Every hop gets the quick look, on the first few antennas. One that lies in no frame found so far
    also gets it on all the antennas, and then the thorough look. What hides inside a frame is left
    to a scan of the residual.

    Args:
        is_thorough: whether to use coherent tests, and to read headers through a filter.
        is_new: False for a place at which a frame is known already.

    Attributes:
        covered: the last symbol of all the frames found.
        missed: the places of preambles whose headers failed.
    """

    def __init__(
        self,
        cursor: float,
        sps: float,
        catalogue: Catalogue,
        is_thorough: bool,
        budget: Budget,
        is_new: Callable[[float], bool] | None = None,
    ) -> None:
        self.cursor, self._sps, self._catalogue = cursor, sps, catalogue
        self._is_thorough, self._budget, self._is_new = is_thorough, budget, is_new
        self.missed: list[float] = []
        self._hop = HOP_SYMBOLS * sps
        bank = pulse.matched_filter(sps, pulse.SEARCH_HALF_SPAN)
        self.quick_reach = (HOP_SYMBOLS + PREAMBLE_SYMBOLS) * sps + bank.length // 2 + 1
        self.covered = self._last_missed = self._next_place = -math.inf
        self._latest: Job | None = None
        self._expected: Candidate | None = None
        self._side = 0

    def scan(
        self,
        window: Window,
        available: float,
        known: Interference,
        clock_offset: float,
        stop: float = math.inf,
        stop_at_markers: bool = False,
    ) -> list[Job]:
        """The jobs in the hops that start before `stop`, and need no samples past `available`."""
        sps, hop, start = self._sps, self._hop, self.cursor
        count = math.floor((min(available - self.quick_reach, stop - 1) - start) / hop) + 1
        if count <= 0:
            return []
        reader = HeaderReader(window, known, sps, clock_offset, self._catalogue, self._budget)
        is_few = len(window.samples) <= FEW_BEAMS
        few = len(window.samples) if is_few else _QUICK_ANTENNAS
        first = window._replace(samples=window.samples[:few])
        quick = Hops(first, known.of_first(few), sps, start, count)
        clear = quick.clear
        if self._is_new:
            clear = {index: new for index, each in clear.items() if (new := self._new(each))}
        readings = reader.noncoherently([each for some in clear.values() for each in some])
        # The hops that all the antennas have been searched in, and the first of them.
        whole, whole_from, whole_end = quick, 0, count * is_few
        jobs: list[Job] = []
        pause = PAUSE_SYMBOLS * sps
        for index in range(count):
            begin, candidates, good = start + index * hop, clear.get(index), None
            is_covered = begin + hop <= self.covered + pause
            is_expected = self._expected and self._expected.place < begin + hop
            if is_covered and not (candidates or is_expected) and index < count - 1:
                continue
            if candidates and (good := self._decodable(candidates, readings)):
                found = max(math.ceil(begin + self.quick_reach), *map(reader.end_of, candidates))
            else:
                found = math.ceil(begin + REACH_SYMBOLS * sps)
            if found > available:
                self.cursor = begin
                break
            self.cursor = begin + hop
            if is_expected and (reading := self._following(reader, bool(good))):
                good = [reading]
            if not (good or is_covered):
                if index >= whole_end:
                    whole_from = index
                    whole_end = min((k for k in clear if k > index), default=count)
                    whole = Hops(window, known, sps, begin, whole_end - index)
                is_plain = not (candidates or self._side)
                if is_plain and whole.is_quiet(index - whole_from, self._is_thorough):
                    continue
                self._budget.advance(begin)
                good = self._sought(whole, index - whole_from, candidates or [], readings, reader)
            elif candidates and not good:
                # Frames that this receiver cannot follow are counted too.
                good = list(filter(None, map(readings.get, candidates)))
            for reading in good or ():
                jobs += self._job(reading, found)
            if good and jobs and jobs[-1].header.kind_name in MARKER_KINDS and stop_at_markers:
                break
        return jobs

    def _new(self, candidates: list[Candidate]) -> list[Candidate]:
        is_new = self._is_new
        return [each for each in candidates if is_new(each.place)] if is_new else candidates

    def _decodable(self, candidates: list[Candidate], readings: Readings) -> list[Reading]:
        shape_of = self._catalogue.shape_of
        return [each for one in candidates if (each := readings[one]) and shape_of(each.header)]

    def _sought(
        self,
        hops: Hops,
        index: int,
        quick: list[Candidate],
        readings: Readings,
        reader: HeaderReader,
    ) -> list[Reading]:
        """The first header to be had in a hop where the quick look read none."""
        candidates = self._new(hops.clear.get(index, [])) or quick
        if candidates and (reading := self._first(candidates, readings, reader)):
            return [reading]
        if self._is_thorough:
            hidden = self._new(hops.hidden(index, self.covered, self._side, self._budget))
            if hidden and (reading := self._first(hidden, readings, reader)):
                return [reading]
            candidates = candidates or hidden
        for place in sorted(each.place for each in candidates):
            if place > self._last_missed + (PREAMBLE_SYMBOLS - 1) * self._sps:
                self.missed.append(place)
                self._last_missed = place
        return []

    def _following(self, reader: HeaderReader, is_found: bool) -> Reading | None:
        """After two frames back to back, a third is read where it should be, with no preamble."""
        expected, self._expected = self._expected, None
        if is_found or not expected or expected.place < self.cursor - self._hop:
            return None
        reading = reader.noncoherently([expected]).get(expected)
        if reading and abs(reading.sync.arrival - expected.place) < _LOCK_TOLERANCE * self._sps:
            return reading if self._catalogue.shape_of(reading.header) else None
        return None

    def _first(
        self, candidates: list[Candidate], readings: Readings, reader: HeaderReader
    ) -> Reading | None:
        if unread := [each for each in candidates if each not in readings]:
            readings |= reader.noncoherently(unread)
            self._budget.charge(100e3)
        for rank, candidate in enumerate(candidates):
            reading = readings.get(candidate)
            if self._is_thorough and not (reading and self._catalogue.shape_of(reading.header)):
                reading = reader.through_filter(candidate, 0.5 * bool(rank)) or reading
                # The next will need the filter too, so its place alone would not do.
                self._next_place = -math.inf
            if reading:
                return reading
        return None

    def _job(self, reading: Reading, found: int) -> list[Job]:
        header, training, sync = reading
        latest, sps = self._latest, self._sps
        is_near = latest and abs(sync.arrival - latest.sync.arrival) < ECHO_SYMBOLS * sps
        if latest and is_near and latest.header == header:
            return []
        shape = self._catalogue.shape_of(header)
        length = shape.length if shape else TRAINING_SYMBOLS
        spec = shape and FrameSpec(header, training, *shape)
        self._latest = Job(header, training, sync, spec, found, end_of(sync, length))
        self.covered = max(self.covered, sync.arrival + (length - 1) * sps)
        is_locked = abs(sync.arrival - self._next_place) < _LOCK_TOLERANCE * sps
        span = (length - 1 + SYMBOLS_BETWEEN_FRAMES) * sps * (1 + sync.clock_offset)
        if is_locked or not self._expected:
            self._next_place, self._expected = sync.arrival + span, None
        self._side = side_of(sync.cfo, sps) if abs(sync.cfo * sps) > 1 else 0
        if is_locked:
            self._expected = Candidate(self._next_place, sync.cfo, sync.inverted)
        return [self._latest]


def window_start(cursor: float, sps: float) -> int:
    """The first sample that a scan from `cursor` reads."""
    return math.floor(cursor - (LEAD_SYMBOLS + 1) * sps)
