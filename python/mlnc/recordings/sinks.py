"""Files that grow, and that open at every moment: after a kill, or on a full disk."""

import contextlib
import hashlib
import json
import os
import tarfile
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import IO

import numpy as np

from ..files import atomic_writer, direct_writer, is_output_stream, write_text
from .formats import SampleFormat
from .sigmf_metadata import COLLECTION, DATA, META, VERSION

_NPY_HEADER_BYTES = 128
# Kept for metadata that grows, as by a capture for each overflow.
_SPARE_BYTES = 1 << 16
_BLOCK = tarfile.BLOCKSIZE


class RawSink:
    """Interleaved samples in a file, in a pipe, or on standard output for "-".

    Attributes:
        size: the bytes of samples that the file holds.
    """

    def __init__(self, path: Path, antennas: int, sample_format: SampleFormat) -> None:
        self._path, self._antennas, self._format = path, antennas, sample_format
        self._item_size = antennas * sample_format.size
        self._file, self._is_file = direct_writer(path, 0), not is_output_stream(path)
        self._start = self.size = 0

    def describe(self, metadata: bytes) -> None:
        """Keep metadata that stays true while samples are appended."""

    def append(self, raw: bytes) -> None:
        """If it fails, the whole samples that fitted stay."""
        written = 0
        try:
            while written < len(raw):
                written += self._file.write(memoryview(raw)[written:])
        except OSError as error:
            self.size += written - written % self._item_size
            if self._is_file:
                self._cut_back()
            raise OSError(error.errno, error.strerror, str(self._path)) from None
        self.size += written
        self._note_size()

    def complete(self, metadata: Iterable[bytes]) -> None:
        """Keep the final metadata. `describe` makes the sink take samples again."""
        if self._is_file:
            os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()

    def _note_size(self) -> None:
        """Bring any header up to date."""

    def _cut_back(self) -> None:
        self._file.truncate(self._file.seek(self._start + self.size))
        self._note_size()

    def _write_at(self, place: int, raw: bytes) -> None:
        here = self._file.tell()
        try:
            self._file.seek(place)
            while raw:
                raw = raw[self._file.write(raw) :]
        finally:
            self._file.seek(here)


class NpySink(RawSink):
    """Interleaved samples are (antennas, samples) in Fortran's order."""

    def describe(self, metadata: bytes) -> None:
        self._start = _NPY_HEADER_BYTES
        self._cut_back()

    def _note_size(self) -> None:
        order, length = "><"[self._format.name.endswith("le")], self.size // self._item_size
        shape = (length,) if self._antennas == 1 else (self._antennas, length)
        fields = {"descr": f"{order}c{self._format.size}", "fortran_order": True, "shape": shape}
        text = repr(fields).ljust(_NPY_HEADER_BYTES - 11) + "\n"
        magic = np.lib.format.magic(1, 0)
        self._write_at(0, magic + len(text).to_bytes(2, "little") + text.encode())


class PairSink(RawSink):
    """A SigMF dataset and its metadata file, and a collection if that is what the path names."""

    def __init__(self, path: Path, antennas: int, sample_format: SampleFormat) -> None:
        super().__init__(path.with_suffix(DATA), antennas, sample_format)
        self._collection = path if path.suffix == COLLECTION else None
        self._ballast: IO[bytes] | None = None

    def describe(self, metadata: bytes) -> None:
        self._store([metadata])
        if self._ballast is None:
            # Freed at the end, it leaves room for the last metadata on a full disk.
            self._ballast = tempfile.TemporaryFile(buffering=0, dir=self._path.parent)  # noqa: SIM115
            with contextlib.suppress(OSError):
                self._ballast.write(bytes(len(metadata) + _SPARE_BYTES))

    def complete(self, metadata: Iterable[bytes]) -> None:
        self._free_ballast()
        super().complete(metadata)
        self._store(metadata)

    def close(self) -> None:
        self._free_ballast()
        super().close()

    def _free_ballast(self) -> None:
        if self._ballast:
            self._ballast.close()
        self._ballast = None

    def _store(self, metadata: Iterable[bytes]) -> None:
        digest = hashlib.sha512()
        with atomic_writer(self._path.with_suffix(META)) as stream:
            for piece in metadata:
                stream.write(piece)
                digest.update(piece)
        if self._collection:
            streams = [{"name": self._path.stem, "hash": digest.hexdigest()}]
            document = {"collection": {"core:version": VERSION, "core:streams": streams}}
            write_text(self._collection, json.dumps(document, indent=4) + "\n")


class ArchiveSink(RawSink):
    """A SigMF archive: a tar file with the metadata so far, and then the dataset.

    The final metadata may be of any size, so it goes after the dataset. The first member then
    becomes a pax comment, which readers skip.
    """

    _room = 0

    def describe(self, metadata: bytes) -> None:
        if not self._room:
            self._room = _rounded_up(len(metadata) + _SPARE_BYTES)
            self._data_header = len(self._header(META, 0)) + self._room
            self._start = self._data_header + len(self._header(DATA, 0))
            self._file.seek(self._start)
        if len(metadata) <= self._room:
            self._described = metadata
        self._write_at(0, self._header(META, self._room) + self._described.ljust(self._room))
        self._file.truncate(self._start + self.size)
        self._note_size()

    def append(self, raw: bytes) -> None:
        before = self.size
        try:
            super().append(raw)
        except OSError:
            # The samples fitted, and the padding after them did not.
            if self.size == before + len(raw):
                self._cut_back()
            raise

    def complete(self, metadata: Iterable[bytes]) -> None:
        place = self._start + _rounded_up(self.size)
        start = end = place + len(self._header(META, 0))
        for piece in metadata:
            self._write_at(end, piece)
            end += len(piece)
        self._write_at(end, bytes(-end % _BLOCK + 2 * _BLOCK))
        self._write_at(place, self._header(META, end - start))
        comment = tarfile.TarInfo("pax_comment")
        comment.type, comment.size = tarfile.XHDTYPE, self._data_header - _BLOCK
        record = f"{comment.size} comment=".ljust(comment.size - 1) + "\n"
        self._write_at(0, comment.tobuf(tarfile.USTAR_FORMAT) + record.encode())
        super().complete(metadata)

    def _cut_back(self) -> None:
        """Give up the last samples for the padding that a tar member needs."""
        self.size -= self.size % _BLOCK
        self.size -= self.size % self._item_size
        self._file.truncate(self._start + _rounded_up(self.size))
        self._file.seek(self._start + self.size)
        self._write_at(self._data_header, self._header(DATA, self.size))

    def _note_size(self) -> None:
        self._write_at(self._start + self.size, bytes(-self.size % _BLOCK + 2 * _BLOCK))
        self._write_at(self._data_header, self._header(DATA, self.size))

    def _header(self, suffix: str, size: int) -> bytes:
        """GNU's format, whose headers keep their length past 8 GiB."""
        member = tarfile.TarInfo(f"{self._path.stem}/{self._path.stem}{suffix}")
        member.size, member.mtime = size, int(time.time())
        return member.tobuf(tarfile.GNU_FORMAT)


def _rounded_up(size: int) -> int:
    return size + -size % _BLOCK
