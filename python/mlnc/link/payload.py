"""A payload's way to blocks and back: CRC, scrambler, code and rotations. See docs/frame.md."""

import math
import zlib

import numpy as np

from ..constellation.bitstream import scrambling_bytes
from ..constellation.value import Constellation
from .codes import CODES
from .codes.interface import Code, Demapper
from .formats import Header, training_boost
from .header import QPSK, TRAINING_SYMBOLS

CRC_BYTES = 4

# Primes, which start each sequence number far along the scrambling sequence from the last.
_SCRAMBLER_STRIDE, _ROTATION_STRIDE = 4099, 9001


def code_of(header: Header) -> Code:
    return CODES[header.format.codes[header.code]]


def block_count(header: Header, constellation: Constellation) -> int:
    return code_of(header).block_count(header.length + CRC_BYTES, constellation)


def powers(header: Header, symbols: int) -> tuple[float, float]:
    """Of the training, and of a payload of this many symbols. The frame's mean is 1."""
    boost = training_boost(header, 8 * (header.length + CRC_BYTES), symbols)
    payload = (TRAINING_SYMBOLS + symbols) / (boost * TRAINING_SYMBOLS + symbols)
    return boost * payload, payload


def to_labels(payload: bytes, header: Header, constellation: Constellation) -> np.ndarray:
    crc = zlib.crc32(payload, zlib.crc32(header.packed())).to_bytes(CRC_BYTES, "little")
    data = np.frombuffer(payload + crc, np.uint8) ^ _scrambling(header)
    return code_of(header).encode(data, constellation)


def to_symbols(labels: np.ndarray, header: Header, constellation: Constellation) -> np.ndarray:
    """Blocks (n, K) with mean power 1 per symbol, each rotated by a pseudo-random multiple of 90°.

    A non-coherent detector cannot see the rotations. Without them the signal would have spectral
    lines, which the receiver would take for interference.
    """
    phases = rotations(header, len(labels) + 1)[1:, None]
    return constellation.points.take(labels, axis=0) * (phases * math.sqrt(constellation.block_len))


def rotations(header: Header, count: int) -> np.ndarray:
    """The rotation of the whole frame, then those of its blocks."""
    return QPSK.take(scrambling_bytes(_ROTATION_STRIDE * header.sequence + 1, count) >> 6)


def decode(blocks: Demapper, header: Header, code: Code) -> tuple[bytes, np.ndarray, bool]:
    """The payload with its CRC; the labels before decoding; and whether the CRC holds."""
    scrambling, seed = _scrambling(header), zlib.crc32(header.packed())

    def is_intact(data: bytes) -> bool:
        return zlib.crc32(data[:-CRC_BYTES], seed) == int.from_bytes(data[-CRC_BYTES:], "little")

    found, labels = code.decode(
        blocks, len(scrambling), lambda guess: is_intact((guess ^ scrambling).tobytes())
    )
    data = (found ^ scrambling).tobytes()
    return data, labels, is_intact(data)


def _scrambling(header: Header) -> np.ndarray:
    return scrambling_bytes(_SCRAMBLER_STRIDE * header.sequence, header.length + CRC_BYTES)
