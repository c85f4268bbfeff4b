"""The rate-1/2 convolutional code of CCSDS and 802.11, terminated and bit-interleaved."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...detection.search import Search
from .interface import Check, Evidence, Invertible, Labelling, as_labels, hard_labels, rounded_up

# LLRs of a terminated codeword in, positive for 1; its data bits out.
Viterbi = Callable[[np.ndarray], np.ndarray]

# Constraint length 7. Bit i multiplies the input delayed by i.
POLYNOMIALS = (109, 79)
TAIL_BITS = 6
# Their products with the polynomials add up to 1 (Massey and Sain, IEEE Trans. Comput., 1968).
_INVERSE = (20, 31)


@dataclass(frozen=True)
class Convolutional(Invertible):
    # A decoder to use in place of the kernel, such as gr-fec's.
    viterbi: Viterbi | None = None

    def coded_bits(self, size: int, constellation: Labelling) -> int:
        return rounded_up(_coded_bits(size), constellation.bits, constellation.rule)

    def encode(self, data: np.ndarray, constellation: Labelling) -> np.ndarray:
        padded = np.zeros(self.coded_bits(len(data), constellation), np.uint8)
        padded[: _coded_bits(len(data))] = codeword(np.unpackbits(data))
        return as_labels(padded.take(interleaver(len(padded))), constellation)

    def inverted(self, labels: np.ndarray, size: int, search: Search) -> np.ndarray:
        count = self.coded_bits(size, search.constellation)
        # Only whole bytes are packed, so eight more labels push the last bits out.
        padded = np.hstack([labels, np.zeros((len(labels), 8), labels.dtype)])
        coded = np.unpackbits(search.pack(padded, search.constellation.bits), axis=1)
        bits = np.zeros((len(labels), 8 * size), np.uint8)
        for output, polynomial in enumerate(_INVERSE):
            stream = coded.take(_deinterleaver(count)[output : 16 * size : 2], axis=1)
            for delay in range(TAIL_BITS):
                if polynomial >> delay & 1:
                    bits[:, delay:] ^= stream[:, : 8 * size - delay]
        return np.packbits(bits, axis=1)

    def decode(self, blocks: Evidence, size: int, check: Check) -> tuple[np.ndarray, np.ndarray]:
        llrs = blocks.llrs()
        in_order = llrs.take(
            _deinterleaver(self.coded_bits(size, blocks.constellation))[: _coded_bits(size)]
        )
        if self.viterbi:
            bits = self.viterbi(in_order)
        else:
            bits = blocks.kernels.viterbi(in_order, *POLYNOMIALS)
        return np.packbits(bits), hard_labels(blocks, llrs)


def _coded_bits(size: int) -> int:
    return 2 * (8 * size + TAIL_BITS)


def codeword(bits: np.ndarray) -> np.ndarray:
    """Each output is a product of polynomials over GF(2), which whole numbers do quickly."""
    count = len(bits) + TAIL_BITS
    data = int.from_bytes(np.packbits(bits, bitorder="little").tobytes(), "little")
    coded = np.empty((count, 2), np.uint8)
    for column, polynomial in enumerate(POLYNOMIALS):
        product = 0
        for delay in range(TAIL_BITS + 1):
            if polynomial >> delay & 1:
                product ^= data << delay
        packed = np.frombuffer(product.to_bytes(count // 8 + 1, "little"), np.uint8)
        coded[:, column] = np.unpackbits(packed, count=count, bitorder="little")
    return coded.ravel()


@functools.lru_cache(maxsize=64)
def interleaver(count: int) -> np.ndarray:
    """Which coded bit goes in each place.

    The stride is near the golden section, so neighbours in either order lie far apart in the other.
    """
    stride = count * 382 // 1000
    while math.gcd(stride, count) > 1 or not count <= 10 * pow(stride, -1, count) <= 9 * count:
        stride += 1
    return np.arange(count) * stride % count


@functools.lru_cache(maxsize=64)
def _deinterleaver(count: int) -> np.ndarray:
    return np.argsort(interleaver(count))
