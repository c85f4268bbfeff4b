"""Messages in PMT's portable serial form, which one call of `pmt.deserialize_str` makes whole.

Built from PMT's own constructors, a PDU takes about twenty calls, and nearly as long as its frame
takes to decode. The tags are those of GNU Radio's pmt_serial_tags.h.
"""

import functools
import struct
from collections.abc import Sequence

import pmt

_INTEGER, _DOUBLE, _NIL, _PAIR, _DICT, _UNIFORM_VECTOR = 3, 4, 6, 7, 9, 10
_BYTES, _FLOATS = 0, 8

integer = functools.partial(struct.Struct(">Bi").pack, _INTEGER)
double = functools.partial(struct.Struct(">Bd").pack, _DOUBLE)


@functools.lru_cache(maxsize=1024)
def symbol(text: str) -> bytes:
    return pmt.serialize_str(pmt.intern(text))


def floats(values: Sequence[float]) -> bytes:
    return struct.pack(f">BBIB{len(values)}f", _UNIFORM_VECTOR, _FLOATS, len(values), 0, *values)


def dictionary(values: dict[str, bytes]) -> bytes:
    parts = [_key(name) + value for name, value in values.items()]
    return b"%b%c" % (b"".join(parts), _NIL)


def pdu(metadata: dict[str, bytes], data: bytes) -> bytes:
    vector = struct.pack(">BBIB", _UNIFORM_VECTOR, _BYTES, len(data), 0)
    return b"%c%b%b%b" % (_PAIR, dictionary(metadata), vector, data)


@functools.cache
def _key(name: str) -> bytes:
    return bytes([_DICT, _PAIR]) + symbol(name)
