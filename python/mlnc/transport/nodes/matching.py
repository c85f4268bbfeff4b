"""Telling that two nodes' reports are of one frame, with no common clock."""

import collections
import itertools
from collections.abc import Iterator

import numpy as np

from ...link.catalogue import Catalogue
from ...link.devices.sightings import agreement, crc_columns, least_agreement
from ...link.formats import unpacked_header
from .messages import NO_SYMBOLS, SUMS, Report

# In symbols: a third of the shortest frame.
NEAR = 32
# The end of a payload that is compared, and the reports with one header that are tried.
_LAST_TERMS, _MOST_ALIKE = 512, 64
# A header with a short sequence number comes again and again, and a beacon's payload with it. Then
# only the CRC differs, and it takes this many frames to be sure of that.
SURE_RUN, _LONGEST_RUN = 4, 8


class Track:
    """Reports in order. They are indexed by header only when one is looked up, which is rare."""

    def __init__(self) -> None:
        self.reports: collections.deque[Report] = collections.deque()
        self._by_header: dict[int, collections.deque[Report]] = {}
        self._indexed = 0

    def pop(self) -> Report:
        report = self.reports.popleft()
        if self._indexed:
            self._indexed -= 1
            (alike := self._by_header[report.header]).popleft()
            if not alike:
                del self._by_header[report.header]
        return report

    def alike(self, header: int, latest: bool = False) -> Iterator[Report]:
        if new := len(self.reports) - self._indexed:
            for each in reversed(list(itertools.islice(reversed(self.reports), new))):
                self._by_header.setdefault(each.header, collections.deque()).append(each)
            self._indexed += new
        alike = self._by_header.get(header, ())
        return itertools.islice(reversed(alike) if latest else alike, _MOST_ALIKE)

    def near(self, header: int, place: float, latest: bool = False) -> Report | None:
        alike = self.alike(header, latest)
        return next((each for each in alike if abs(each.place - place) < NEAR), None)


def sketch(report: Report, place: float) -> Report:
    """All that a later match needs of it."""
    numbers = report.numbers
    kept = numbers[max(len(numbers) - _LAST_TERMS - len(SUMS), 0) :].copy()
    return Report(report.header, place, kept, NO_SYMBOLS)


def counterpart(
    own: Track, other: Track, catalogue: Catalogue, least_run: int, latest: bool = False
) -> Report | None:
    """The other's report of our first frame.

    Args:
        least_run: the frames that must agree, where the header's sequence number is short.
        latest: the other's track is long, and the frame is more likely near its end.
    """
    first, best, best_score = own.reports[0], None, 0.0
    for candidate in other.alike(first.header, latest):
        is_short = unpacked_header(first.header).format.trailer_bytes > 0
        run, shift = [(first, candidate)], candidate.place - first.place
        for later in itertools.islice(own.reports, 1, _LONGEST_RUN):
            if found := other.near(later.header, later.place + shift, latest):
                run.append((later, found))
        if len(run) >= least_run or not is_short:
            # A frame that is sent twice agrees with either, but only one has the same neighbours.
            score = _agreement(run, catalogue, is_short) * len(run)
            if score > 1.2 * best_score:
                best, best_score = candidate, score
    return best


def _agreement(run: list[tuple[Report, Report]], catalogue: Catalogue, is_short: bool) -> float:
    """Of the payloads; 0 if they differ. Where a node has no payload, the header must do."""
    wholes, ends = [], []
    for pair in run:
        shape = catalogue.shape_of(unpacked_header(pair[0].header))
        count = min(_LAST_TERMS, *(len(each.numbers) - len(SUMS) for each in pair))
        if shape and (blocks := count // (width := shape.search.term_count)):
            lasts = (each.numbers[-blocks * width :].reshape(blocks, width) for each in pair)
            both = [shape.search.varying(each.T.astype(float)).T for each in lasts]
            terms = np.array([each[: min(map(len, both))] for each in both])
            terms /= np.linalg.norm(terms, axis=(1, 2), keepdims=True) + 1e-300
            wholes.append(terms.reshape(2, -1))
            ends.append(terms[:, -crc_columns(shape.search) :].reshape(2, -1))
    if not wholes:
        return least_agreement(1)
    whole, end = agreement(*np.hstack(wholes)), agreement(*np.hstack(ends))
    is_same = whole > least_agreement(sum(each.shape[1] for each in wholes))
    return (end if is_short else whole) * (is_same and (end > whole / 2 or not is_short))
