"""What follows a decision: packing the labels, and comparing blocks with what they predict."""

import math

import numpy as np


def pack_labels(labels: np.ndarray, bits: int) -> np.ndarray:
    """The whole bytes of the labels' bits, top bit first, along the last axis."""
    *rows, count = labels.shape
    words = np.unpackbits(np.ascontiguousarray(labels, ">u4").view(np.uint8)).reshape(-1, 32)
    sent = words[:, 32 - bits :].reshape(*rows, count * bits)
    return np.packbits(sent, axis=-1)[..., : count * bits // 8]


def block_ratios(
    terms: np.ndarray,
    labels: np.ndarray,
    projections: np.ndarray,
    expected: np.ndarray,
    noise: float,
) -> np.ndarray:
    """(2, blocks) float32: tr G over the label's entry in `expected`; tr G − vᴴGv over `noise`."""
    with np.errstate(all="ignore"):
        totals = terms[: math.isqrt(len(terms))].sum(axis=0)
        return np.array(
            [totals / expected.take(labels), (totals - projections) / noise], np.float32
        )
