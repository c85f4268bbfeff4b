"""Log-likelihoods from beams of unequal gains."""

import numpy as np

from .gram import gram_streams


def beam_scores(
    beams: np.ndarray,
    block_len: int,
    shares: np.ndarray,
    penalties: np.ndarray,
    levels: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """(blocks, points) from (beams, blocks·K).

    Each of L distinct energies has its own weighted sum of the beams' Gram terms, by `shares`
    (beams, L). Point p scores `weights[p]`·(the sum of its energy, `levels[p]`) less that energy's
    penalty.
    """
    terms = gram_streams(beams.reshape(1, -1), block_len).astype(float)
    sums = shares.T @ terms.reshape(block_len**2, len(beams), beams.shape[1] // block_len)
    return np.einsum("tpb,pt->bp", sums[:, levels], weights) - penalties[levels]
