"""Carrying a file in packets, so that the receiver knows when it has it. See docs/transfers.md."""

import bisect
import hashlib
import itertools
import os
import secrets
import stat
import struct
from collections.abc import Callable, Iterator
from typing import IO, NamedTuple

from ..link.formats import MAX_PAYLOAD_BYTES, SEQUENCE_NUMBERS

VERSION = 1
MAX_BYTES = 1 << 40
# With 48-byte packets and no code, announcements then take 4% of the airtime.
PACKETS_BETWEEN = 64

_LAYOUT = struct.Struct(">B8sHHQ")
_SUMMARY = struct.Struct(">Q32s")
_COPIES_AT_ENDS = 2
_CHUNK = 1 << 20


class Summary(NamedTuple):
    length: int
    sha256: bytes


class Announcement(NamedTuple):
    """The content of a frame of kind "transfer"."""

    # Tells one file from another.
    identity: bytes
    packet_size: int
    # The next packet's sequence number, and its place in the file, counted in packets.
    sequence: int
    place: int
    # None until a pipe has ended.
    summary: Summary | None

    def packed(self) -> bytes:
        ending = _SUMMARY.pack(*self.summary) if self.summary else b""
        return _LAYOUT.pack(VERSION, *self[:4]) + ending

    @classmethod
    def of(cls, content: bytes) -> "Announcement":
        if content[0] > VERSION:
            raise ValueError(f"a transfer has version {content[0]}; upgrade gr-mlnc")
        if len(content) not in (_LAYOUT.size, _LAYOUT.size + _SUMMARY.size):
            raise ValueError("a transfer's announcement is malformed")
        _, identity, size, sequence, place = _LAYOUT.unpack_from(content)
        ending = content[_LAYOUT.size :]
        summary = Summary(*_SUMMARY.unpack(ending)) if ending else None
        longest = max(place * size, summary.length if summary else 0)
        if not 1 <= size <= MAX_PAYLOAD_BYTES or longest > MAX_BYTES + size:
            raise ValueError("a transfer's announcement is out of range")
        return cls(identity, size, sequence, place, summary)


def is_file(stream: IO[bytes]) -> bool:
    """Whether it can be read twice, unlike a pipe or a device."""
    return stat.S_ISREG(os.fstat(stream.fileno()).st_mode)


def summary_of(stream: IO[bytes]) -> Summary:
    """Of the rest of a file."""
    digest, length = hashlib.sha256(), 0
    while chunk := stream.read(_CHUNK):
        digest.update(chunk)
        length += len(chunk)
    return Summary(length, digest.digest())


def frames_of(
    stream: IO[bytes], packet_size: int, passes: int | None = 1
) -> Iterator[tuple[str, bytes]]:
    """The kind and content of each frame that carries a file, for sequence numbers from 0.

    `passes` is None for no end. A pipe can have only one.
    """
    start = stream.tell() if is_file(stream) else None
    summary = None if start is None else summary_of(stream)
    identity = summary.sha256[:8] if summary else secrets.token_bytes(8)
    sequence = 0

    def announced(place: int, copies: int) -> list[tuple[str, bytes]]:
        content = Announcement(identity, packet_size, sequence, place, summary).packed()
        return [("transfer", content)] * copies

    for _ in itertools.islice(itertools.count(), passes):
        if start is not None:
            stream.seek(start)
        digest, length, place = hashlib.sha256(), 0, 0
        yield from announced(0, _COPIES_AT_ENDS)
        while payload := stream.read(packet_size):
            if place and place % PACKETS_BETWEEN == 0:
                yield from announced(place, 1)
            yield "data", payload
            digest.update(payload)
            length, place = length + len(payload), place + 1
            sequence = (sequence + 1) % SEQUENCE_NUMBERS
            if length > MAX_BYTES:
                raise ValueError("a transfer may have 1 TiB at most; split the file")
        if summary not in (None, (length, digest.digest())):
            raise ValueError("the input changed while it was being sent; send it again")
        summary = Summary(length, digest.digest())
        yield from announced(place, _COPIES_AT_ENDS)


class Ranges:
    """A set of bytes, as ranges that exclude their ends."""

    def __init__(self) -> None:
        self._edges: list[int] = []

    def add(self, start: int, end: int) -> None:
        first, last = bisect.bisect_left(self._edges, start), bisect.bisect_right(self._edges, end)
        self._edges[first:last] = [start] * (first % 2 == 0) + [end] * (last % 2 == 0)

    def __iter__(self) -> Iterator[tuple[int, int]]:
        return zip(self._edges[::2], self._edges[1::2], strict=True)

    def covers(self, start: int, end: int) -> bool:
        place = bisect.bisect_right(self._edges, start)
        return start >= end or (place % 2 == 1 and end <= self._edges[place])

    def gaps(self, length: int) -> list[tuple[int, int]]:
        edges = [0, *(min(edge, length) for edge in self._edges), length]
        return [pair for pair in zip(edges[::2], edges[1::2], strict=True) if pair[0] < pair[1]]


class Assembly:
    """One file, put together in `spool` from the packets of any number of passes.

    Attributes:
        is_whole: every byte has come, and the hash holds.
        failed_hashes: how often every byte had come, and the hash failed.
    """

    def __init__(self, announcement: Announcement, spool: IO[bytes]) -> None:
        self._spool, self.held = spool, Ranges()
        # What has come since a hash last failed.
        self._fresh = self.held
        self.summary: Summary | None = None
        self.is_whole, self.failed_hashes = False, 0
        self.follow(announcement)

    def follow(self, announcement: Announcement) -> None:
        self.anchor = announcement
        self.summary = self.summary or announcement.summary
        self._verify()

    def steps_to(self, sequence: int) -> int:
        """From the last announcement to the nearest packet with this number; negative if before."""
        half = SEQUENCE_NUMBERS // 2
        return (sequence - self.anchor.sequence + half) % SEQUENCE_NUMBERS - half

    def add(self, sequence: int, payload: bytes) -> bool:
        """Put a packet in its place. Return whether it can be part of this file."""
        size, place = self.anchor.packet_size, self.anchor.place + self.steps_to(sequence)
        expected = min(size, len(payload))
        if self.summary:
            # Sequence numbers run on from one pass into the next.
            place %= max(1, -(-self.summary.length // size))
            expected = min(size, self.summary.length - place * size)
        if place < 0 or len(payload) != expected:
            return False
        span = place * size, place * size + expected
        if not self._fresh.covers(*span):
            self._spool.seek(span[0])
            self._spool.write(payload)
            self.held.add(*span)
            self._fresh.add(*span)
            self._verify()
        return True

    def copy(self, write: Callable[[bytes], object]) -> None:
        """Write what has come, in order."""
        for start, end in self.held:
            self._spool.seek(start)
            for place in range(start, end, _CHUNK):
                write(self._spool.read(min(_CHUNK, end - place)))

    def close(self) -> None:
        self._spool.close()

    def _verify(self) -> None:
        if self.is_whole or not self.summary or not self._fresh.covers(0, self.summary.length):
            return
        self._spool.seek(0)
        self.is_whole = summary_of(self._spool) == self.summary
        if not self.is_whole:
            # Some packet was another sender's. Later passes overwrite them all.
            self.failed_hashes += 1
            self._fresh = Ranges()
