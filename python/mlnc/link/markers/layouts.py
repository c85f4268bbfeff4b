"""What a marker says, and where the symbols that it announces lie. docs/frame.md specifies it."""

import functools
import struct
from typing import NamedTuple

from ...constellation.value import Constellation
from .. import payload
from ..codes import CODES
from ..formats import FORMATS, MAX_PAYLOAD_BYTES, SEQUENCE_NUMBERS, header_of
from ..header import TRAINING_SYMBOLS

MARKER_CODE = "polar-1/2"
MAX_PERIOD = 1 << 20
_FORMAT = FORMATS[3]
_SLOTS, _STREAM = struct.Struct(">HHHIBB"), struct.Struct(">IHB")


@functools.lru_cache(maxsize=256)
def marker_symbols(constellation: Constellation, kind: str) -> int:
    size = (_SLOTS if kind == "slots" else _STREAM).size
    header = header_of(constellation, size, MARKER_CODE, kind, None, 0)
    return TRAINING_SYMBOLS + payload.symbol_count(header, constellation)


class SlotLayout(NamedTuple):
    """A run: a marker, and at once the `slots`, `period` symbols apart."""

    # The number of the next packet.
    sequence: int
    size: int
    slots: int
    period: int
    fec: str
    # Another run follows on the same grid.
    continues: bool

    def packed(self) -> bytes:
        numbers = self.sequence % SEQUENCE_NUMBERS, *self[1:4]
        return _SLOTS.pack(*numbers, _FORMAT.codes.index(self.fec), self.continues)

    @classmethod
    def of(cls, data: bytes) -> "SlotLayout | None":
        """None for one that a later release has made."""
        if len(data) != _SLOTS.size:
            return None
        sequence, size, count, period, code, flags = _SLOTS.unpack(data)
        is_known = 1 <= size <= MAX_PAYLOAD_BYTES and code < len(_FORMAT.codes) and flags < 2
        if not (is_known and count and period <= MAX_PERIOD and _FORMAT.codes[code] in CODES):
            return None
        return cls(sequence, size, count, period, _FORMAT.codes[code], bool(flags))


def skipped_slots(marker: int, length: int, period: int) -> int:
    """Those in whose place a marker goes, so that the rest stay on their grid. All in symbols."""
    return max(0, -(-(marker + length - period) // period))


class StreamLayout(NamedTuple):
    """A run: a marker, and at once `octets` times eight blocks, which end on a byte."""

    # The runs before it, modulo 2³².
    number: int
    octets: int
    is_scrambled: bool

    def packed(self) -> bytes:
        return _STREAM.pack(self.number % (1 << 32), self.octets, self.is_scrambled)

    @classmethod
    def of(cls, data: bytes) -> "StreamLayout | None":
        number, octets, flags = _STREAM.unpack(data) if len(data) == _STREAM.size else (0, 0, 0)
        return cls(number, octets, bool(flags)) if octets and flags < 2 else None
