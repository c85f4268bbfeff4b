"""Exact probabilities that the ML detector prefers one point to another, and their sum."""

import math

import numpy as np
from scipy.special import gammainc, gammaincc

from ..constellation import geometry
from ..kernels.likelihood import log_hyp0f1
from .distances import squared_distances

# Larger sets are summed from a sample of this many points sent.
MOST_POINTS_SENT = 256

_NEGLIGIBLE = 1e-6
_MOST_TERMS, _MOST_INTEGRALS = 1 << 21, 5000
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(28)


def pair_errors(
    x: np.ndarray, y: np.ndarray, overlap: np.ndarray, antennas: int, steady: bool
) -> np.ndarray:
    """P(b is preferred | a was sent), from x = ‖a‖², y = ‖b‖² and |aᴴb|², each (n,), over σ²."""
    return (_steady if steady else _rayleigh)(x, y, np.minimum(overlap, x * y), antennas)


def union_bound(points: np.ndarray, antennas: int, steady: bool) -> float:
    """The mean, over the points (n, K) in units of the noise, of their summed pair errors.

    Pairs too far apart to matter count as exp(−z²/2)/2, which is Bhattacharyya's bound.
    """
    rows = np.random.default_rng(0).permutation(len(points))[
        : min(MOST_POINTS_SENT, (1 << 22) // len(points))
    ]
    energies = geometry.energies(points)
    overlaps = np.abs(points[rows].conj() @ points.T) ** 2
    apart = squared_distances(energies[rows, None], energies, overlaps, antennas, steady)[0]
    rough = np.exp(-apart / 2) / 2
    rough[np.arange(len(rows)), rows] = 0
    near = np.flatnonzero(rough > _NEGLIGIBLE * rough.max())
    near = near[
        np.argsort(-rough.flat[near])[: _MOST_INTEGRALS if steady else _MOST_TERMS // antennas]
    ]
    sent, other = np.divmod(near, len(points))
    rough.flat[near] = pair_errors(
        energies[rows[sent]], energies[other], overlaps.flat[near], antennas, steady
    )
    return float(rough.sum() / len(rows))


def _rayleigh(x: np.ndarray, y: np.ndarray, overlap: np.ndarray, antennas: int) -> np.ndarray:
    """The error is up·X − down·X′ > edge, with X and X′ ~ Gamma(M): a sum of M positive terms."""
    # Its import would add a third to the start of every command.
    from scipy import stats

    turning = (x * y - overlap) / (1 + y)
    # `up` and −`down` are the eigenvalues of I − Σ_b⁻¹Σ_a, whose product is −turning.
    trace = (y - x) / (1 + y) - turning
    larger = (np.abs(trace) + np.sqrt(trace**2 + 4 * turning)) / 2 + 1e-150
    smaller = turning / larger + 1e-150
    up, down = np.where(trace > 0, larger, smaller), np.where(trace > 0, smaller, larger)
    edge = antennas * (np.log1p(y) - np.log1p(x))
    counts = np.arange(antennas)[:, None]
    lead = np.where(edge >= 0, up, down)
    share = lead / (up + down)
    mixture, scaled = stats.nbinom.pmf(counts, antennas, share), np.abs(edge) / lead
    tails = np.empty(mixture.shape)
    tails[:, edge >= 0] = gammaincc(antennas - counts, scaled[edge >= 0])
    tails[:, edge < 0] = gammainc(antennas - counts, scaled[edge < 0])
    return (mixture * tails).sum(axis=0) + (edge < 0) * stats.nbinom.sf(
        antennas - 1, antennas, share
    )


def _steady(x: np.ndarray, y: np.ndarray, overlap: np.ndarray, antennas: int) -> np.ndarray:
    """Integrates over T along a. Given that, T along b is non-central χ², and must pass a bar."""
    x, y = (np.maximum(each, 1e-9)[:, None] for each in (x, y))
    aligned = np.where(x * y > 1e-9 * (x + y), overlap[:, None] / (x * y), 1).clip(0, 1)
    centre = np.sqrt(antennas * (1 + x))
    # Where b is nearly a's direction the integrand has a step, so the nodes crowd around it.
    reach = 7 + np.sqrt(squared_distances(x, y, aligned * x * y, antennas, True)[0].clip(0, 1500))
    low, high = np.maximum(centre - reach, 0), centre + reach
    left, right = low, high
    for _ in range(30):
        step = (left + right) / 2
        rival = aligned * step**2 + (1 - aligned) * antennas
        is_past = (_score(rival, y, antennas) > _score(step**2, x, antennas)) == (y > x)
        left, right = np.where(is_past, left, step), np.where(is_past, step, right)
    total = np.zeros(len(x))
    for first, last in ((low, step), (step, high)):
        roots = first + (last - first) * (_NODES + 1) / 2
        own = roots**2 + 1e-300
        score = _score(own, x, antennas)
        density = 2 * np.exp(score - own + (antennas - 0.5) * np.log(own) - math.lgamma(antennas))
        bar = _inverse(score + antennas * y, antennas) / (antennas * y)
        spread = np.maximum(1 - aligned, 1e-12) / 2
        passing = _ncx2_tail(bar / spread, 2 * antennas, aligned * own / spread)
        total += (density * passing * (last - first) / 2) @ _NODE_WEIGHTS
    return total


def _score(projection: np.ndarray, energy: np.ndarray, antennas: int) -> np.ndarray:
    return log_hyp0f1(antennas, antennas * energy * projection) - antennas * energy


def _inverse(value: np.ndarray, antennas: int) -> np.ndarray:
    """The z at which ln ₀F₁(; M; z) is `value`, or 0; by Newton's method on √z, from above."""
    value = np.maximum(value, 1e-12)
    root = value / 2 + np.sqrt(antennas * value)
    for _ in range(8):
        slope = 4 * root / (antennas - 0.5 + np.sqrt((antennas + 0.5) ** 2 + 4 * root**2))
        root = np.maximum(root - (log_hyp0f1(antennas, root**2) - value) / slope, root / 4)
    return root**2


def _ncx2_tail(bar: np.ndarray, freedom: int, centrality: np.ndarray) -> np.ndarray:
    """SciPy's series slows as the centrality grows, but its root then becomes normal."""
    from scipy import stats

    gap = np.sqrt(bar) - np.sqrt(centrality + freedom - 1)
    tail = stats.norm.sf(gap / np.sqrt((centrality + freedom / 2) / (centrality + freedom)))
    series = (centrality < 2000 + 200 * freedom) & (gap > -8) & (gap < 25)
    tail[series] = stats.ncx2.sf(bar[series] + 1e-9, freedom, centrality[series] + 1e-9)
    return tail
