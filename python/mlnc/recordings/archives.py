"""The members of a SigMF archive, and the files of a folder, behind one interface."""

import contextlib
import gzip
import io
import lzma
import shutil
import tarfile
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ..files import too_large
from .sigmf_metadata import COLLECTION, MAX_METADATA_BYTES, META

_DAMAGE = (
    *(tarfile.TarError, zipfile.BadZipFile, gzip.BadGzipFile),
    *(lzma.LZMAError, zlib.error, EOFError),
)
_DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7": lzma.open}


class Folder:
    def size(self, name: PurePosixPath) -> int | None:
        return Path(name).stat().st_size if Path(name).is_file() else None

    def file(self, name: PurePosixPath) -> Path:
        """The file on disk that holds this member."""
        return Path(name)

    @contextlib.contextmanager
    def open(self, name: PurePosixPath) -> Iterator[IO[bytes]]:
        with Path(name).open("rb") as stream:
            yield stream


class Archive(Folder):
    """A tar file, which may be compressed, or a zip file.

    A compressed tar file can only be read from its start. So its metadata is copied out in the
    pass that lists it, and if it holds several datasets, they are copied out in one more pass.

    Attributes:
        sizes: of the members, by name.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as stream:
            start = stream.read(2)
        self._decompress = _DECOMPRESSORS.get(start)
        self._zip: zipfile.ZipFile | None = None
        self._copies: IO[bytes] | None = None
        self._members: dict[PurePosixPath, Any] = {}
        self._copied: dict[PurePosixPath, int] = {}
        self.sizes: dict[PurePosixPath, int] = {}
        with _damage_named():
            if path.suffix == ".zip":
                self._list_zip()
            else:
                self._list_tar()

    def size(self, name: PurePosixPath) -> int | None:
        return self.sizes.get(name)

    def file(self, name: PurePosixPath) -> Path:
        return self._path

    @contextlib.contextmanager
    def open(self, name: PurePosixPath) -> Iterator[IO[bytes]]:
        with _damage_named(), contextlib.ExitStack() as stack:
            if self._zip:
                yield stack.enter_context(self._zip.open(self._members[name]))
                return
            if self._decompress and name not in self._copied:
                self._copy_datasets()
            if self._copies and name in self._copied:
                stream, start = self._copies, self._copied[name]
            else:
                stream, start = stack.enter_context(self._tar()), self._members[name].offset_data
            yield io.BufferedReader(_Window(stream, start, self.sizes[name]))

    def _tar(self) -> IO[bytes]:
        return (self._decompress or open)(self._path, "rb")

    def _add(self, text: str, member: Any, size: int) -> PurePosixPath | None:
        """List a member. Return its name if it is metadata."""
        name = PurePosixPath(text)
        # macOS adds a "._" file beside each member.
        if name.name.startswith("._"):
            return None
        self._members[name], self.sizes[name] = member, size
        if name.suffix not in (META, COLLECTION):
            return None
        if size > MAX_METADATA_BYTES:
            raise too_large(name.name, MAX_METADATA_BYTES)
        return name

    def _list_zip(self) -> None:
        self._zip = zipfile.ZipFile(self._path)
        weakref.finalize(self, self._zip.close)
        for member in self._zip.infolist():
            self._add(member.filename, member, member.file_size)

    def _list_tar(self) -> None:
        with self._tar() as stream, tarfile.open(fileobj=stream, mode="r:") as archive:
            for member in archive:
                name = self._add(member.name, member, member.size) if member.isfile() else None
                if name and self._decompress:
                    self._copy(stream, name)

    def _copy_datasets(self) -> None:
        names = [name for name in self._members if name not in self._copied]
        if len(names) > 1:
            with self._tar() as stream:
                for name in sorted(names, key=lambda name: self._members[name].offset_data):
                    self._copy(stream, name)

    def _copy(self, stream: IO[bytes], name: PurePosixPath) -> None:
        if self._copies is None:
            self._copies = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._copies.close)
        place = self._copies.seek(0, io.SEEK_END)
        member = _Window(stream, self._members[name].offset_data, self.sizes[name])
        try:
            shutil.copyfileobj(member, self._copies, 1 << 20)
        except gzip.BadGzipFile:
            raise
        except OSError as error:
            raise ValueError(
                f"cannot unpack it in {tempfile.gettempdir()} ({error.strerror}); set TMPDIR to a "
                "folder with room, or decompress it first"
            ) from None
        self._copied[name] = place


class _Window(io.RawIOBase):
    """A part of a stream, which other windows may share."""

    def __init__(self, stream: IO[bytes], start: int, size: int) -> None:
        self._stream, self._start, self._size, self._place = stream, start, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self._size)[whence]
        return self._place

    def readinto(self, buffer: Any) -> int:
        self._stream.seek(self._start + self._place)
        raw = self._stream.read(max(0, min(len(buffer), self._size - self._place)))
        buffer[: len(raw)] = raw
        self._place += len(raw)
        return len(raw)


@contextlib.contextmanager
def _damage_named() -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        cause = str(error).partition("\n")[0]
        raise ValueError(f"the archive is cut off or damaged ({cause}); copy it again") from None
