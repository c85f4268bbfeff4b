"""The Gram terms of received blocks."""

import itertools

import numpy as np

from ..arguments import Streams


def gram_streams(streams: Streams, block_len: int) -> np.ndarray:
    """Gram terms (K², blocks), float32, of the whole blocks in (antennas, symbols).

    The rows are G's diagonal, then the real and imaginary parts of each entry above it, row by
    row, where G[j, k] = Σ y[j]·conj(y[k]) over the antennas.
    """
    samples = np.asarray(streams, np.complex64)
    blocks = samples.shape[1] // block_len
    symbols = [samples[:, j : blocks * block_len : block_len] for j in range(block_len)]
    conjugates = [symbol.conj() for symbol in symbols]
    terms = [np.einsum("mb,mb->b", *pair).real for pair in zip(symbols, conjugates, strict=True)]
    for j, k in itertools.combinations(range(block_len), 2):
        cross = np.einsum("mb,mb->b", symbols[j], conjugates[k])
        terms += [cross.real, cross.imag]
    return np.array(terms)


def gram_vectors(vectors: np.ndarray, block_len: int) -> np.ndarray:
    """As `gram_streams`, from (symbols, antennas)."""
    return gram_streams(vectors.T, block_len)
