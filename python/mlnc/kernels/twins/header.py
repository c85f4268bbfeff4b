"""Decoding a frame's header: five interleaved block codewords, scrambled, in Gray-coded DQPSK."""

import numpy as np

_WORDS, _DATA_BITS, _CODED_BITS = 5, 12, 24
# By a step's two bits.
_INCREMENTS = np.array([1, -1j, 1j, -1], np.complex64)


def decode_header(
    steps: np.ndarray, codewords: np.ndarray, scrambling: np.ndarray, preamble: np.ndarray
) -> tuple[int, np.ndarray]:
    """The likeliest 60 data bits, and the 92 symbols that were sent if those are right.

    Args:
        steps: y[k]·conj(y[k−1]); the last 60 are the header's.
        codewords: (4096,) uint32 of 24 bits, by their data, which is their top half.
        scrambling: (120,) bits.
        preamble: (32,) symbols.
    """
    soft = soft_bits(steps, scrambling)
    data = (soft[:, :_DATA_BITS] > 0) @ (1 << np.arange(_DATA_BITS)[::-1])
    if np.any(_bits(codewords[data]) != (soft > 0)):
        data = correlations(soft, codewords).argmax(axis=1)
    sent = (_bits(codewords[data]).T.ravel() ^ scrambling).reshape(-1, 2)
    header = preamble[-1] * np.cumprod(_INCREMENTS[2 * sent[:, 0] + sent[:, 1]])
    value = sum(word << _DATA_BITS * place for place, word in enumerate(data[::-1].tolist()))
    return value, np.concatenate([preamble, header])


def soft_bits(steps: np.ndarray, scrambling: np.ndarray) -> np.ndarray:
    """(5, 24), positive for 1. Rotated by 45°, each of a step's bits is the sign of one part."""
    parts = (steps[-len(scrambling) // 2 :] * (1 + 1j)).astype(np.complex64).view(np.float32)
    return np.where(scrambling, parts, -parts).reshape(_CODED_BITS, _WORDS).T


def correlations(soft: np.ndarray, codewords: np.ndarray) -> np.ndarray:
    """Of each row of soft bits with each codeword, up to a constant for the row: (rows, 4096)."""
    return soft @ _bits(codewords).T.astype(np.float32)


def _bits(codewords: np.ndarray) -> np.ndarray:
    octets = codewords.astype(">u4").view(np.uint8)
    return np.unpackbits(octets).reshape(-1, 32)[:, -_CODED_BITS:]
