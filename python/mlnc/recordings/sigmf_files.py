"""Tracks of SigMF recordings, collections and archives."""

import functools
import itertools
import re
from pathlib import Path, PurePosixPath
from typing import Any

from .. import checks
from ..files import parse_json, too_large
from .archives import Archive, Folder
from .formats import SampleFormat
from .settings import Settings
from .sigmf_metadata import (
    ARCHIVES,
    COLLECTION,
    DATA,
    GLOBAL_INDEX,
    MAX_GLOBAL_BYTES,
    MAX_METADATA_BYTES,
    META,
    START,
    Metadata,
    count,
)
from .tracks import Run, Track, warn


def entry_point(path: Path) -> Path | None:
    """The file to open, if `path` names a SigMF recording by any of its files, or by their stem."""
    if path.name.endswith((META, COLLECTION, *ARCHIVES)):
        return path
    if path.suffix == DATA:
        return path.with_suffix(META)
    if not path.exists() and path.name:
        named = (path.with_name(path.name + suffix) for suffix in (META, COLLECTION, *ARCHIVES))
        return next((each for each in named if each.exists()), None)
    return None


def tracks_of(path: Path, sample_format: SampleFormat | None) -> list[Track]:
    """`sample_format` overrides the metadata's."""
    folder, names = Folder(), [PurePosixPath(path)]
    if path.name.endswith(ARCHIVES):
        folder = archive = Archive(path)
        names = [name for name in archive.sizes if name.suffix == COLLECTION][:1]
        names = names or sorted((n for n in archive.sizes if n.suffix == META), key=_natural)
        if not names:
            raise ValueError("the archive holds no SigMF metadata")
    elif path.suffix == META and not path.exists() and path.with_suffix(DATA).exists():
        raise ValueError("this metadata file is missing; to read the samples as raw, give --format")
    tracks = [track for name in names for track in _tracks_in(folder, name, sample_format)]
    for track in tracks:
        track.files.append(path)
    return tracks


def _natural(name: PurePosixPath) -> list[str]:
    return [part.zfill(20) for part in re.split(r"(\d+)", str(name))]


def _tracks_in(folder: Folder, name: PurePosixPath, given: SampleFormat | None) -> list[Track]:
    if (folder.size(name) or 0) > MAX_METADATA_BYTES:
        raise too_large(name.name, MAX_METADATA_BYTES)
    try:
        with folder.open(name) as stream:
            if name.suffix != COLLECTION:
                return [_track(folder, name, Metadata.read(stream, name.name), given)]
            document = parse_json(stream, name.name, MAX_GLOBAL_BYTES)
        streams = document["collection"]["core:streams"]
        members = [_member(folder, name.parent, stream) for stream in streams]
        return [track for member in members for track in _tracks_in(folder, member, given)]
    except KeyError as error:
        raise ValueError(f"{name.name} lacks the field {error}") from None
    except (TypeError, AttributeError, IndexError):
        raise ValueError(f"{name.name} does not have the layout of SigMF metadata") from None


def _member(folder: Folder, parent: PurePosixPath, stream: Any) -> PurePosixPath:
    """A collection names each recording in an object or, in older versions, in a pair."""
    stem = (stream["name"] if isinstance(stream, dict) else stream[0]).removesuffix(META)
    for candidate in (parent / (stem + META), parent / stem / (stem + META)):
        if folder.size(candidate) is not None:
            return candidate
    raise ValueError(f"its recording {checks.shown(stem + META)} is missing")


def _track(
    folder: Folder, name: PurePosixPath, metadata: Metadata, given: SampleFormat | None
) -> Track:
    fields, captures = metadata.fields, metadata.captures
    sample_format = _sample_format(name, fields, given)
    channels = checks.integer("core:num_channels", fields.get("core:num_channels", 1), 1, 4096)
    data = name.with_suffix(DATA)
    if "core:dataset" in fields:
        named = name.with_name(re.split(r"[/\\]", fields["core:dataset"])[-1])
        # A recording that was renamed still names its old dataset.
        data = data if folder.size(named) is None and folder.size(data) is not None else named
    if (size := folder.size(data)) is None:
        raise ValueError(f"its data file {data.name} is missing; put it beside the metadata")
    rate = fields.get("core:sample_rate") or metadata.first("core:sample_rate")
    rate = checks.sample_rate(rate) if rate else None
    offset = count(
        fields if "core:offset" in fields or not captures else captures[0], "core:offset"
    )
    # Some writers count captures from the file's start, and not from core:offset.
    first = offset * (bool(captures) and count(captures[0], START) >= offset)
    for entry in captures + metadata.annotations:
        entry[START] = (entry.get(START) or 0) - first
    runs = _runs(metadata, size, channels * sample_format.size)
    frequency, digest = metadata.first("core:frequency"), fields.get("core:sha512")
    track = Track(
        str(data),
        functools.partial(folder.open, data),
        sample_format,
        channels,
        runs,
        rate,
        frequency if isinstance(frequency, int | float) else None,
        _gaps(captures),
        Settings.from_fields(fields, rate),
        digest.lower() if isinstance(digest, str) and runs == [Run(0, size)] else None,
        files=[folder.file(name), folder.file(data)],
        metadata=metadata,
    )
    track.offset = offset
    if captures and GLOBAL_INDEX in captures[0]:
        track.global_index = count(captures[0], GLOBAL_INDEX) - captures[0][START]
    elif GLOBAL_INDEX in fields:
        track.global_index = count(fields, GLOBAL_INDEX)
    is_short = metadata.reach - offset > track.length
    # Our own annotations reach the last frame, so they tell a changed file from one that was cut.
    track.mismatch_is_cut = is_short or not track.settings
    if is_short:
        warn(
            f"{data} is cut off: it has {track.length:,} samples, and annotations up to "
            f"{metadata.reach:,}"
        )
    return track


def _sample_format(
    name: PurePosixPath, fields: dict[str, Any], given: SampleFormat | None
) -> SampleFormat:
    stated = fields.get("core:datatype")
    if given and stated and not given.name.startswith(str(stated).lower()):
        warn(f"{name.name} says {checks.shown(stated)}; it is read as {given.name}, as was asked")
    if not (given or stated):
        raise ValueError(f"{name.name} lacks the field 'core:datatype'; add it, or give --format")
    return given or SampleFormat(stated)


def _runs(metadata: Metadata, size: int, item_size: int) -> list[Run]:
    """The dataset without the headers of its captures and its trailing bytes."""
    runs, end = [], max(0, size - count(metadata.fields, "core:trailing_bytes"))
    place = skipped = 0
    for capture in metadata.captures:
        if header := count(capture, "core:header_bytes"):
            boundary = min(end, capture[START] * item_size + skipped)
            runs.append(Run(place, max(0, boundary - place)))
            place, skipped = min(end, boundary + header), skipped + header
    return [*runs, Run(place, end - place)]


def _gaps(captures: list[dict[str, Any]]) -> dict[int, int]:
    """A capture with no place in the radio's stream follows on from the one before."""
    lags = [(c[START], count(c, GLOBAL_INDEX) - c[START]) for c in captures if GLOBAL_INDEX in c]
    if lags and GLOBAL_INDEX not in captures[0]:
        lags.insert(0, (0, 0))
    steps = itertools.pairwise(lags)
    return {start: after - before for (_, before), (start, after) in steps if after != before}
