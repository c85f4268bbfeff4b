"""What a node sends to the hub: plain arrays. docs/nodes.md specifies the bytes."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

VERSION = 1
MAX_BYTES = 1 << 25
MAX_NAME_BYTES = 32
# A report's numbers start with these, each a sum over the node's antennas.
SUMS = ("noise", "noise_squared", "signal", "antennas", "snr", "carrier")

_MAGIC = b"MLNC"
_HEAD = struct.Struct(f"<4sHH{MAX_NAME_BYTES}sQQdII")
# A header, a place, and the counts of terms and of symbols.
_RECORD = struct.Struct("<QdII")
_SUM_COUNT, _POSITIVE = len(SUMS), np.arange(4)
_OUT_OF_RANGE = "it holds a number that is out of range"
_HAS_ENDED, _IS_LIVE = 1, 2
# Sums of 256 such numbers, and their squares, stay finite.
LARGEST = 1e15


class Report(NamedTuple):
    """One frame, as one node heard it."""

    # Its 48 bits.
    header: int
    # Its first symbol, in the node's symbols.
    place: float
    # float32: `SUMS`, then the weighted Gram terms of each block, if the node has the payload.
    numbers: np.ndarray
    # complex64: each antenna's symbols in turn, or none.
    symbols: np.ndarray

    @property
    def size(self) -> int:
        return _RECORD.size + self.numbers.nbytes + self.symbols.nbytes


class Message(NamedTuple):
    name: str
    # Drawn when the node starts; and the message's number since then.
    run: int
    serial: int
    # Every frame that starts before this symbol has been reported.
    progress: float
    antennas: int
    is_live: bool
    has_ended: bool
    reports: Sequence[Report]


ROOM_BYTES = MAX_BYTES - _HEAD.size
NO_SYMBOLS = np.empty(0, np.complex64)


def packed(message: Message) -> bytes:
    name, run, serial, progress, antennas, is_live, has_ended, reports = message
    flags = _HAS_ENDED * has_ended | _IS_LIVE * is_live
    head = _HEAD.pack(
        _MAGIC, VERSION, flags, name.encode(), run, serial, progress, antennas, len(reports)
    )
    rows = (_RECORD.pack(*n[:2], len(n.numbers) - _SUM_COUNT, len(n.symbols)) for n in reports)
    arrays = (
        array.astype(kind, copy=False).tobytes()
        for each in reports
        for array, kind in ((each.numbers, "<f4"), (each.symbols, "<c8"))
    )
    return b"".join([head, *rows, *arrays])


def unpacked(data: bytes) -> Message:
    """Raises a ValueError for anything that `packed` could not have made."""
    if not _HEAD.size <= len(data) <= MAX_BYTES or not data.startswith(_MAGIC):
        raise ValueError("it is no node's message")
    _, version, flags, name, run, serial, progress, antennas, count = _HEAD.unpack_from(data)
    if version != VERSION:
        raise ValueError(f"it has version {version}; give the hub and the nodes one release")
    name, start = name.rstrip(b"\0").decode(errors="replace"), _HEAD.size + count * _RECORD.size
    if start > len(data) or not (name.isprintable() and 1 <= antennas <= 256):
        raise ValueError("its heading is out of range")
    floats = np.frombuffer(data, "<f4", (len(data) - start) // 4, start)
    reports, starts, end = [], [], 0
    for header, place, terms, symbols in _RECORD.iter_unpack(data[_HEAD.size : start]):
        if header >> 48 or not abs(place) < LARGEST:
            raise ValueError(_OUT_OF_RANGE)
        first, middle = end, end + _SUM_COUNT + terms
        if (end := middle + 2 * symbols) > len(floats):
            break
        heard = floats[middle:end].view("<c8") if symbols else NO_SYMBOLS
        starts.append(first)
        reports.append(Report(header, place, floats[first:middle], heard))
    if start + 4 * end != len(data):
        raise ValueError("its length is not that of its reports")
    sums = floats[np.array(starts, int)[:, None] + _POSITIVE]
    if not (
        abs(progress) < LARGEST
        and -LARGEST <= floats.min(initial=0) <= floats.max(initial=0) <= LARGEST
        and sums.min(initial=1) > 0
        and (sums[:, SUMS.index("antennas")] == antennas).all()
    ):
        raise ValueError(_OUT_OF_RANGE)
    states = bool(flags & _IS_LIVE), bool(flags & _HAS_ENDED)
    return Message(name, run, serial, progress, antennas, *states, reports)
