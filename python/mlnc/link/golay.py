"""The extended Golay code: 12 data bits, then 11 of a cyclic check, then even parity."""

import numpy as np

# x¹¹ + x¹⁰ + x⁶ + x⁵ + x⁴ + x² + 1
_GENERATOR = 0xC75


def _codeword(data: int) -> int:
    remainder = data << 11
    for bit in range(22, 10, -1):
        remainder ^= (remainder >> bit & 1) * (_GENERATOR << bit - 11)
    cyclic = data << 11 | remainder
    return cyclic << 1 | cyclic.bit_count() & 1


# 24 bits each, by their data.
CODEWORDS = np.array([_codeword(data) for data in range(4096)], np.uint32)
