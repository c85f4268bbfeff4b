"""A first look through several recordings: do they share a clock, and where does each start?"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..alignment.lags import MAX_LAG
from .gathering import Gathering
from .scout import Scout
from .sightings import Sighting, Sightings, is_same_frame

# Symbols read past the frame that linked a stream, for its rate.
_SPAN_SYMBOLS = 1 << 16
# Until any frame is found, only this many streams are read.
_FIRST_STREAMS = 4
# Radians a symbol: 0.09 ppm at 915 MHz and 250,000 symbols a second. Phase noise makes less.
_SAME_CARRIER = 2e-3
# Deviations, past which two streams differ.
_SIGNIFICANT = 5


class Finding(NamedTuple):
    """One stream, against the one that heard the earliest frame."""

    # In symbols; None if it has no frame in common with the rest.
    start: float | None
    # None if the frames in common are too few to tell it to 1 ppm.
    ppm: float | None
    has_own_clock: bool
    has_frames: bool


def survey(
    streams: Sequence[Iterator[np.ndarray]],
    scouts: Sequence[Scout],
    sps: Sequence[float],
    hints: Sequence[float],
) -> list[Finding]:
    """Each stream gives pieces (antennas, n), and is read only as far as is needed.

    Args:
        hints: where each may start, in symbols. They only set the order of reading.
    """
    tables = [Sightings() for _ in streams]
    gathering, unread = Gathering(tables), set(range(len(streams)))
    linked_at: dict[int, float] = {}

    def read(number: int) -> float:
        return scouts[number].end / sps[number]

    def is_done(number: int) -> bool:
        return read(number) > linked_at.get(number, math.inf) + _SPAN_SYMBOLS

    while True:
        has_frames = any(table.first for table in tables)
        open_ = [n for n in unread if has_frames or n < _FIRST_STREAMS]
        # A stream that is linked goes on while another may yet find a frame in common with it.
        waiting = [n for n in open_ if not is_done(n)]
        if not waiting or _is_one_array(gathering, tables, list(map(read, waiting)), sps):
            break
        choices = open_ if any(n not in linked_at for n in waiting) else waiting
        number = min(choices, key=lambda n: read(n) + hints[n])
        if (piece := next(streams[number], None)) is None:
            unread.remove(number)
            continue
        for sighting in scouts[number].process(piece):
            tables[number].add(sighting)
            gathering.add(number, sighting)
        group = gathering.starts()
        for each in group if len(group) > 1 else ():
            linked_at.setdefault(
                each, max(p[0].place for k, p in gathering.links.items() if k[0] == each)
            )
    return _findings(gathering, tables, sps)


def _is_one_array(
    gathering: Gathering, tables: list[Sightings], places: list[float], sps: Sequence[float]
) -> bool:
    """Half the streams share a clock, and the rest are too weak to read a header."""
    group = gathering.starts()
    firsts = [first.place for table in tables if (first := table.first)]
    is_most = 1 < len(group) == len(firsts) and 2 * len(group) >= len(tables)
    if not (is_most and min(places) > max(firsts) + 2 * _SPAN_SYMBOLS):
        return False
    return not any(each.has_own_clock for each in _findings(gathering, tables, sps))


def _findings(gathering: Gathering, tables: list[Sightings], sps: Sequence[float]) -> list[Finding]:
    starts, leader, found = gathering.starts(), gathering.leader(), []
    for number, table in enumerate(tables):
        if leader is None or number not in starts:
            found.append(Finding(None, None, False, bool(table.first)))
            continue
        start = starts[number] - starts[leader]
        ppm, differs = (0.0, False) if number == leader else _compared(tables[leader], table, start)
        found.append(Finding(start, ppm, differs or abs(start) * sps[number] > MAX_LAG, True))
    return found


def _compared(first: Sightings, second: Sightings, start: float) -> tuple[float | None, bool]:
    """The second's ppm against the first, and whether its rate or its carrier differs."""
    pairs: list[tuple[Sighting, Sighting]] = []
    for own in second:
        near = (
            each for each in first.alike(own.header) if abs(each.place - own.place - start) < 64
        )
        pairs += [(each, own) for each in near if is_same_frame(each, own)]
    if not pairs:
        return None, False
    rows = [
        (
            a.place,
            b.place - a.place,
            a.place_variance + b.place_variance,
            b.carrier + (a.carrier if a.inverted != b.inverted else -a.carrier),
            a.carrier_variance + b.carrier_variance,
        )
        for a, b in pairs
    ]
    times, lags, lag_variances, carriers, carrier_variances = np.array(rows).T
    least = _SIGNIFICANT * math.sqrt(np.mean(carrier_variances) / len(pairs))
    differs = abs(np.median(carriers)) > max(_SAME_CARRIER, least)
    spread = float(np.sum((times - times.mean()) ** 2))
    deviation = math.sqrt(np.mean(lag_variances) / spread) if spread else math.inf
    slope = float(np.sum((times - times.mean()) * lags) / spread) if spread else 0.0
    # A slip among the pairs would pass for a rate.
    is_straight = np.ptp(lags - slope * times) < 0.5
    differs |= is_straight and abs(slope) > max(_SIGNIFICANT * deviation, 1e-6)
    return 1e6 * slope if is_straight and deviation < 1e-6 else None, bool(differs)
