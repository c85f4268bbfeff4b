"""Several files as the recordings of radios that share no clock."""

import contextlib
import heapq
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .. import kernels
from ..constellation.value import Constellation
from ..interruption import Guard
from ..link.catalogue import Catalogue
from ..link.devices.scout import Scout
from ..link.devices.survey import Finding, survey
from ..link.transmitter import MAX_SPS, MIN_SPS
from ..recordings.reader import Recording
from .several import Several
from .sources import FileSource, Pieces, Source


def side_by_side(
    whole: FileSource, constellations: Sequence[Constellation], is_as_kept: bool
) -> Source:
    """The files as devices if their frames or their metadata show that they are; else `whole`.

    Args:
        is_as_kept: a file of ours is read with the settings that it holds.
    """
    parts = whole.recording.by_file()
    if len(parts) == 1 or not all(part.length for part in parts):
        return whole
    members = [_member(whole, part, is_as_kept) for part in parts]
    catalogue, hints = Catalogue(constellations, "steady", "auto", None), _stated_starts(members)
    findings = _surveyed(whole, parts, is_as_kept, catalogue, hints)
    if any(hints) and any(each.has_frames and each.start is None for each in findings):
        findings = _surveyed(whole, parts, is_as_kept, catalogue, [0] * len(parts))
    is_alike = all(
        abs(each.sps / whole.sps - 1) < 1e-9 and abs(each.offset - whole.offset) < 1e-3
        for each in members
    )
    # One recorder's files are equally long, and each antenna may hear another sender best.
    is_unmatched = any(each.has_frames and each.start is None for each in findings)
    is_apart = is_unmatched and len({part.length for part in parts}) > 1
    is_apart |= any(each.has_own_clock for each in findings)
    if is_alike and not is_apart:
        return whole
    return DeviceFiles(
        whole.recording, [_member(whole, part, is_as_kept) for part in parts], findings
    )


def _stated_starts(members: list[FileSource]) -> list[float]:
    """In symbols from the first file's, by SigMF's times. All are 0 unless every file has one."""
    times = [each.recording.start_time for each in members]
    symbol_rate = (members[0].rate or 0) / members[0].sps
    known = [each for each in times if each is not None]
    return (
        [(each - known[0]) * symbol_rate for each in known] if known == times else [0] * len(times)
    )


def _surveyed(
    whole: FileSource,
    parts: list[Recording],
    is_as_kept: bool,
    catalogue: Catalogue,
    hints: Sequence[float],
) -> list[Finding]:
    members = [_member(whole, part, is_as_kept) for part in parts]
    scouts = [
        Scout(each.antennas, each.sps, each.offset / each.sps, catalogue, kernels.select())
        for each in members
    ]
    with contextlib.ExitStack() as files:
        streams = [files.enter_context(contextlib.closing(_samples(each))) for each in members]
        return survey(streams, scouts, [each.sps for each in members], hints)


def _member(whole: FileSource, part: Recording, is_as_kept: bool) -> FileSource:
    """With the symbol rate and the signal's frequency that the first file has."""
    first, sps, offset, rate = whole.recording, whole.sps, whole.offset, whole.rate
    if part.sample_rate and first.sample_rate and rate:
        ratio = part.sample_rate / first.sample_rate
        sps, rate = sps * ratio, rate * ratio
    if part.frequency and first.frequency and rate:
        moved = offset + (first.frequency - part.frequency) / rate * sps
        # Otherwise the two are behind different converters, and are taken to be tuned alike.
        offset = moved if abs(moved) < sps / 2 else offset
    if is_as_kept and part.settings:
        sps, offset = part.settings.sps, part.settings.offset
    if not MIN_SPS <= sps <= MAX_SPS:
        raise ValueError(
            f"the files have different sample rates, and {part.tracks[0].name} would have "
            f"{sps:.4g} samples per symbol; it must have 1.6 to 256"
        )
    return FileSource(part, sps, offset, rate, None)


def _samples(member: FileSource) -> Any:
    for samples, lost in member.recording.pieces():
        # A short gap is filled, so that the places on either side of it agree.
        if 0 < lost < samples.shape[1]:
            yield np.zeros((len(samples), lost), np.complex64)
        yield member.steadied(samples)


class DeviceFiles(Several):
    """Gives the files' pieces in the order in which they were on the air."""

    def __init__(
        self, whole: Recording, members: list[FileSource], findings: list[Finding]
    ) -> None:
        super().__init__(members)
        self.recording, self._files, self._findings = whole, members, findings

    def layout(self) -> dict[str, Any]:
        return super().layout() | {"device_ppm": [each.ppm for each in self._findings]}

    def _pieces(self, guard: Guard) -> Pieces:
        timed = heapq.merge(*map(self._timed, range(len(self._files))), key=lambda each: each[0])
        return guard.until_interrupted(piece for _, piece in timed)

    def _timed(self, number: int) -> Iterator[tuple[float, tuple[np.ndarray, int, int]]]:
        member, start = self._files[number], self._findings[number].start
        # One that cannot be joined ends at once, so that the array does not wait for it.
        time = -np.inf if start is None else start
        for samples, lost in () if start is None else member.recording.pieces():
            time += max(lost, 0) / member.sps
            yield time, (samples, lost, number)
            time += samples.shape[1] / member.sps
        yield time, self._ending(number)

    def _name(self, number: int) -> str:
        return self._files[number].recording.tracks[0].name

    def _has_frames(self, number: int, counts: dict[str, Any]) -> bool:
        return self._findings[number].has_frames
