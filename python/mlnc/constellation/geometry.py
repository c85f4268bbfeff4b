"""Directions: lines in C^K, or points of the Grassmannian G(K, 1), with their chordal distances."""

import functools
import math

import numpy as np
from scipy.spatial import cKDTree

# A k-d tree stops paying for itself above this block length.
_TREE_BLOCK_LEN = 4
_PAIRS_AT_ONCE = 1 << 22


def unit(vectors: np.ndarray) -> np.ndarray:
    """Scale each row of (n, K) to norm 1. A zero row becomes the first axis."""
    norms = np.linalg.norm(vectors, axis=-1, keepdims=True)
    first_axis = np.eye(vectors.shape[-1])[0]
    return np.where(norms > 0, vectors / np.where(norms > 0, norms, 1), first_axis)


def energies(points: np.ndarray) -> np.ndarray:
    """‖s‖² of each row of (n, K)."""
    return np.sum(points.real**2 + points.imag**2, axis=-1)


@functools.cache
def _above_diagonal(block_len: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(block_len, 1)


def outer_terms(points: np.ndarray, cross_weight: float) -> np.ndarray:
    """The K² real numbers of s·sᴴ for each row of (n, K), as (n, K²), in the Gram terms' order.

    With `cross_weight` 2, a row's dot product with a block's Gram terms is T(s) = sᴴGs.
    With √2, the dot product of two rows is |sᴴs'|².
    """
    count, block_len = points.shape
    rows, columns = _above_diagonal(block_len)
    cross = cross_weight * points[:, rows] * points[:, columns].conj()
    terms = np.empty((count, block_len**2))
    terms[:, :block_len] = points.real**2 + points.imag**2
    terms[:, block_len::2] = cross.real
    terms[:, block_len + 1 :: 2] = cross.imag
    return terms


def gram_matrices(terms: np.ndarray) -> np.ndarray:
    """Gram terms (K², blocks) as Hermitian matrices (blocks, K, K)."""
    block_len = math.isqrt(len(terms))
    rows, columns = _above_diagonal(block_len)
    diagonal = np.arange(block_len)
    cross = (terms[block_len::2] + 1j * terms[block_len + 1 :: 2]).T
    matrices = np.zeros((terms.shape[1], block_len, block_len), complex)
    matrices[:, diagonal, diagonal] = terms[:block_len].T
    matrices[:, rows, columns] = cross
    matrices[:, columns, rows] = cross.conj()
    return matrices


def bloch_vectors(terms: np.ndarray) -> np.ndarray:
    """Where the dominant direction of K=2 Gram terms (4, n) lies on the unit sphere: (n, 3)."""
    return unit(np.stack([2 * terms[2], -2 * terms[3], terms[0] - terms[1]], axis=1))


def nearest(
    directions: np.ndarray, probes: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each of the unit `probes` (p, K), its `count` nearest `directions` (n, K).

    Returns 1 − |vᴴw|² and the row numbers, both (p, count), nearest first. No table of all
    pairs is held.
    """
    known, asked = outer_terms(directions, math.sqrt(2)), outer_terms(probes, math.sqrt(2))
    if directions.shape[1] <= _TREE_BLOCK_LEN:
        distances, rows = cKDTree(known).query(asked, k=np.arange(1, count + 1))
        return distances**2 / 2, rows
    distances = np.empty((len(asked), count))
    rows = np.empty((len(asked), count), int)
    step = max(1, _PAIRS_AT_ONCE // len(known))
    for start in range(0, len(asked), step):
        piece = slice(start, start + step)
        apart = 1 - asked[piece] @ known.T
        close = np.argpartition(apart, count - 1, axis=1)[:, :count]
        order = np.argsort(np.take_along_axis(apart, close, 1), axis=1)
        rows[piece] = np.take_along_axis(close, order, 1)
        distances[piece] = np.take_along_axis(apart, rows[piece], 1)
    return distances, rows


def separation(directions: np.ndarray, probes: np.ndarray | None = None) -> float:
    """The paper's T_v: the least 1 − |vᴴw|² over pairs of unit rows; infinite for one row.

    `probes` are members of the set among which a closest pair is known to have one end.
    """
    if len(directions) == 1:
        return math.inf
    distances, _ = nearest(directions, directions if probes is None else probes, 2)
    return float(distances[:, 1].min())


def separation_bound(block_len: int, count: int) -> float:
    """A T_v that no `count` directions exceed: the simplex bound and the volume bound."""
    if count == 1:
        return math.inf
    simplex = min(1.0, (block_len - 1) / block_len * count / (count - 1))
    # Disjoint caps of angle θ/2 each cover sin(θ/2)^(2K−2) of the space.
    half_angle_sine2 = min(0.5, count ** (-1 / (block_len - 1)))
    return min(simplex, 4 * half_angle_sine2 * (1 - half_angle_sine2))


def in_blocks(symbols: np.ndarray, block_len: int) -> np.ndarray:
    """(…, n) as (…, blocks, K). A shorter last block is filled up with zeros."""
    *rows, count = symbols.shape
    if count % block_len:
        whole = np.zeros((*rows, count + -count % block_len), symbols.dtype)
        whole[..., :count], symbols = symbols, whole
    return symbols.reshape(*rows, symbols.shape[-1] // block_len, block_len)
