"""Which device started first, and where the others lie against it."""

import collections
from collections.abc import Sequence

from .sightings import Ballot, Sighting, Sightings


class Gathering:
    """Links streams by the first frame that each two have in common.

    Attributes:
        links: by the two streams' numbers, that frame in each.
    """

    def __init__(self, streams: Sequence[Sightings]) -> None:
        self._streams = streams
        self._ballots: dict[tuple[int, int], Ballot] = collections.defaultdict(Ballot)
        self.links: dict[tuple[int, int], tuple[Sighting, Sighting]] = {}
        self._firsts: dict[int, float] = {}

    def add(self, stream: int, sighting: Sighting) -> None:
        """One that the stream's own table already has."""
        self._firsts.setdefault(stream, sighting.place)
        for other, theirs in enumerate(self._streams):
            if other == stream or (stream, other) in self.links:
                continue
            key = min(stream, other), max(stream, other)
            for alike in theirs.alike(sighting.header):
                both = (sighting, alike) if stream < other else (alike, sighting)
                if pair := self._ballots[key].cast(*both):
                    self.links[key], self.links[key[::-1]] = pair, pair[::-1]
                    break

    def is_whole(self) -> bool:
        return len(self.starts()) == len(self._streams)

    def starts(self) -> dict[int, float]:
        """For the largest group of linked streams: each one's start, in symbols, on one scale."""
        groups: list[dict[int, float]] = []
        for root in self._firsts:
            if not any(root in group for group in groups):
                groups.append(self._group_of(root))
        return max(groups, key=len, default={})

    def leader(self) -> int | None:
        """The stream in that group that heard the earliest frame."""
        starts = self.starts()
        # Two sightings of one frame differ by much less than a frame.
        return min(starts, key=lambda n: ((starts[n] + self._firsts[n]) // 64, n), default=None)

    def _group_of(self, root: int) -> dict[int, float]:
        starts, ahead = {root: 0.0}, [root]
        for one in ahead:
            for other in range(len(self._streams)):
                if other not in starts and (pair := self.links.get((one, other))):
                    starts[other] = starts[one] + pair[0].place - pair[1].place
                    ahead.append(other)
        return starts
