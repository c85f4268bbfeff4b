"""From received frames to the output file, and whether that is the file that was sent."""

import contextlib
import errno
import hashlib
import struct
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ..files import atomic_writer, data_output, is_output_stream
from ..link.formats import SEQUENCE_NUMBERS
from ..link.frames import Frame
from ..wording import counted
from .fragments import Joiner
from .transfer import PACKETS_BETWEEN, Announcement, Assembly

_MOST_FILES = 8
_RANGES_NAMED = 8
# How long a pipe waits for an announcement, before it takes the packets for a plain stream.
_HOLD_SECONDS = 2.0
_RECORD = struct.Struct(">HI")


def _precedes(earlier: int, later: int) -> bool:
    return 0 < (later - earlier) % SEQUENCE_NUMBERS <= SEQUENCE_NUMBERS // 2


def _worth(file: Assembly) -> tuple[bool, int]:
    return file.is_whole, sum(end - start for start, end in file.held)


class _Unplaced:
    """Packets that no announcement has placed yet, kept on disk."""

    def __init__(self, spool: IO[bytes]) -> None:
        self._spool, self.count, self._last_run, self._last = spool, 0, 0, 0
        self.since = 0.0

    def add(self, sequence: int, payload: bytes) -> None:
        if not self.count:
            self.since = time.monotonic()
        if not _precedes(self._last, sequence):
            self._last_run = self.count
        self._spool.write(_RECORD.pack(sequence, len(payload)) + payload)
        self.count, self._last = self.count + 1, sequence

    def packets(self) -> Iterator[tuple[int, bytes, bool]]:
        """Each one's sequence number and payload, and whether the numbers only rise from it on."""
        self._spool.seek(0)
        for place in range(self.count):
            sequence, length = _RECORD.unpack(self._spool.read(_RECORD.size))
            yield sequence, self._spool.read(length), place >= self._last_run

    def clear(self) -> None:
        self._spool.seek(0)
        self.count = self._last_run = 0


