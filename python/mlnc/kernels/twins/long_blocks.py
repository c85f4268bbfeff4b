"""Demapping long blocks in a time that is linear in their length."""

import numpy as np

from ..arguments import Hypotheses, Streams
from .search import tree_of


def dominant_terms(streams: Streams, block_len: int) -> np.ndarray:
    """What stands in for Gram terms, (3K + 1, blocks) float32, of the whole blocks in the streams.

    G is taken as z·zᴴ + r·I, where z lies along its dominant eigenvector, and r is the mean of its
    other eigenvalues. The rows are G's diagonal, the real parts of z, its imaginary parts, and
    zeros. The phase of z makes its first symbol real. Symbols that are zero at the end of a block
    are not counted. The C++ kernel finds the eigenvector by the power method.
    """
    samples = np.asarray(streams, np.complex64)
    blocks = samples[:, : samples.shape[1] // block_len * block_len].astype(complex)
    blocks = blocks.reshape(len(samples), -1, block_len).transpose(1, 0, 2)
    with np.errstate(all="ignore"):
        diagonal = np.sum(np.abs(blocks) ** 2, axis=1).astype(np.float32)
        totals = diagonal.sum(axis=1)
    _, values, vectors = np.linalg.svd(
        np.where(np.isfinite(totals)[:, None, None], blocks, 0), False
    )
    lengths = block_len - (diagonal[:, ::-1] != 0).argmax(axis=1)
    rest = np.sum(values[:, 1:] ** 2, axis=1) / np.maximum(lengths - 1, 1)
    z = vectors[:, 0] * np.sqrt(np.maximum(values[:, 0] ** 2 - rest, 0))[:, None]
    z *= np.exp(-1j * np.angle(z[:, :1]))
    return np.vstack([diagonal.T, z.real.T, z.imag.T, np.zeros(len(z))]).astype(np.float32)


def axis_posteriors(
    symbols: np.ndarray, lengths: np.ndarray, positions: np.ndarray, hypotheses: Hypotheses
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each axis's probabilities, averaged over what the block's gain and phase may be.

    Given those, the axes are independent, each with the likelihood exp(−(u − gain·position)²).

    Args:
        symbols: (blocks, n) complex, of which the first `lengths` (blocks,) are there.
        positions: (points, 2n) for the real and the imaginary part of each symbol in turn.

    Returns:
        The probabilities (blocks, points, 2n); their `likelihood_tree` (blocks, 2n, 2·points) and
        likeliest points (blocks, 2n); and each gain's probability (blocks, gains).
    """
    gains, priors, concentrations, phases, _ = hypotheses
    count, axes = positions.shape
    shares, of_gains = np.empty((len(symbols), count, axes), np.float32), np.empty(gains.shape, "f")
    for block, row in enumerate(symbols):
        turned = (row * np.exp(-1j * phases[block].astype(float))[:, None]).view(float)
        distances = (turned[:, None] - gains[block, :, None, None, None] * positions) ** 2
        distances *= np.arange(axes) < 2 * lengths[block]
        least = distances.min(axis=2, keepdims=True)
        likelihoods = np.exp(least - distances)
        sums = likelihoods.sum(axis=2, keepdims=True)
        scores = (np.log(sums) - least).sum(axis=(2, 3)) + priors[block, :, None]
        scores -= 2 * concentrations[block, :, None] * np.sin(phases[block] / 2) ** 2
        weights = np.exp(scores - scores.max())
        weights /= weights.sum()
        shares[block] = np.einsum("gf,gfpa->pa", weights, likelihoods / sums)
        of_gains[block] = weights.sum(axis=1)
    tree, best = tree_of(np.log(shares.transpose(0, 2, 1).reshape(-1, count) + 1e-30))
    return shares, tree.reshape(-1, axes, 2 * count), best.reshape(-1, axes), of_gains
