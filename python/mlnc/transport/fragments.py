"""Splitting a PDU that is too long for one frame, and joining it. See docs/transfers.md."""

import struct
import zlib
from dataclasses import dataclass
from typing import Any

from ..link.formats import MAX_PAYLOAD_BYTES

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


@dataclass
class _Pdu:
    check: int
    count: int
    parts: list[bytes]
    next_place: int = 0


class Joiner:
    """Joins each sender's fragments, which arrive in order.

    Attributes:
        dropped: PDUs of which some fragments came, but not all.
    """

    def __init__(self) -> None:
        self.dropped = 0
        self._pdus: dict[int | None, _Pdu] = {}

    def add(self, frame: Any) -> bytes | None:
        """Take a `Frame` of kind "fragment". Return the PDU that it completes, if any."""
        content = frame.content
        if content is None or len(content) <= _PREFIX.size:
            return None
        check, place, count = _PREFIX.unpack_from(content)
        pdu = self._pdus.get(frame.sender)
        if not pdu or (check, count) != (pdu.check, pdu.count) or place < pdu.next_place:
            self.dropped += pdu is not None
            pdu = self._pdus[frame.sender] = _Pdu(check, count, [])
        pdu.next_place = place + 1
        if place == len(pdu.parts) and place * _ROOM < MAX_PDU_BYTES:
            pdu.parts.append(content[_PREFIX.size :])
        if len(pdu.parts) != count or zlib.crc32(data := b"".join(pdu.parts)) != check:
            return None
        del self._pdus[frame.sender]
        return data

    def finish(self) -> None:
        """Give up the PDUs in hand."""
        self.dropped += len(self._pdus)
        self._pdus.clear()
