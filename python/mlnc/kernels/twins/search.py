"""Maximum-likelihood decisions and max-log soft bits.

A block with a term that is not finite gives label 0, projection 0 and soft bits of 0.
"""

from collections.abc import Iterator

import numpy as np

from ..arguments import ChannelState, Codebook
from ..likelihood import log_likelihood
from ..tables import SearchTables

_SCORES_AT_ONCE = 1 << 17
# No point counts as less likely than this, in nats, so that one ruined block is an erasure.
_FLOOR = -30


def decide(
    terms: np.ndarray, codebook: Codebook, channel: ChannelState, tables: SearchTables | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Each block's label (int32), and vᴴGv for the direction chosen (float32)."""
    labels = np.zeros(terms.shape[1], np.int32)
    chosen = np.zeros(terms.shape[1], np.float32)
    for blocks, projections, received in _pieces(terms, codebook, channel):
        rows = np.arange(len(blocks))
        if codebook.split:
            direction = projections.argmax(axis=1)
            scores = _score(projections[rows, direction, None], received, channel)
            labels[blocks] = scores.argmax(axis=1) * len(codebook.weights) + direction
        else:
            labels[blocks] = direction = _score(projections, received, channel).argmax(axis=1)
        chosen[blocks] = projections[rows, direction] * channel.noise_var
    return labels, chosen


def decide_frames(
    terms: np.ndarray,
    codebook: Codebook,
    channels: list[ChannelState],
    tables: SearchTables | None = None,
) -> np.ndarray:
    """The labels (frames, blocks) for terms (frames, K², blocks). Each frame has one gain."""
    pairs = zip(terms, channels, strict=True)
    return np.array([decide(each, codebook, channel)[0] for each, channel in pairs])


def soft_bits(
    terms: np.ndarray, codebook: Codebook, channel: ChannelState, tables: SearchTables | None = None
) -> np.ndarray:
    """(blocks, bits) float32: the best score with the bit at 1, less the best with it at 0."""
    count = len(codebook.weights) * (len(codebook.energies) if codebook.split else 1)
    llrs = np.zeros((terms.shape[1], count.bit_length() - 1), np.float32)
    for blocks, projections, received in _pieces(terms, codebook, channel):
        if codebook.split:
            # Every level's score rises with the projection, so only the best directions matter.
            best = projections.max(axis=1, keepdims=True)
            maxima = _bit_maxima(_score(best, received, channel))
            maxima += [
                _score(pair[..., None], received, channel).max(axis=2)
                for pair in _bit_maxima(projections)
            ]
        else:
            maxima = _bit_maxima(_score(projections, received, channel))
        llrs[blocks] = np.stack([one - zero for zero, one in maxima], axis=1)
    return llrs


def likelihood_tree(
    terms: np.ndarray, codebook: Codebook, channel: ChannelState, tables: SearchTables | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Likelihoods summed over all values of a label's higher bits, and each block's best label.

    The tree is (blocks, 2·points) uint8. Entry 2**i + k is for the labels whose lowest i bits are
    k, and holds 192 + 4·log₂ of their ratio to the best point: a byte keeps the tree in the cache.
    The set must be free-form. The C++ kernel approximates the scores, mostly to 0.2 nats.
    """
    return tree_of(point_scores(terms, codebook, channel))


def tree_of(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`likelihood_tree`, from each point's log-likelihood (blocks, points)."""
    count = scores.shape[1]
    tree = np.ones((len(scores), 2 * count), np.float32)
    tree[:, count:] = np.exp(np.maximum(scores - scores.max(axis=1)[:, None], _FLOOR))
    labels = tree[:, count:].argmax(axis=1).astype(np.int32)
    while count := count // 2:
        tree[:, count : 2 * count] = (
            tree[:, 2 * count : 4 * count].reshape(-1, 2, count).sum(axis=1)
        )
    return np.rint(192 + 4 * np.log2(tree)).astype(np.uint8), labels


def point_scores(terms: np.ndarray, codebook: Codebook, channel: ChannelState) -> np.ndarray:
    """Each label's log-likelihood (blocks, points), up to what a block's labels share."""
    levels = len(codebook.energies) if codebook.split else 1
    scores = np.zeros((terms.shape[1], levels * len(codebook.weights)))
    for blocks, projections, received in _pieces(terms, codebook, channel):
        if codebook.split:
            projections, received = projections[:, None], received[..., None]
        scores[blocks] = _score(projections, received, channel).reshape(len(blocks), -1)
    return scores


def llrs_of(scores: np.ndarray) -> np.ndarray:
    """`soft_bits`, from each point's log-likelihood (blocks, points)."""
    llrs = [
        one - zero
        for zero, one in _bit_maxima(np.maximum(scores, scores.max(axis=1)[:, None] - 1e6))
    ]
    return np.stack(llrs, axis=1).astype(np.float32)


def _pieces(
    terms: np.ndarray, codebook: Codebook, channel: ChannelState
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The usable blocks, a few at a time: their numbers, vᴴGv/σ², and g‖s‖²/σ²."""
    usable = np.flatnonzero(np.isfinite(terms).all(axis=0))
    snr = np.reshape(channel.gain, (-1, 1)) / channel.noise_var
    step = max(4, _SCORES_AT_ONCE // (len(codebook.weights) + len(codebook.energies)))
    for start in range(0, len(usable), step):
        blocks = usable[start : start + step]
        projections = (terms[:, blocks].T.astype(float) / channel.noise_var) @ codebook.weights.T
        yield blocks, projections, (snr[blocks] if len(snr) > 1 else snr) * codebook.energies


def _score(projections: np.ndarray, received: np.ndarray, channel: ChannelState) -> np.ndarray:
    return log_likelihood(projections, received, channel.antennas, channel.steady)


def _bit_maxima(scores: np.ndarray) -> list[np.ndarray]:
    """For each bit of the column number, top bit first: row maxima (2, rows) with it at 0 and 1."""
    maxima = []
    while scores.shape[1] > 1:
        halves = scores.reshape(len(scores), 2, -1)
        maxima.append(halves.max(axis=2).T)
        scores = halves.max(axis=1)
    return maxima
