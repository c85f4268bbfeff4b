"""A recording of any kind, as a stream of (antennas, n) pieces."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..files import AnyPath
from . import plain_files, sigmf_files
from .formats import SampleFormat
from .tracks import Track, TrackReader, warn

_SAMPLES_AT_ONCE = 1 << 18


class Recording:
    """The channels of all the files, in order. Only metadata is read until `pieces` is.

    Args:
        paths: raw files, .npy files, or SigMF recordings, collections or archives.
        sample_format: of the raw files, where their suffix does not name it.
        antennas: how many to expect. One raw file is then taken to hold them all, interleaved.

    Attributes:
        antennas, length: the shape. A pipe's length is 0.
        sample_rate, frequency, settings: from the metadata, or None.
    """

    def __init__(
        self,
        paths: AnyPath | Sequence[AnyPath],
        sample_format: str | None = None,
        antennas: int | None = None,
    ) -> None:
        given = SampleFormat(sample_format) if sample_format else None
        self._tracks: list[Track] = []
        opened = set()
        names: Sequence[Any] = paths if isinstance(paths, list | tuple) else [paths]
        interleaved = checks.antennas(antennas) if antennas is not None and len(names) == 1 else 1
        for each in names:
            path = Path(each).expanduser()
            entry = sigmf_files.entry_point(path)
            try:
                if entry is None or (given and path != entry and not entry.exists()):
                    self._tracks += plain_files.tracks_of(path, given, interleaved)
                elif entry.resolve() not in opened:
                    opened.add(entry.resolve())
                    self._tracks += sigmf_files.tracks_of(entry)
            except ValueError as error:
                at_fault = entry or path
                cause = str(error).removeprefix(f"{at_fault.name} is ")
                raise ValueError(f"{at_fault}: {cause}") from None
        if not self._tracks:
            raise ValueError("the recording has no channels; name at least one file of samples")
        self.files = [*opened, *(Path(track.name) for track in self._tracks)]
        self.antennas = sum(track.channels for track in self._tracks)
        if antennas not in (None, self.antennas):
            held = f"{self.antennas} antenna{'s' * (self.antennas > 1)}"
            raise ValueError(f"the recording has {held}, not {antennas}")
        self.length = max(track.length for track in self._tracks)
        rates = sorted({track.sample_rate for track in self._tracks if track.sample_rate})
        if len(rates) > 1 and rates[-1] > rates[0] * (1 + 1e-9):
            raise ValueError(
                f"the files have different sample rates: {rates}; resample them to one"
            )
        self.sample_rate = rates[0] if rates else None
        self.frequency = self._tracks[0].frequency
        self.settings = next((track.settings for track in self._tracks if track.settings), None)
        shortest = min(self._tracks, key=lambda track: track.length)
        if shortest.length < self.length:
            warn(
                f"the files have unequal lengths: {shortest.name} has {shortest.length:,} of "
                f"{self.length:,} samples. They are taken to start together, and filled with zeros"
            )

    def pieces(self) -> Iterator[tuple[np.ndarray, int]]:
        """Samples (antennas, n), each with the number of samples that were lost just before it."""
        gaps = {place: lost for track in self._tracks for place, lost in track.gaps.items()}
        ahead = sorted((place for place in gaps if place > 0), reverse=True)
        step, position = max(1024, _SAMPLES_AT_ONCE // self.antennas), 0
        with contextlib.ExitStack() as stack:
            readers = [
                TrackReader(track, stack.enter_context(track.open())) for track in self._tracks
            ]
            while True:
                lost = gaps[ahead.pop()] if ahead and ahead[-1] == position else 0
                count = min(step, ahead[-1] - position) if ahead else step
                parts = [reader.read(count) for reader in readers]
                if not (count := max(part.shape[1] for part in parts)):
                    return
                piece, row = np.zeros((self.antennas, count), np.complex64), 0
                for part in parts:
                    piece[row : row + len(part), : part.shape[1]] = part
                    row += len(part)
                yield piece, lost
                position += count
