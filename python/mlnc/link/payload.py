"""A payload's way to labels and back: CRC, scrambler, code, interleaver. See docs/frame.md."""

import functools
import math
import zlib
from collections.abc import Callable

import numpy as np

from ..constellation.bitstream import scrambling_bytes
from ..constellation.labels import label_bits, labels_from_bits
from ..constellation.value import Constellation
from .header import QUARTER_TURNS, Header

# Soft bits of a terminated codeword in, positive for 1; its data bits out.
Viterbi = Callable[[np.ndarray], np.ndarray]

# The constraint-length-7 code of CCSDS and 802.11. Bit i multiplies the input delayed by i.
POLYNOMIALS = (109, 79)
TAIL_BITS = 6
CRC_BYTES = 4

# Primes, which start each sequence number far along the scrambling sequence from the last.
_SCRAMBLER_STRIDE, _TURN_STRIDE = 4099, 9001


def block_count(header: Header, bits: int) -> int:
    data_bits = 8 * (header.length + CRC_BYTES)
    return -(-(2 * (data_bits + TAIL_BITS) if header.code else data_bits) // bits)


def to_labels(payload: bytes, header: Header, bits: int) -> np.ndarray:
    stream = np.unpackbits(
        _scrambled(np.frombuffer(payload + _crc(payload, header), np.uint8), header)
    )
    if header.code:
        stream = _encoded(stream)
    padded = np.zeros(block_count(header, bits) * bits, np.uint8)
    padded[: len(stream)] = stream
    return labels_from_bits(padded.take(_interleaver(len(padded))) if header.code else padded, bits)


def to_symbols(labels: np.ndarray, header: Header, constellation: Constellation) -> np.ndarray:
    """Blocks (n, K) with mean power 1 a symbol, each turned by a pseudo-random quarter turn.

    The receiver cannot see the turns. Without them the signal would have spectral lines, which it
    would take for interference.
    """
    turns = quarter_turns(header, len(labels) + 1)[1:, None]
    return constellation.points.take(labels, axis=0) * (turns * math.sqrt(constellation.block_len))


def quarter_turns(header: Header, count: int) -> np.ndarray:
    """The turn of the whole frame, then those of its blocks."""
    return QUARTER_TURNS.take(scrambling_bytes(_TURN_STRIDE * header.sequence + 1, count) >> 6)


def from_labels(labels: np.ndarray, header: Header, bits: int) -> bytes:
    """An uncoded payload with its CRC, from hard decisions."""
    return _unscrambled(_bits_by_label(bits).take(labels, axis=0), header)


def from_soft_bits(soft: np.ndarray, header: Header, viterbi: Viterbi) -> bytes:
    """A coded payload with its CRC, from soft bits (blocks, bits)."""
    in_order = np.empty(soft.size, np.float32)
    in_order[_interleaver(soft.size)] = soft.ravel()
    return _unscrambled(
        viterbi(in_order[: 16 * (header.length + CRC_BYTES) + 2 * TAIL_BITS]), header
    )


def is_intact(data: bytes, header: Header) -> bool:
    return data[-CRC_BYTES:] == _crc(data[:-CRC_BYTES], header)


def _crc(payload: bytes, header: Header) -> bytes:
    return zlib.crc32(payload, zlib.crc32(header.packed())).to_bytes(CRC_BYTES, "little")


def _scrambled(data: np.ndarray, header: Header) -> np.ndarray:
    return data ^ scrambling_bytes(_SCRAMBLER_STRIDE * header.sequence, len(data))


def _unscrambled(stream: np.ndarray, header: Header) -> bytes:
    return _scrambled(np.packbits(stream)[: header.length + CRC_BYTES], header).tobytes()


def _encoded(stream: np.ndarray) -> np.ndarray:
    """Each output is a product of polynomials over GF(2), which whole numbers do quickly."""
    count = len(stream) + TAIL_BITS
    data = int.from_bytes(np.packbits(stream, bitorder="little").tobytes(), "little")
    coded = np.empty((count, 2), np.uint8)
    for column, polynomial in enumerate(POLYNOMIALS):
        product = 0
        for delay in range(TAIL_BITS + 1):
            if polynomial >> delay & 1:
                product ^= data << delay
        packed = np.frombuffer(product.to_bytes(count // 8 + 1, "little"), np.uint8)
        coded[:, column] = np.unpackbits(packed, count=count, bitorder="little")
    return coded.ravel()


@functools.cache
def _bits_by_label(bits: int) -> np.ndarray:
    return np.ascontiguousarray(label_bits(np.arange(2**bits), bits))


@functools.lru_cache(maxsize=64)
def _interleaver(count: int) -> np.ndarray:
    """Which coded bit goes in each place. Neighbours in either order are far apart in the other."""
    stride = count * 382 // 1000
    while math.gcd(stride, count) > 1 or not count <= 10 * pow(stride, -1, count) <= 9 * count:
        stride += 1
    return np.arange(count) * stride % count
