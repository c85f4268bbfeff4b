"""A payload's way to blocks and back: CRC, scrambler, code and rotations. See docs/frame.md."""

import math
import zlib
from collections.abc import Sequence

import numpy as np

from ..constellation.bitstream import scrambling_bytes, scrambling_rows
from ..constellation.value import Constellation
from .codes import CODES
from .codes.interface import Code, Evidence
from .formats import Header, training_boost
from .header import QPSK, TRAINING_SYMBOLS

CRC_BYTES = 4
# The CRC-32 of any bytes that end with their own.
_RESIDUE = 0x2144DF1C

# Primes, which start each sequence number far along the scrambling sequence from the last.
_SCRAMBLER_STRIDE, _ROTATION_STRIDE = 4099, 9001


def code_of(header: Header) -> Code:
    return CODES[header.format.codes[header.code]]


def size(header: Header) -> int:
    """The bytes that are coded: the payload, its trailer and its CRC."""
    return header.length + header.format.trailer_bytes + CRC_BYTES


def symbols_for(coded_bits: int, constellation: Constellation) -> int:
    if constellation.rule:
        return constellation.rule.symbols_for(coded_bits)
    return coded_bits // constellation.bits * constellation.block_len


def symbol_count(header: Header, constellation: Constellation) -> int:
    return symbols_for(code_of(header).coded_bits(size(header), constellation), constellation)


def powers(header: Header, constellation: Constellation, symbols: int) -> tuple[float, float]:
    """Of the training, and of a payload of this many symbols. The frame's mean is 1."""
    boost = training_boost(header, constellation, 8 * size(header) / symbols)
    payload = (TRAINING_SYMBOLS + symbols) / (boost * TRAINING_SYMBOLS + symbols)
    return boost * payload, payload


def sent_blocks(labels: np.ndarray, constellation: Constellation, symbols: int) -> np.ndarray:
    """(n, K) for a payload of this many symbols. A shorter last block ends in zeros."""
    if not (rule := constellation.rule):
        return constellation.points.take(labels, axis=0)
    lengths = np.minimum(symbols - rule.block_len * np.arange(len(labels)), rule.block_len)
    return rule.blocks_at(rule.indices_of(labels), lengths)


def to_labels(payload: bytes, header: Header, constellation: Constellation) -> np.ndarray:
    if count := header.format.trailer_bytes:
        low = (1 << header.format.fields["sequence"]) - 1
        payload += (header.sequence & ~low).to_bytes(count, "big")
    crc = zlib.crc32(payload, zlib.crc32(header.packed())).to_bytes(CRC_BYTES, "little")
    return encode(payload + crc, header, constellation)


def encode(data: bytes, header: Header, constellation: Constellation) -> np.ndarray:
    """The labels for a payload with its trailer and its CRC."""
    scrambled = np.frombuffer(data, np.uint8) ^ _scrambling(header)
    return code_of(header).encode(scrambled, constellation)


def with_trailer(header: Header, data: bytes) -> Header | None:
    """With the whole sequence number, from intact data. None if a reserved bit is set."""
    trailer = int.from_bytes(data[header.length : -CRC_BYTES], "big")
    if trailer % (1 << header.format.fields["sequence"]):
        return None
    return header._replace(sequence=header.sequence + trailer)


def to_symbols(labels: np.ndarray, header: Header, constellation: Constellation) -> np.ndarray:
    """Blocks (n, K) with mean power 1 per symbol, each rotated by a pseudo-random multiple of 90°.

    A non-coherent detector cannot see the rotations. Without them the signal would have spectral
    lines, which the receiver would take for interference.
    """
    phases = rotations(header, len(labels) + 1)[1:, None]
    blocks = sent_blocks(
        labels, constellation, symbol_count(header, constellation) if constellation.rule else 0
    )
    return blocks * (phases * math.sqrt(constellation.block_len))


def in_a_row(labels: np.ndarray, header: Header, constellation: Constellation) -> np.ndarray:
    """As `to_symbols`, but (symbols,), with no zeros after a shorter last block."""
    symbols = to_symbols(labels, header, constellation).ravel()
    return symbols[: symbol_count(header, constellation)] if constellation.rule else symbols


def rotations(header: Header, count: int) -> np.ndarray:
    """The rotation of the whole frame, then those of its blocks."""
    return QPSK.take(scrambling_bytes(_ROTATION_STRIDE * header.seed + 1, count) >> 6)


def decode(blocks: Evidence, header: Header, code: Code) -> tuple[bytes, np.ndarray, bool]:
    """The payload, trailer and CRC; the labels before decoding; and whether the CRC holds."""
    scrambling, seed = _scrambling(header), zlib.crc32(header.packed())
    found, labels = code.decode(
        blocks, len(scrambling), lambda guess: zlib.crc32(guess ^ scrambling, seed) == _RESIDUE
    )
    data = (found ^ scrambling).tobytes()
    return data, labels, zlib.crc32(data, seed) == _RESIDUE


def checked(headers: Sequence[Header], found: np.ndarray) -> tuple[list[bytes], list[bool]]:
    """For frames of one size whose bytes are (frames, ≥ size): their data, and which CRCs hold."""
    count = size(headers[0])
    scrambling = scrambling_rows([_SCRAMBLER_STRIDE * each.seed for each in headers], count)
    joined = (found[:, :count] ^ scrambling).tobytes()
    data = [joined[first : first + count] for first in range(0, len(joined), count)]
    pairs = zip(headers, data, strict=True)
    return data, [zlib.crc32(header.packed() + each) == _RESIDUE for header, each in pairs]


def _scrambling(header: Header) -> np.ndarray:
    return scrambling_bytes(_SCRAMBLER_STRIDE * header.seed, size(header))