class Delivery:
    """Writes the good payloads in order, each once where announcements place them.

    Args:
        folder: for the parts that wait; None for the system's.
        is_pipe: the output's reader is waiting, so what cannot be repeated is written at once.

    Attributes:
        written: bytes so far.
    """

    def __init__(self, output: IO[bytes], folder: Path | None, is_pipe: bool) -> None:
        self._output, self._folder, self._is_pipe = output, folder, is_pipe
        self._spools = contextlib.ExitStack()
        self._unplaced, self._joiner = _Unplaced(self._spool()), Joiner()
        self._files: dict[bytes, Assembly] = {}
        self._current: Assembly | None = None
        self._last_step, self._unplaceable, self._given_up = -1, 0, 0
        self._is_streaming, self._unreadable = False, ""
        self._digest, self.written = hashlib.sha256(), 0

    @property
    def is_transfer(self) -> bool:
        return bool(self._files or self._unreadable)

    @property
    def is_whole(self) -> bool:
        return any(file.is_whole for file in self._files.values())

    def add(self, frame: Frame) -> None:
        if frame.kind == "transfer":
            self._announce(frame.content)
        elif payload := self._joiner.add(frame) if frame.kind == "fragment" else frame.payload:
            self._place(frame.sequence, payload)

    def tick(self) -> None:
        held = self._unplaced
        is_overdue = (
            held.count > 2 * PACKETS_BETWEEN or time.monotonic() - held.since > _HOLD_SECONDS
        )
        if self._is_pipe and not self._files and held.count and is_overdue:
            self._stream()
        self._output.flush()

    def finish(self) -> None:
        self._joiner.finish()
        with self._spools:
            if not self._files:
                self._stream()
                return
            for sequence, payload, _ in self._unplaced.packets():
                self._add(sequence, payload)
            if not self._is_streaming and (chosen := self._chosen()):
                chosen.copy(self._write)

    def save(self, path: Path) -> None:
        """Write what has come so far, and go on. An older file stays if nothing has."""
        with atomic_writer(path, keep_if_empty=not self.is_whole) as stream:
            if chosen := self._chosen():
                chosen.copy(stream.write)
            else:
                stream.writelines(payload for _, payload, _ in self._unplaced.packets())

    def close(self) -> None:
        self._spools.close()

    def stats(self) -> dict[str, Any] | None:
        """docs/transfers.md lists the fields."""
        if not (chosen := self._chosen()):
            return None
        length, digest = chosen.summary or (None, None)
        known = max((end for _, end in chosen.held), default=0) if length is None else length
        missing = chosen.held.gaps(known)
        return {
            "length": length,
            "sha256": digest and digest.hex(),
            "complete": chosen.is_whole,
            "received": known - sum(end - start for start, end in missing),
            "missing": [[start, end - 1] for start, end in missing],
        }

    def fault(self) -> str:
        """After `finish`: why the output may not be the file that was sent, or ""."""
        if not (chosen := self._chosen()):
            lost = self._joiner.dropped
            return self._unreadable or f"{counted(lost, 'split PDU')} came in part." * bool(lost)
        if (whole := sum(file.is_whole for file in self._files.values())) > 1:
            or_more = " or more" * bool(self._given_up)
            return f"{whole}{or_more} different files came, and the output is the first."
        if chosen.summary == (self.written, self._digest.digest()):
            return ""
        if chosen.is_whole:
            return "The pipe got packets before they could be put in order; write to a file."
        return self.shortfall()

    def shortfall(self) -> str:
        """Why no file is whole."""
        if not ((chosen := self._chosen()) and (stats := self.stats())):
            return self._unreadable or "No file was announced, so what came cannot be checked."
        ranges = [f"{first:,} to {last:,}" for first, last in stats["missing"][:_RANGES_NAMED]]
        if (more := len(stats["missing"]) - _RANGES_NAMED) > 0:
            ranges.append(f"{more:,} more ranges, which the statistics list")
        if chosen.summary is None:
            ranges.append("the end, whose length is unknown")
        if not ranges:
            return "Every byte came, but the file's hash fails. Is there a second sender?"
        return (
            f"The file is incomplete. Missing bytes: {'; '.join(ranges)}. With `repeat` at the "
            "sender, later passes fill such holes."
        )

    def notes(self) -> list[str]:
        others = len(self._files) + self._given_up - 1
        return [
            *[f"Left out: parts of {counted(others, 'other file')}."] * (others > 0),
            *[f"Left out: {counted(self._unplaceable, 'packet')} of no known file."]
            * (self._unplaceable > 0),
        ]

    def _spool(self) -> IO[bytes]:
        return self._spools.enter_context(tempfile.TemporaryFile(dir=self._folder))

    def _chosen(self) -> Assembly | None:
        """The first whole file, or else the one of which most has come."""
        whole = next((file for file in self._files.values() if file.is_whole), None)
        return whole or max(self._files.values(), key=_worth, default=None)

    def _announce(self, content: bytes | None) -> None:
        try:
            if content is None:
                raise ValueError("the frames with the file's length and hash were damaged")
            announcement = Announcement.of(content)
        except ValueError as error:
            self._unreadable = f"The output cannot be checked: {error}."
            return
        if self._is_pipe and announcement.summary is None and not self._files:
            self._stream()
        # The packets just before an announcement are its sender's, and the others the last one's.
        for sequence, payload, is_last_run in self._unplaced.packets():
            if not (is_last_run and _precedes(sequence, announcement.sequence)):
                self._add(sequence, payload)
        if announcement.identity not in self._files:
            self._make_room()
            self._files[announcement.identity] = Assembly(announcement, self._spool())
        self._current, self._last_step = self._files[announcement.identity], -1
        self._current.follow(announcement)
        for sequence, payload, is_last_run in self._unplaced.packets():
            if is_last_run and _precedes(sequence, announcement.sequence):
                self._add(sequence, payload)
        self._unplaced.clear()

    def _make_room(self) -> None:
        """Give up the file of which least has come, but not the one that would be written."""
        if len(self._files) < _MOST_FILES:
            return
        chosen = self._chosen()
        others = (key for key, file in self._files.items() if file is not chosen)
        self._given_up += 1
        self._files.pop(min(others, key=lambda key: _worth(self._files[key]))).close()

    def _place(self, sequence: int, payload: bytes) -> None:
        if self._is_streaming:
            self._write(payload)
        step = self._current.steps_to(sequence) if self._current else -1
        if not self._unplaced.count and self._last_step < step < PACKETS_BETWEEN:
            self._last_step = step
            self._add(sequence, payload)
        elif self._files or not self._is_streaming:
            # An announcement was lost, or the sender has started again. The next one tells which.
            self._unplaced.add(sequence, payload)

    def _add(self, sequence: int, payload: bytes) -> None:
        self._unplaceable += not (self._current and self._current.add(sequence, payload))

    def _stream(self) -> None:
        self._is_streaming = True
        for _, payload, _ in self._unplaced.packets():
            self._write(payload)
        self._unplaced.clear()

    def _write(self, data: bytes) -> None:
        self._output.write(data)
        self._digest.update(data)
        self.written += len(data)


@contextlib.contextmanager
def delivering(output: Path | None) -> Iterator[Delivery]:
    """A delivery into `output`, which keeps what has come even if receiving fails."""
    is_pipe = output is not None and is_output_stream(output)
    folder = output.resolve().parent if output and not is_pipe else None
    failure: Exception | None = None
    with _full_disk_named(output), data_output(output, keep_if_empty=True) as stream:
        delivery = Delivery(stream, folder, is_pipe)
        try:
            yield delivery
        except (OSError, ValueError) as error:
            failure = error
        delivery.finish()
        if failure and not delivery.written:
            raise failure
    if failure:
        with _full_disk_named(output):
            raise failure
    if delivery.is_whole and not delivery.written:
        # The file that was sent is empty.
        with data_output(output):
            pass


@contextlib.contextmanager
def _full_disk_named(output: Path | None) -> Iterator[None]:
    """The parts wait in files that have no names."""
    try:
        yield
    except OSError as error:
        if output and errno.errorcode.get(error.errno or 0) in ("ENOSPC", "EDQUOT", "EFBIG"):
            error.filename = error.filename or str(output)
        raise
