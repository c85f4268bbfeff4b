"""Tracks that follow one another in time, as the files of a split recording do."""

import contextlib
from collections.abc import Generator
from dataclasses import dataclass, field

import numpy as np

from .tracks import Track, TrackReader, warn


@dataclass
class Lane:
    """The same channels over the whole recording.

    Attributes:
        parts: each track, and the place of its first sample in the lane.
        gaps: for each sample before which some were lost, how many.
        end: the place of the next sample in the radio's stream.
    """

    channels: int
    parts: list[tuple[int, Track]] = field(default_factory=list)
    gaps: dict[int, int] = field(default_factory=dict)
    length: int = 0
    end: int = 0

    def append(self, track: Track, start: int) -> None:
        """`start` is its first sample's place in the radio's stream."""
        if not self.parts:
            self.length = start
        elif start != self.end:
            self.gaps[self.length] = start - self.end
        self.parts.append((self.length, track))
        self.gaps |= {self.length + place: lost for place, lost in track.gaps.items() if place > 0}
        self.length += track.length
        self.end = start + track.length + sum(track.gaps.values())


def arranged(tracks: list[Track], antennas: int | None) -> list[Lane]:
    """Tracks that overlap in the radio's stream are antennas, and the others follow on."""
    starts = [0] * len(tracks)
    for places in ([t.offset for t in tracks], _global_indices(tracks)):
        if None not in places and len(set(places)) > 1:
            starts = [place or 0 for place in places]
    starts = [start - min(starts) for start in starts] if any(starts) else starts
    lanes: list[Lane] = []
    for start, track in sorted(zip(starts, tracks, strict=True), key=lambda pair: pair[0]):
        ended = (each for each in lanes if each.channels == track.channels and each.end <= start)
        lane = min(ended, key=lambda each: each.end != start, default=None) if start else None
        if lane is None:
            lanes.append(lane := Lane(track.channels))
        elif start - lane.end > max(track.length, lane.length) and antennas is None:
            warn(
                f"{track.name} is taken to come {start - lane.end:,} samples after the file before "
                "it, by its index; if the files are antennas, give their number with --antennas"
            )
        lane.append(track, start)
    if len(lanes) < len(tracks) and antennas == sum(track.channels for track in tracks):
        warn("the files' indices say that they follow one another; they are taken as antennas")
        lanes = [Lane(track.channels) for track in tracks]
        for lane, track in zip(lanes, tracks, strict=True):
            lane.append(track, 0)
    order = {id(track): place for place, track in enumerate(tracks)}
    return sorted(lanes, key=lambda lane: order[id(lane.parts[0][1])])


def _global_indices(tracks: list[Track]) -> list[int | None]:
    """A first part may leave out its index of 0. It is known by a part that starts at its end."""
    indices = [track.global_index for track in tracks]
    stated = set(indices)
    return [
        0 if index is None and track.metadata and track.length in stated else index
        for index, track in zip(indices, tracks, strict=True)
    ]


class LaneReader:
    """Holds one file open at a time. A lane that starts late is led by zeros."""

    def __init__(self, lane: Lane, files: contextlib.ExitStack) -> None:
        self._channels, self._zeros = lane.channels, lane.parts[0][0]
        self._readers = self._opened(lane)
        files.callback(self._readers.close)
        self._reader = next(self._readers, None)

    def read(self, count: int) -> np.ndarray:
        """The next samples (channels, count); fewer only at the end."""
        parts = [np.zeros((self._channels, min(count, self._zeros)), np.complex64)]
        self._zeros -= parts[0].shape[1]
        while self._reader and (count := count - parts[-1].shape[1]):
            parts.append(self._reader.read(count))
            if parts[-1].shape[1] < count:
                self._reader = next(self._readers, None)
        parts = [part for part in parts if part.size] or parts
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    @staticmethod
    def _opened(lane: Lane) -> Generator[TrackReader, None, None]:
        for _, track in lane.parts:
            with track.open() as stream:
                yield TrackReader(track, stream)
