"""How far apart two points look to the detector, as a smooth function with a gradient.

The distance z is in standard deviations to the decision boundary, so a pair's error probability
is near Q(z). simulation/theory.py has the exact probabilities, which are slower.
"""

import numpy as np
from scipy import sparse

from ..constellation import geometry

_PAIRS_AT_ONCE = 1 << 16
_TINY = 1e-12
# Beams whose gains are within this factor count as alike.
_ALIKE = 2.5

# Independent antennas; or the eigenbeams of correlated ones, as pairs of a gain and a count.
Array = int | tuple[tuple[float, int], ...]


def beams_of(covariance: np.ndarray) -> tuple[tuple[float, int], ...]:
    gains = np.linalg.eigvalsh(covariance)
    gains = gains[gains > 1e-5 * gains[-1]]
    groups = (np.log(gains[-1] / gains) // np.log(_ALIKE)).astype(int)
    alike = (gains[groups == group] for group in np.unique(groups))
    return tuple((float(f"{each.mean():.6g}"), len(each)) for each in alike)


def squared_distances(
    x: np.ndarray, y: np.ndarray, overlap: np.ndarray, antennas: Array, steady: bool
) -> tuple[np.ndarray, ...]:
    """z², and its derivatives by x = ‖a‖², y = ‖b‖² and overlap = |aᴴb|², in units of the noise.

    Rayleigh: 2M times the Bhattacharyya distance. Steady: a part for the levels, from the square
    root that evens out a non-central χ², and one for the directions, which is right for close
    pairs at any SNR and for any pair at high SNR.
    """
    if isinstance(antennas, tuple):
        parts = (
            (a, gain * b, gain * c, gain**2 * d)
            for gain, count in antennas
            for a, b, c, d in [
                squared_distances(gain * x, gain * y, gain**2 * overlap, count, False)
            ]
        )
        return tuple(np.sum(each, axis=0) for each in zip(*parts, strict=True))
    if not steady:
        mixed = np.maximum((1 + x / 2) * (1 + y / 2) - overlap / 4, 1)
        value = antennas * np.log(mixed**2 / ((1 + x) * (1 + y)))
        share = antennas / mixed
        by_x = share * (1 + y / 2) - antennas / (1 + x)
        by_y = share * (1 + x / 2) - antennas / (1 + y)
        return np.maximum(value, _TINY), by_x, by_y, share / -2
    lift = 0.5 - 0.25 / antennas
    root_x, root_y = np.sqrt(x + lift), np.sqrt(y + lift)
    product, inner = np.sqrt(x * y) + _TINY, np.sqrt(overlap) + _TINY
    scale = antennas / (2 - 2 / antennas + product + inner)
    turning, rise = (x * y - overlap) * scale, antennas * (root_x - root_y) / 2
    by_product = scale * (1 - turning / (2 * antennas * product))
    return (
        np.maximum(turning + rise * (root_x - root_y), _TINY),
        y * by_product + rise / root_x,
        x * by_product - rise / root_y,
        -scale * (1 + turning / (2 * antennas * inner)),
    )


class Distances:
    """z² (n, L) from each of `sent` (n, K) to its `neighbours` (n, L) among `others` (N, K)."""

    def __init__(
        self,
        sent: np.ndarray,
        others: np.ndarray,
        neighbours: np.ndarray,
        antennas: Array,
        steady: bool,
    ) -> None:
        self._sent, self._others, self._neighbours = sent, others, neighbours
        self._inner = np.einsum("nlk,nk->nl", others.conj().take(neighbours, axis=0), sent)
        self.squared, self._by_sent, self._by_other, self._by_overlap = squared_distances(
            geometry.energies(sent)[:, None],
            geometry.energies(others).take(neighbours),
            self._inner.real**2 + self._inner.imag**2,
            antennas,
            steady,
        )

    def gradients(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient of Σ weights·z² by `sent` and by `others`, as ∂/∂real + j·∂/∂imaginary."""
        count, listed = self._neighbours.shape
        rows = self._neighbours.ravel()
        pushes = (weights * self._by_overlap * self._inner).ravel()
        coupling = sparse.csr_matrix(
            (pushes, rows, np.arange(count + 1, dtype=rows.dtype) * listed),
            (count, len(self._others)),
        )
        own = np.einsum("nl,nl->n", weights, self._by_sent)
        theirs = np.bincount(rows, (weights * self._by_other).ravel(), len(self._others))
        return (
            2 * (coupling @ self._others + own[:, None] * self._sent),
            2 * ((coupling.T @ self._sent.conj()).conj() + theirs[:, None] * self._others),
        )


def closest(sent: np.ndarray, points: np.ndarray, count: int, steady: bool) -> np.ndarray:
    """The rows of the `count` `points` (N, K) nearest to each of `sent` (n, K), in no order.

    The ranking is z's, or for steady fading that of its high-SNR form, at one product a pair.
    """
    known, asked = (geometry.outer_terms(each, np.sqrt(2)) for each in (points, sent))
    theirs = geometry.energies(points)
    if not steady:
        known = np.column_stack([known / -4, 1 + theirs / 2]) / np.sqrt(1 + theirs)[:, None]
        asked = np.column_stack([asked, 1 + geometry.energies(sent) / 2])
    rows = np.empty((len(sent), count), np.int32)
    step = max(1, _PAIRS_AT_ONCE // len(points))
    for first in range(0, len(sent), step):
        apart = asked[first : first + step] @ known.T
        if steady:
            apart = theirs / 2 - np.sqrt(np.abs(apart, out=apart), out=apart)
        rows[first : first + step] = np.argpartition(apart, count - 1, axis=1)[:, :count]
    return rows


def neighbours_of(
    points: np.ndarray, count: int, steady: bool, rows: np.ndarray | None = None
) -> np.ndarray:
    """For each point, or those in `rows`, up to `count` nearest others: (n, count)."""
    own = np.arange(len(points)) if rows is None else rows
    near = closest(points[own], points, min(count + 1, len(points)), steady)
    # Each list holds the point itself, unless rounding has hidden it among twins.
    return np.where(near[:, 1:] == own[:, None], near[:, :1], near[:, 1:])
