"""The preamble and the header, which every version sends in DQPSK. See docs/frame.md."""

import zlib

import numpy as np

from ..constellation.bitstream import scrambling_bits
from ..constellation.labels import labels_from_bits
from . import codes, golay
from .formats import MAX_PAYLOAD_BYTES as MAX_PAYLOAD_BYTES
from .formats import SEQUENCE_NUMBERS as SEQUENCE_NUMBERS
from .formats import Header as Header
from .formats import unpacked_header

CODES = tuple(codes.CODES)
# Phase increments in units of 90°, searched for low sidelobes against itself and its conjugate.
PREAMBLE_STEPS = np.array([int(digit) for digit in "1032230031023310131111130223202"], np.uint8)
PREAMBLE_SYMBOLS = len(PREAMBLE_STEPS) + 1
# Preamble and header together: once the header is read, the receiver knows them all.
TRAINING_SYMBOLS = PREAMBLE_SYMBOLS + 60
QPSK = np.array([1, 1j, -1, -1j], np.complex64)

_WORD_SHIFTS = (48, 36, 24, 12, 0)
_SCRAMBLING = scrambling_bits(0, 120)
_UNSCRAMBLING_SIGNS = 2 * _SCRAMBLING.astype(np.float32) - 1
# For each byte of coded bits, its four steps.
_STEPS_OF_BYTE = np.array([0, 3, 1, 2], np.uint8)[np.arange(256)[:, None] >> [6, 4, 2, 0] & 3]
_LEAD_STEPS = bytes([0, *PREAMBLE_STEPS])
_SYMBOL_OF_SUM = np.tile(QPSK, 64)
# Whole numbers interleave faster than arrays: each codeword with its bits five places apart.
_SPREAD_WORDS = [int(f"{word:b}", 32) for word in labels_from_bits(golay.CODEWORDS, 24).tolist()]
_SCRAMBLING_NUMBER = int.from_bytes(np.packbits(_SCRAMBLING).tobytes(), "big")


def training_symbols(header: Header) -> np.ndarray:
    """The preamble and the header, (92,) complex64 of modulus 1, starting at 1."""
    packed = header.packed()
    value = int.from_bytes(packed, "big") << 12 | zlib.crc32(packed) & 4095
    coded = 0
    for shift in _WORD_SHIFTS:
        coded = coded << 1 | _SPREAD_WORDS[value >> shift & 4095]
    sent = np.frombuffer((coded ^ _SCRAMBLING_NUMBER).to_bytes(15, "big"), np.uint8)
    steps = _LEAD_STEPS + _STEPS_OF_BYTE.take(sent, axis=0).tobytes()
    return _SYMBOL_OF_SUM.take(np.add.accumulate(np.frombuffer(steps, np.uint8), dtype=np.uint8))


def read_header(steps: np.ndarray) -> Header | None:
    """Decode the 60 received steps, y[k]·conj(y[k−1]) as complex64; None if the check fails."""
    # Turned by an eighth, each of a step's two bits is the sign of one part.
    soft = (steps * np.complex64(1 + 1j)).view(np.float32) * _UNSCRAMBLING_SIGNS
    value = 0
    for word in golay.decode(soft.reshape(24, 5).T):
        value = value << 12 | word
    fields, check = divmod(value, 4096)
    if zlib.crc32(fields.to_bytes(6, "big")) & 4095 != check:
        return None
    return unpacked_header(fields)
