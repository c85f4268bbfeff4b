"""The preamble and the header, which every version sends in DQPSK. See docs/frame.md."""

import zlib
from collections.abc import Iterator
from types import ModuleType

import numpy as np

from ..constellation.bitstream import scrambling_bits
from ..kernels.twins import header as twin
from . import golay
from .formats import Header, unpacked_header

# Phase increments in units of 90°, searched for low sidelobes against itself and its conjugate.
PREAMBLE_STEPS = np.array([int(digit) for digit in "1032230031023310131111130223202"], np.uint8)
PREAMBLE_SYMBOLS = len(PREAMBLE_STEPS) + 1
# Preamble and header together: once the header is read, the receiver knows them all.
TRAINING_SYMBOLS = PREAMBLE_SYMBOLS + 60
QPSK = np.array([1, 1j, -1, -1j], np.complex64)
PREAMBLE = QPSK[np.cumsum([0, *PREAMBLE_STEPS.tolist()]) % 4]

# Codewords kept for each word, and headers tried. With the 12 bits of the check and the 14 or more
# that name a version and a constellation, noise gets through once in 500,000 tries.
_RIVALS, _LISTED = 16, 128
_WORD_SHIFTS = (48, 36, 24, 12, 0)
_SCRAMBLING = scrambling_bits(0, 120)
# For each byte of coded bits, its four steps.
_STEPS_OF_BYTE = np.array([0, 3, 1, 2], np.uint8)[np.arange(256)[:, None] >> [6, 4, 2, 0] & 3]
_LEAD_STEPS = bytes([0, *PREAMBLE_STEPS])
_SYMBOL_OF_SUM = np.tile(QPSK, 64)
# Whole numbers interleave faster than arrays: each codeword with its bits five places apart.
_SPREAD_WORDS = [int(f"{word:b}", 32) for word in golay.CODEWORDS.tolist()]
_SCRAMBLING_NUMBER = int.from_bytes(np.packbits(_SCRAMBLING).tobytes(), "big")
# What the kernels need to decode a header.
CODING = golay.CODEWORDS, _SCRAMBLING, PREAMBLE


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


def read_header(steps: np.ndarray, kernels: ModuleType) -> tuple[Header | None, np.ndarray]:
    """From y[k]·conj(y[k−1]) of the training: the header if its check holds, and its symbols."""
    value, training = kernels.decode_header(steps, *CODING)
    return checked(value), training


def other_headers(steps: np.ndarray) -> Iterator[Header]:
    """List decoding: those of the likeliest choices of codewords whose check holds."""
    scores = twin.correlations(twin.soft_bits(steps, _SCRAMBLING), golay.CODEWORDS)
    rivals = np.argpartition(scores, -_RIVALS)[:, -_RIVALS:]
    totals, values = np.zeros(1), np.zeros(1, int)
    for words, row in zip(rivals, scores, strict=True):
        totals, values = (
            np.add.outer(totals, row[words]).ravel(),
            np.add.outer(values << 12, words).ravel(),
        )
        kept = np.argsort(-totals)[:_LISTED]
        totals, values = totals[kept], values[kept]
    return filter(None, map(checked, values.tolist()))


def checked(value: int) -> Header | None:
    """From its 60 bits, if the check holds."""
    fields, check = divmod(value, 4096)
    if zlib.crc32(fields.to_bytes(6, "big")) & 4095 != check:
        return None
    return unpacked_header(fields)
