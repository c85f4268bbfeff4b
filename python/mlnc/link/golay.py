"""The extended Golay code: 12 data bits, then 11 of a cyclic check, then even parity."""

import numpy as np

from ..constellation.labels import label_bits

# x¹¹ + x¹⁰ + x⁶ + x⁵ + x⁴ + x² + 1
_GENERATOR = 0xC75


def _all_codewords() -> np.ndarray:
    remainders = np.arange(4096) << 11
    for bit in range(22, 10, -1):
        remainders ^= (remainders >> bit & 1) * (_GENERATOR << bit - 11)
    bits = label_bits(np.arange(4096) << 11 | remainders, 23)
    return np.column_stack([bits, bits.sum(axis=1) & 1]).astype(np.uint8)


# (4096, 24) bits; the row is the data.
CODEWORDS = _all_codewords()
# Each of the other half is the complement of one of these.
_SIGNS = 2 * CODEWORDS[:2048].T.astype(np.float32) - 1
_PLACE_VALUES = 1 << np.arange(11, -1, -1)


def decode(soft: np.ndarray) -> list[int]:
    """The most likely data for each row of soft bits (words, 24). Positive means 1."""
    hard = soft > 0
    data = hard[:, :12] @ _PLACE_VALUES
    if CODEWORDS.take(data, axis=0).tobytes() != hard.tobytes():
        scores = soft @ _SIGNS
        data = np.abs(scores).argmax(axis=1)
        data[scores[np.arange(len(data)), data] < 0] ^= 4095
    return data.tolist()
