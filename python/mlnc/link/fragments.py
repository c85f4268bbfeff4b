"""Splitting a PDU that is too long for one frame, and joining it. See docs/transfers.md."""

import struct
import zlib
from typing import Any

from .formats import MAX_PAYLOAD_BYTES

MAX_PDU_BYTES = 1 << 24

# The whole PDU's CRC-32, this fragment's place, and the number of fragments.
_PREFIX = struct.Struct(">IHH")
_ROOM = MAX_PAYLOAD_BYTES - _PREFIX.size


def split(data: bytes) -> list[bytes]:
    """The contents of the frames of kind "fragment" that carry `data`."""
    check, starts = zlib.crc32(data), range(0, len(data), _ROOM)
    return [
        _PREFIX.pack(check, place, len(starts)) + data[start : start + _ROOM]
        for place, start in enumerate(starts)
    ]


class Joiner:
    """Joins fragments that arrive in order.

    Attributes:
        dropped: PDUs of which some fragments came, but not all.
    """

    def __init__(self) -> None:
        self.dropped = 0
        self._pdu: tuple[int, int] | None = None
        self._parts: list[bytes] = []
        self._next_place = 0

    def add(self, frame: Any) -> bytes | None:
        """Take a `Frame` of kind "fragment". Return the PDU that it completes, if any."""
        content = frame.content
        if content is None or len(content) <= _PREFIX.size:
            return None
        check, place, count = _PREFIX.unpack_from(content)
        if (check, count) != self._pdu or place < self._next_place:
            self.finish()
            self._pdu = check, count
        self._next_place = place + 1
        if place == len(self._parts) and place * _ROOM < MAX_PDU_BYTES:
            self._parts.append(content[_PREFIX.size :])
        if len(self._parts) != count or zlib.crc32(data := b"".join(self._parts)) != check:
            return None
        self._pdu, self._parts = None, []
        return data

    def finish(self) -> None:
        """Give up the PDU in hand."""
        self.dropped += self._pdu is not None
        self._pdu, self._parts = None, []
