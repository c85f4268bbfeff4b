"""Set partitions, and each level's rate, for multilevel coding (Imai and Hirakawa, 1977)."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np
from scipy.optimize import brentq

from ..cache import cached_points
from ..constellation import geometry
from ..constellation.partition import RATES, SetPartition
from ..constellation.value import Constellation, of_points
from ..detection.search import Search
from ..kernels import twins
from ..progress import progress
from .distances import squared_distances
from .gram_draws import GramDraws

# Its table of distances then takes 1 GB.
MAX_BITS = 13
# Between one antenna, which is what a combiner leaves, and the bench's four.
_ANTENNAS = 2
# Each level's rate is its capacity less this many deviations of its information density. From
# 0 to 0.2, bench-k4-8 with 48 bytes needs the same SNR to 0.1 dB; at 0.45 it needs 0.2 dB more.
_BACK_OFF = 0.08
_DRAWS = 8000

# From the labels in their order, and an SNR in dB: what `densities_in` gives.
Densities = Callable[[np.ndarray, float], np.ndarray]


def partition_for(constellation: Constellation) -> SetPartition:
    points, bits = constellation.points, constellation.bits

    def apart(snr_db: float) -> np.ndarray:
        scaled = (points * (points.shape[1] * 10 ** (snr_db / 10)) ** 0.5).astype(np.complex64)
        energies, rows = geometry.energies(scaled), []
        for some in np.array_split(np.arange(len(points)), 1 + len(points) // 256):
            overlaps = np.abs(scaled[some] @ scaled.conj().T) ** 2
            rows.append(
                squared_distances(energies[some, None], energies, overlaps, _ANTENNAS, True)[0]
            )
        return np.vstack(rows)

    def as_table() -> np.ndarray:
        with progress(f"Partitioning {len(points)} points", 1):
            found = designed(bits, lambda labels, snr: _densities(points[labels], snr), apart)
        return np.concatenate([found.labels, *found.shares])[:, None]

    shape = len(points) + len(RATES) * bits, 1
    table = cached_points(f"partition-{constellation.fingerprint}", shape, as_table)[:, 0]
    shares = table[len(points) :].reshape(len(RATES), bits).tolist()
    return SetPartition(tuple(table[: len(points)].tolist()), tuple(map(tuple, shares)))


def designed(bits: int, densities: Densities, apart: Callable[[float], np.ndarray]) -> SetPartition:
    """`apart` gives the squared distances between all points at an SNR, in deviations."""

    def level_rates(labels: np.ndarray, rate: Fraction) -> tuple[np.ndarray, float]:
        """By the normal approximation, at the SNR at which their mean is `rate`."""

        def rates(snr_db: float) -> np.ndarray:
            drawn = densities(labels, snr_db)
            return np.maximum(drawn.mean(axis=0) - _BACK_OFF * drawn.std(axis=0), 0)

        high = 35.0
        while rates(high).mean() < rate and high < 80:
            high += 15
        is_reached = rates(high).mean() > rate
        snr_db = (
            brentq(lambda at: rates(at).mean() - rate, -45, high, xtol=0.02) if is_reached else high
        )
        return rates(snr_db), snr_db

    labels = _ordered(apart(level_rates(np.arange(1 << bits), Fraction(2, 3))[1]))
    shares = (np.rint(1000 * level_rates(labels, Fraction(rate))[0]).astype(int) for rate in RATES)
    return SetPartition(tuple(labels.tolist()), tuple(tuple(each.tolist()) for each in shares))


def densities_in(tree: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """(draws, levels) in bits: what a block tells of each level, given the lower ones.

    `tree` is the kernel `likelihood_tree`'s, and `sent` (draws,) the indices.
    """
    sizes = 1 << np.arange(tree.shape[1].bit_length() - 1)
    return 1 + np.diff(np.take_along_axis(tree, sizes + sent[:, None] % sizes, axis=1) / 4, axis=1)


def _densities(points: np.ndarray, snr_db: float) -> np.ndarray:
    rng, gain = np.random.default_rng(0), points.shape[1] * 10 ** (snr_db / 10)
    search, sent = Search(of_points(points, "steady", {})), rng.integers(len(points), size=_DRAWS)
    terms = GramDraws(points * gain**0.5, _ANTENNAS).draw(rng, sent, _ANTENNAS)
    kernels, state = (
        search.kernels if len(points) > 16 else twins,
        search.state(_ANTENNAS, 1.0, gain),
    )
    parts = []
    for some in (slice(first, first + 200) for first in range(0, _DRAWS, 200)):
        tree = kernels.likelihood_tree(terms[:, some], search.codebook, state, search.tables)[0]
        parts.append(densities_in(tree, sent[some]))
    return np.concatenate(parts)


def _ordered(apart: np.ndarray) -> np.ndarray:
    """Ungerboeck's partition: labels in an order whose lowest bit parts the closest points."""
    rng = np.random.default_rng(0)
    np.fill_diagonal(apart, np.inf)

    def ordered(labels: np.ndarray) -> np.ndarray:
        if len(labels) == 2:
            return labels
        among = apart[np.ix_(labels, labels)]
        # Bhattacharyya coefficients, over the largest.
        signs = _halves(np.exp(np.maximum((among.min() - among) / 2, -30)) * (among < np.inf), rng)
        return np.column_stack([ordered(labels[signs == side]) for side in (1, -1)]).ravel()

    return ordered(np.arange(len(apart)))


def _halves(confusion: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Signs that split the points evenly, with little confusion within each half: a maximum cut."""
    count, tried = len(confusion), []
    confusion = confusion / (confusion.sum() / count + 1e-30)
    for _ in range(1 if count > 256 else 3):
        # Mean-field annealing, then swaps until none gains.
        signs = 0.01 * rng.standard_normal(count).astype(np.float32)
        for coldness in np.geomspace(2, 60, 200 if count > 16 else 0):
            field = confusion @ signs
            signs += 0.3 * (np.tanh(-coldness * (field - np.median(field)), dtype="f") - signs)
        signs = np.where(np.argsort(np.argsort(signs)) < count // 2, -1, 1).astype(np.float32)
        field = confusion @ signs
        while True:
            plus, minus = (np.flatnonzero(signs == side) for side in (1, -1))
            plus, minus = (each[np.argsort(-(signs * field)[each])[:32]] for each in (plus, minus))
            gains = field[plus, None] - field[minus] + 2 * confusion[np.ix_(plus, minus)]
            if gains.max() < 1e-5:
                break
            i, j = np.unravel_index(gains.argmax(), gains.shape)
            signs[[plus[i], minus[j]]] = -1, 1
            field += 2 * (confusion[minus[j]] - confusion[plus[i]])
        tried.append((float(signs @ field), signs))
    return min(tried, key=lambda pair: pair[0])[1]
