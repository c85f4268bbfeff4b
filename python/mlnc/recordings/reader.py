"""A recording of any kind, as a stream of (antennas, n) pieces."""

import contextlib
import copy
import math
from collections.abc import Iterator, Sequence
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..files import AnyPath
from . import lanes, plain_files, sigmf_files
from .formats import SampleFormat
from .layout import LAYOUTS, is_sequential, sequential_tracks
from .sigmf_metadata import START, Metadata, finite
from .tracks import Track, TrackReader, warn

_SAMPLES_AT_ONCE = 1 << 18


class Recording:
    """Files of samples, as one stream. Samples are read only as `pieces` is.

    The channels of all the files are the antennas, in order. SigMF files whose `core:offset` or
    `core:global_index` say that they follow one another are joined in time.

    Args:
        paths: SigMF, WAV, .npy, .npz, .mat, File Meta Sink or raw files. FILE:NAME picks an array.
        sample_format: of raw files, where the suffix does not name it. It overrides any header's.
        antennas: how many to expect. One raw file is then taken to hold them all.
        layout: of that file: "interleaved", or "sequential" for one channel after another. None
            tells them apart by the samples.

    Attributes:
        antennas: the number of channels.
        length: samples on each. A pipe's length is 0.
        sample_rate: in samples per second, from the metadata, or None.
        frequency: the centre frequency in hertz, or None.
        settings: the link's, from a recording that gr-mlnc made, or None.
        files: all that it is read from.
    """

    def __init__(
        self,
        paths: AnyPath | Sequence[AnyPath],
        sample_format: str | None = None,
        antennas: int | None = None,
        layout: str | None = None,
    ) -> None:
        self._format = SampleFormat(sample_format) if sample_format else None
        self._layout = checks.choice("layout", layout, LAYOUTS) if layout else None
        names: Sequence[Any] = paths if isinstance(paths, list | tuple) else [paths]
        self._channels = (
            checks.antennas(antennas) if antennas is not None and len(names) == 1 else 1
        )
        self.raw_tracks: list[Track] = []
        tracks = self._tracks_of([Path(name).expanduser() for name in names])
        self.files = list(dict.fromkeys(file for track in tracks for file in track.files))
        self._lanes = lanes.arranged(tracks, antennas)
        self.antennas = sum(lane.channels for lane in self._lanes)
        if antennas not in (None, self.antennas):
            held = f"{self.antennas} antenna{'s' * (self.antennas > 1)}"
            raise ValueError(f"the recording has {held}, not {antennas}")
        if self._layout and not (self.raw_tracks and self._channels > 1):
            warn("the layout has no effect: it is for one raw file, with the number of antennas")
        self._describe()

    def _describe(self) -> None:
        """From the lanes."""
        self.tracks = [track for lane in self._lanes for _, track in lane.parts]
        self.antennas = sum(lane.channels for lane in self._lanes)
        self.length = max(lane.length for lane in self._lanes)
        rates = [_rate_of([track for _, track in lane.parts]) for lane in self._lanes]
        self.sample_rate = next((each for each in rates if each), None)
        self.frequency = finite(self._lanes[0].parts[0][1].frequency)
        self.settings = next((track.settings for track in self.tracks if track.settings), None)

    def by_file(self) -> "list[Recording]":
        """The files that lie side by side, each as a recording of its own."""
        parts = [copy.copy(self) for _ in self._lanes]
        for part, lane in zip(parts, self._lanes, strict=True):
            part._lanes, part.raw_tracks = [lane], []
            part._describe()
        return parts

    def check_one_rate(self) -> None:
        """`pieces` needs it."""
        _rate_of(self.tracks)

    def _warn_if_unequal(self) -> None:
        shortest = min(self._lanes, key=lambda lane: lane.length)
        if shortest.length < self.length:
            (track := shortest.parts[-1][1]).warn(
                f"the files have unequal lengths: {track.name} ends at "
                f"{shortest.length:,} of {self.length:,} samples, and is filled with zeros. They "
                "are read as antennas, so join the parts of one recording first"
            )

    @property
    def description(self) -> Metadata:
        """The first channel's SigMF metadata, which a copy of the recording should keep."""
        merged = Metadata()
        for place, track in self._lanes[0].parts:
            if each := track.metadata:
                merged.fields = each.fields | merged.fields
                merged.captures += [c | {START: c[START] + place} for c in each.captures]
                merged.annotations += [a | {START: a[START] + place} for a in each.annotations]
                merged.has_more_annotations |= each.has_more_annotations
        return merged

    @property
    def start_time(self) -> float | None:
        """Of the first sample, in seconds since 1970, if SigMF metadata states it."""
        first = next(iter(self.description.captures), {})
        # Python 3.10 reads neither the zone's letter nor every number of decimals.
        whole, _, rest = str(first.get("core:datetime")).removesuffix("Z").partition(".")
        try:
            time = datetime.fromisoformat(whole).replace(tzinfo=timezone.utc).timestamp()
            return time + float(f"0.{rest}") - first[START] / (self.sample_rate or math.inf)
        except ValueError:
            return None

    @property
    def retunings(self) -> list[tuple[int, float]]:
        """Each sample at which the centre moves, and its hertz above the first from there on."""
        steps, last = [], self.frequency
        for place, track in self._lanes[0].parts:
            captures = track.metadata.captures if track.metadata else []
            tuned = [(each[START], each.get("core:frequency")) for each in captures]
            for start, frequency in [(0, track.frequency), *tuned]:
                if self.frequency and isinstance(frequency, int | float) and frequency != last:
                    steps.append((place + start, (last := frequency) - self.frequency))
        return steps

    @property
    def is_cut(self) -> bool:
        """After `pieces`: whether the headers show that every channel has lost its end."""
        return all(lane.parts[-1][1].is_cut for lane in self._lanes)

    def pieces(self) -> Iterator[tuple[np.ndarray, int]]:
        """Samples (antennas, n), each with the number of samples that were lost just before it."""
        self.check_one_rate()
        self._warn_if_unequal()
        gaps = {place: lost for lane in self._lanes for place, lost in lane.gaps.items()}
        ahead = sorted((place for place in gaps if place > 0), reverse=True)
        step, position = max(1024, _SAMPLES_AT_ONCE // self.antennas), 0
        with contextlib.ExitStack() as stack:
            # Several pipes must be read in step, and one need not wait for a whole piece.
            if len(self._lanes) == 1 and (first := self._lanes[0].parts[0][1]).runs[0].size is None:
                reader = TrackReader(first, stack.enter_context(first.open()))
                yield from ((piece.copy(), 0) for piece in reader.arrivals(step))
                return
            readers = [lanes.LaneReader(lane, stack) for lane in self._lanes]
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

    def _tracks_of(self, paths: list[Path]) -> list[Track]:
        tracks: list[Track] = []
        opened: set[Path] = set()
        for path in paths:
            entry = sigmf_files.entry_point(path)
            try:
                if entry is None or (self._format and path != entry and not entry.exists()):
                    # A File Meta Sink's two files may both be named, as by a wildcard.
                    if not (path.suffix == ".hdr" and path.with_suffix("") in paths):
                        tracks += plain_files.described_tracks(path, self._format) or self._raw(
                            path
                        )
                elif entry.resolve() not in opened:
                    opened.add(entry.resolve())
                    tracks += sigmf_files.tracks_of(entry, self._format)
            except ValueError as error:
                at_fault = entry or path
                cause = str(error).removeprefix(f"{at_fault.name} is ")
                raise ValueError(f"{at_fault}: {cause}") from None
        if not tracks:
            raise ValueError("the recording has no channels; name at least one file of samples")
        return tracks

    def _raw(self, path: Path) -> list[Track]:
        channels = self._channels
        track = plain_files.raw_track(path, self._format, channels)
        self.raw_tracks.append(track)
        sequential: bool | None = self._layout == "sequential"
        if channels > 1 and self._layout is None:
            sequential = is_sequential(track, channels)
            if sequential is not False:
                warn(
                    f"{path} {'seems to' if sequential else 'may'} hold its channels one after "
                    f"another, {'and is read so' if sequential else 'but is read as interleaved'}; "
                    "--layout sequential or --layout interleaved settles it"
                )
        return sequential_tracks(track, channels) if sequential else [track]


def _rate_of(tracks: list[Track]) -> float | None:
    rates = sorted({track.sample_rate for track in tracks if track.sample_rate})
    if len(rates) > 1 and rates[-1] > rates[0] * (1 + 1e-9):
        raise ValueError(f"the files have different sample rates: {rates}; resample them to one")
    return rates[0] if rates else None
