"""SDRangel's .sdriq files: a header of 32 bytes, then the samples."""

import struct
import zlib
from pathlib import Path

from .formats import SampleFormat
from .tracks import Run, Track, opener

# The sample rate, the centre, a time, the bits of I and of Q, a filler, and a CRC-32 of those.
_HEADER = struct.Struct("<IQQIII")


def is_sdriq(start: bytes) -> bool:
    if len(start) < _HEADER.size:
        return False
    *_, bits, _, crc = _HEADER.unpack_from(start)
    return bits in (16, 24) and crc == zlib.crc32(start[: _HEADER.size - 4])


def track_of(path: Path, start: bytes, given: SampleFormat | None) -> Track:
    rate, frequency, _, bits, _, _ = _HEADER.unpack_from(start)
    # 24 bits lie in the low end of 32, so they read 48 dB low.
    sample_format = given or SampleFormat("ci16" if bits == 16 else "ci32")
    runs = [Run(_HEADER.size, path.stat().st_size - _HEADER.size)]
    described = rate or None, float(frequency) or None
    return Track(str(path), opener(path), sample_format, 1, runs, *described, files=[path])
