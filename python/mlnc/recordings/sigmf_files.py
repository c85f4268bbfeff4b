"""Tracks of SigMF recordings, collections and archives.

The sigmf library interprets the metadata. The samples are read here, as a stream.
"""

import contextlib
import functools
import importlib
import itertools
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from .. import checks
from ..files import parse_json
from .formats import SampleFormat
from .settings import Settings
from .tracks import Run, Track, warn

META, DATA, COLLECTION, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf-collection", ".sigmf"
ARCHIVES = (ARCHIVE, ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
# Three million of our annotations.
MAX_METADATA_BYTES = 1 << 30

_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError)


def library() -> Any:
    """The sigmf package, which other formats do without."""
    try:
        return importlib.import_module("sigmf")
    except ImportError:
        raise ValueError(f"SigMF needs its library: {checks.pip_command('sigmf')}") from None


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


def tracks_of(path: Path) -> list[Track]:
    if path.name.endswith(ARCHIVES):
        archive = _Archive(path)
        names = [name for name in archive.sizes if name.endswith(COLLECTION)][:1]
        names = names or sorted((n for n in archive.sizes if n.endswith(META)), key=_natural)
        if not names:
            raise ValueError("the archive holds no SigMF metadata")
        return [track for name in names for track in _tracks_in(archive, PurePosixPath(name))]
    if path.suffix == META and not path.exists() and path.with_suffix(DATA).exists():
        raise ValueError("this metadata file is missing; to read the samples as raw, give --format")
    return _tracks_in(_Folder(), PurePosixPath(path))


class _Folder:
    def size(self, name: PurePosixPath) -> int | None:
        return Path(name).stat().st_size if Path(name).is_file() else None

    @contextlib.contextmanager
    def open(self, name: PurePosixPath) -> Iterator[IO[bytes]]:
        with Path(name).open("rb") as stream:
            yield stream


class _Archive(_Folder):
    """Members are read where they lie; nothing is unpacked to disk."""

    def __init__(self, path: Path) -> None:
        self._path, self._is_zip = path, path.suffix == ".zip"
        with self._opened() as archive:
            if self._is_zip:
                members = {m.filename: (m, m.file_size) for m in archive.infolist()}
            else:
                members = {m.name: (m, m.size) for m in archive if m.isfile()}
        # macOS adds a "._" file beside each member.
        paths = {PurePosixPath(name): member for name, member in members.items()}
        paths = {name: member for name, member in paths.items() if not name.name.startswith("._")}
        self._members = {name: member for name, (member, _) in paths.items()}
        self.sizes = {str(name): size for name, (_, size) in paths.items()}

    def size(self, name: PurePosixPath) -> int | None:
        return self.sizes.get(str(name))

    @contextlib.contextmanager
    def open(self, name: PurePosixPath) -> Iterator[IO[bytes]]:
        with self._opened() as archive:
            yield (archive.open if self._is_zip else archive.extractfile)(self._members[name])

    @contextlib.contextmanager
    def _opened(self) -> Iterator[Any]:
        try:
            with (zipfile.ZipFile if self._is_zip else tarfile.open)(self._path) as archive:
                yield archive
        except _DAMAGE as error:
            cause = str(error).splitlines()[0]
            raise ValueError(
                f"the archive is cut off or damaged ({cause}); copy it again"
            ) from None


def _natural(name: str) -> tuple[int, str]:
    return len(name), name


def _tracks_in(folder: _Folder, name: PurePosixPath) -> list[Track]:
    reach = 0

    def without_annotations(entry: dict[str, Any]) -> Any:
        """A long recording has millions, and only their reach is of use."""
        nonlocal reach
        start, count = entry.get("core:sample_start"), entry.get("core:sample_count")
        if isinstance(start, int) and isinstance(count, int):
            reach = max(reach, start + count)
            if "core:label" in entry:
                return None
        return entry

    with folder.open(name) as stream:
        document = parse_json(stream, name.name, MAX_METADATA_BYTES, without_annotations)
    try:
        if name.suffix == COLLECTION:
            streams = document["collection"]["core:streams"]
            members = [_member(folder, name.parent, stream) for stream in streams]
            return [track for member in members for track in _tracks_in(folder, member)]
        metadata = {"global": dict(document["global"]), "captures": document.get("captures") or []}
        return [_track(folder, name, library().SigMFFile(metadata | {"annotations": []}), reach)]
    except KeyError as error:
        raise ValueError(f"{name.name} lacks the field {error}") from None
    except (TypeError, AttributeError, IndexError):
        raise ValueError(f"{name.name} does not have the layout of SigMF metadata") from None


def _member(folder: _Folder, parent: PurePosixPath, stream: Any) -> PurePosixPath:
    """A collection names each recording in an object or, in older versions, in a pair."""
    stem = (stream["name"] if isinstance(stream, dict) else stream[0]).removesuffix(META)
    for candidate in (parent / (stem + META), parent / stem / (stem + META)):
        if folder.size(candidate) is not None:
            return candidate
    raise ValueError(f"its recording {checks.shown(stem + META)} is missing")


def _track(folder: _Folder, name: PurePosixPath, recording: Any, reach: int) -> Track:
    fields = recording.get_global_info()
    sample_format = SampleFormat(fields["core:datatype"])
    channels = checks.integer("core:num_channels", fields.get("core:num_channels", 1), 1, 4096)
    data = name.with_suffix(DATA)
    if fields.get("core:dataset"):
        data = name.with_name(PurePosixPath(fields["core:dataset"]).name)
    if (size := folder.size(data)) is None:
        raise ValueError(f"its data file {data.name} is missing; put it beside the metadata")
    rate = fields.get("core:sample_rate")
    rate = checks.sample_rate(rate) if rate else None
    first = _count(fields, "core:offset")
    captures = sorted(recording.get_captures(), key=lambda each: _count(each, "core:sample_start"))
    starts = [_count(capture, "core:sample_start") for capture in captures]
    # Some writers count captures from the file's start, and not from core:offset.
    first *= bool(starts) and starts[0] >= first
    runs, skipped, end = [], 0, max(0, size - _count(fields, "core:trailing_bytes"))
    place = 0
    for start, capture in zip(starts, captures, strict=True):
        if header := _count(capture, "core:header_bytes"):
            boundary = min(end, (start - first) * channels * sample_format.size + skipped)
            runs.append(Run(place, max(0, boundary - place)))
            place, skipped = min(end, boundary + header), skipped + header
    runs.append(Run(place, end - place))
    # A capture with no place in the radio's stream follows on from the one before.
    lags: list[int] = []
    for start, capture in zip(starts, captures, strict=True):
        known = "core:global_index" in capture
        lags.append(_count(capture, "core:global_index") - start if known else [0, *lags[-1:]][-1])
    steps = zip(starts[1:], itertools.pairwise(lags), strict=True)
    frequency = captures[0].get("core:frequency") if captures else None
    digest = fields.get("core:sha512") if runs == [Run(0, size)] else None
    track = Track(
        str(data),
        functools.partial(folder.open, data),
        sample_format,
        channels,
        runs,
        rate,
        frequency if isinstance(frequency, int | float) else None,
        {start - first: after - before for start, (before, after) in steps if after != before},
        Settings.from_fields(fields, rate),
        digest.lower() if isinstance(digest, str) else None,
    )
    if reach - first > track.length:
        warn(f"{data} is cut off: it has {track.length:,} samples, and annotations up to {reach:,}")
    return track


def _count(fields: dict[str, Any], name: str) -> int:
    return checks.integer(name, fields.get(name) or 0, 0, 2**63)
