"""From samples to jobs: the search, then each candidate's header."""

import math
from collections.abc import Container, Sequence

from .. import pulse
from ..budget import Budget
from ..catalogue import Catalogue
from ..conditioning.interference import Interference
from ..conditioning.window import Window
from ..formats import Header
from ..header import PREAMBLE_SYMBOLS, TRAINING_SYMBOLS
from ..jobs import LEAD_SYMBOLS, TAIL_SYMBOLS, FrameSpec, Job, end_of
from ..synchronisation.least_squares import FEW_BEAMS
from ..transmitter import SYMBOLS_BETWEEN_FRAMES
from .header_reading import HeaderReader, Reading
from .search import HOP_SYMBOLS, SAME_SYMBOLS, Candidate, Hops, side_of
from .successors import Successors

# From a hop's start to the end of the last header that can start in it.
REACH_SYMBOLS = HOP_SYMBOLS + TRAINING_SYMBOLS + TAIL_SYMBOLS
# After a frame's last symbol, in which its sender can start no other.
PAUSE_SYMBOLS = SYMBOLS_BETWEEN_FRAMES - 2
# The same header within this many symbols is an echo.
ECHO_SYMBOLS = 12
# Of a large array. They find a frame from an Es/N0 of 3 dB on each, and all do the rest.
_QUICK_ANTENNAS = 4
# The budget's share that is kept from following a sender beneath another's frame.
_BENEATH_RESERVE = 0.25


class Finder:
    """Scans a stream once, from the sample `cursor` on.

    Every hop gets the quick look, on the first few antennas. One that lies in no frame found so far
    also gets it on all the antennas, and then the thorough look. What hides inside a frame is left
    to a scan of the residual.

    Args:
        is_thorough: whether to use coherent tests, and to read headers through a filter.
        taken: the places of frames that are known already.
        subtracted: the headers of frames that have been taken out. Their traces cover nothing.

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
        taken: Sequence[float] = (),
        subtracted: Container[Header] = (),
    ) -> None:
        self.cursor, self._sps, self._catalogue = cursor, sps, catalogue
        self._is_thorough, self._budget = is_thorough, budget
        self._taken, self._subtracted = taken, subtracted
        self.missed: list[float] = []
        self._hop = HOP_SYMBOLS * sps
        bank = pulse.matched_filter(sps, pulse.SEARCH_HALF_SPAN)
        self.quick_reach = (HOP_SYMBOLS + PREAMBLE_SYMBOLS) * sps + bank.length // 2 + 1
        self.covered = self._last_missed = -math.inf
        self._latest: tuple[Header | None, float] = None, 0
        self._successors, self._side = Successors(sps), 0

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
        if self._taken:
            clear = {index: new for index, each in clear.items() if (new := self._new(each))}
        reader.read([each for some in clear.values() for each in some])
        # The hops that all the antennas have been searched in, and those that were quiet there.
        whole, whole_from, whole_end, quiet_end = quick, 0, count * is_few, 0
        jobs: list[Job] = []
        successors, pause, self.cursor = self._successors, PAUSE_SYMBOLS * sps, start + count * hop
        for index in range(count):
            end = start + (index + 1) * hop
            is_due = successors.next.place < end
            # A locked sender's pause is known exactly.
            is_covered = end <= self.covered + pause or (successors.next.is_locked and not is_due)
            if (is_covered or index < quiet_end) and not is_due and index not in clear:
                continue
            begin, candidates = end - hop, clear.get(index, [])
            good = [each for one in candidates if (each := reader.readings[one]) and each.shape]
            if (unseen := successors.unseen(end, good)) or not good:
                found = math.ceil(begin + REACH_SYMBOLS * sps)
            else:
                found = max(math.ceil(begin + self.quick_reach), reader.end_of(max(candidates)))
            if found > available:
                self.cursor = begin
                break
            successors.move_on()
            if unseen:
                self._budget.advance(begin)
                if not is_covered or self._budget.spend(100e3, _BENEATH_RESERVE):
                    good += successors.read(unseen, reader)
            if not (good or is_covered):
                if index >= whole_end:
                    whole_from = index
                    whole_end = min((k for k in clear if k > index), default=count)
                    whole = Hops(window, known, sps, begin, whole_end - index)
                if not (candidates or self._side):
                    quiet_end = whole_from + whole.quiet_end(index - whole_from, self._is_thorough)
                if index >= quiet_end:
                    self._budget.advance(begin)
                    good = self._sought(whole, index - whole_from, candidates, reader)
            elif not good:
                # Frames that this receiver cannot follow are counted too.
                good = list(filter(None, map(reader.readings.get, candidates)))
            for reading in good:
                jobs += self._job(reading, found)
            if good and stop_at_markers and jobs and jobs[-1].header.is_marker:
                self.cursor = end
                break
        return jobs

    def _new(self, candidates: list[Candidate]) -> list[Candidate]:
        near, taken = SAME_SYMBOLS * self._sps, self._taken
        return [each for each in candidates if all(abs(each.place - one) > near for one in taken)]

    def _sought(
        self, hops: Hops, index: int, quick: list[Candidate], reader: HeaderReader
    ) -> list[Reading]:
        """The first header to be had in a hop where the quick look read none."""
        candidates = self._new(hops.clear.get(index, [])) or quick
        if candidates and (reading := self._first(candidates, reader)):
            return [reading]
        if self._is_thorough:
            hidden = self._new(hops.hidden(index, self.covered, self._side, self._budget))
            if hidden and (reading := self._first(hidden, reader)):
                return [reading]
            candidates = candidates or hidden
        for place in sorted(each.place for each in candidates):
            if place > self._last_missed + (PREAMBLE_SYMBOLS - 1) * self._sps:
                self.missed.append(place)
                self._last_missed = place
        return []

    def _first(self, candidates: list[Candidate], reader: HeaderReader) -> Reading | None:
        reader.read_more(candidates)
        for rank, candidate in enumerate(candidates):
            reading = reader.readings[candidate]
            if self._is_thorough and not (reading and reading.shape):
                reading = reader.through_filter(candidate, 0.5 * bool(rank)) or reading
            if reading:
                return reading
        return None

    def _job(self, reading: Reading, found: int) -> list[Job]:
        header, training, sync, shape, is_filtered = reading
        arrival, _, sps, cfo, inverted, _, clock_offset = sync
        if header == self._latest[0] and abs(arrival - self._latest[1]) < ECHO_SYMBOLS * sps:
            return []
        length = shape.length if shape else TRAINING_SYMBOLS
        spec = shape and FrameSpec(header, training, *shape)
        self._latest = header, arrival
        if header not in self._subtracted:
            self.covered = max(self.covered, arrival + (length - 1) * sps)
        self._side = side_of(cfo, sps) if abs(cfo * sps) > 1 else 0
        # The next would need the filter too, so its place alone would not do.
        if shape and not is_filtered:
            span = (length - 1 + SYMBOLS_BETWEEN_FRAMES) * sps * (1 + clock_offset)
            self._successors.add(arrival, span, cfo, inverted)
        return [Job(header, training, sync, spec, found, end_of(sync, length))]


def window_start(cursor: float, sps: float) -> int:
    """The first sample that a scan from `cursor` reads."""
    return math.floor(cursor - (LEAD_SYMBOLS + 1) * sps)
