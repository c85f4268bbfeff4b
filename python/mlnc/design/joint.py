"""The joint design: all points move freely, to minimise the predicted error rate."""

import hashlib
import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..cache import cached_points
from ..constellation import geometry, labels
from ..constellation.value import Constellation, of_points
from ..detection.search import Search
from ..progress import Advance, ignore, progress
from . import pairwise
from .gram_draws import GramDraws
from .levels import noise_var_at
from .objective import Conditions, Objective

MAX_BITS = 12

# Part of the cache's key: raise it when the search changes.
_REVISION = 1
# The search runs where neighbours are this many deviations from their boundary (errors near
# 1e-3). Much harder, it freezes; much softer, the sum over pairs no longer predicts the errors.
_SEARCH_MARGIN, _SOFTEST_MARGIN, _HARDEST_MARGIN = 3.4, 2.4, 20.0
# Pair evaluations a step, summed over all tries: about 5 s on one core.
_EFFORT, _OVERHEAD_PAIRS = 130_000, 2500
_MOST_TRIES, _STEPS = 36, 500
# Above this error rate the union bound is loose, and simulation is quick.
_SIMULATED_ABOVE, _SIMULATED_BLOCKS = 0.01, 200_000


def joint_points(
    paper: Constellation, structured: list[np.ndarray], conditions: Conditions, seed: int
) -> np.ndarray:
    """Points (2**bits, K) in label order, no worse than `paper`. `structured` are extra starts."""
    request = repr(
        (_REVISION, paper.fingerprint, conditions[: 5 + bool(conditions.beams)], seed)
    ).encode()
    return cached_points(
        f"joint-{paper.block_len}-{paper.bits}-{hashlib.sha256(request).hexdigest()[:16]}",
        (len(paper.points), paper.block_len),
        lambda: _optimise(paper.points, structured, conditions, np.random.default_rng(seed)),
    )


def labelled(
    points: np.ndarray,
    conditions: Conditions,
    rng: np.random.Generator,
    advance: Advance = ignore,
    sweeps: int = 0,
) -> np.ndarray:
    """The points in the order that minimises the predicted bit error rate. Advances by 1 in all.

    `sweeps` is the length of the annealing; 0 takes what costs a few seconds.
    """
    objective = Objective(points, conditions)
    margin = objective.typical_margin(points)
    objective.hardness = np.clip(margin, _SOFTEST_MARGIN, 1.3 * _SEARCH_MARGIN) / margin
    shares = objective.evaluate(points)[2]
    starts = np.arange(len(points) + 1) * shares.shape[1]
    one_way = sparse.csr_matrix(
        (shares.ravel(), objective.neighbours.ravel(), starts), (len(points),) * 2
    )
    sweeps = sweeps or int(np.clip(25_000 // len(points), 20, 300))
    confusion = (one_way + one_way.T).tocsr()
    return labels.in_label_order(
        points, confusion, rng, sweeps, lambda done: advance(done / sweeps)
    )


def _optimise(
    paper: np.ndarray,
    structured: list[np.ndarray],
    conditions: Conditions,
    rng: np.random.Generator,
) -> np.ndarray:
    objective = Objective(paper, conditions)
    tries = int(np.clip(_EFFORT // (objective.pairs + _OVERHEAD_PAIRS), 2, _MOST_TRIES))
    with progress(f"Placing {len(paper)} points", tries + 3) as advance:
        # The paper's points give the scale of the margins, and a first descent refines it.
        objective.hardness = _SOFTEST_MARGIN / objective.typical_margin(paper)
        first = objective.descend(scattered(paper.shape, rng), _STEPS // 5)[1]
        margin = objective.typical_margin(first)
        final = float(np.clip(margin, _SOFTEST_MARGIN, _HARDEST_MARGIN)) / margin
        objective.hardness = min(final, 1.2 * _SEARCH_MARGIN / margin)
        advance(1)
        found: list[tuple[float, np.ndarray]] = []
        for start in _starts([first, paper, *structured], found, tries, rng):
            found.append(objective.descend(start, _STEPS))
            advance(1)
        best = min(found, key=lambda pair: pair[0])[1]
        while objective.hardness < final:
            objective.hardness = min(final, 1.6 * objective.hardness)
            best = objective.descend(best, _STEPS)[1]
        advance(1)
        if not _beats(best, paper, conditions):
            return paper
        return labelled(best * np.exp(-1j * np.angle(best[:, :1])), conditions, rng, advance)


def _starts(
    given: list[np.ndarray],
    found: list[tuple[float, np.ndarray]],
    tries: int,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """The given sets, then random ones, then shaken copies of the best that has been `found`."""
    count, block_len = given[0].shape
    spacing = count ** (-1 / (2 * block_len - 1))
    for attempt in range(tries):
        if attempt >= max(2, 0.6 * tries):
            start, shake = min(found, key=lambda pair: pair[0])[1], rng.uniform(0.15, 0.5)
        elif attempt < len(given):
            # Levels share their directions, which is a saddle that descent would not leave.
            start, shake = given[attempt], 0.03
        else:
            start, shake = scattered((count, block_len), rng), 0
        yield start + shake * spacing * rng.standard_normal((count, 2 * block_len)).view(complex)


def scattered(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Even in a ball of 2K − 1 dimensions, which is where the points lie at high SNR."""
    count, block_len = shape
    radii = ((np.arange(count) + 0.5) / count) ** (1 / (2 * block_len - 1))
    return radii[:, None] * geometry.unit(rng.standard_normal((count, 2 * block_len)).view(complex))


def _beats(ours: np.ndarray, paper: np.ndarray, conditions: Conditions) -> bool:
    """Judged by the most exact measure that can tell the two apart."""
    predicted = [Objective(points, conditions).value(points) for points in (ours, paper)]
    if conditions.gain_error_db or conditions.carrier_offset or conditions.beams:
        return predicted[0] < predicted[1]
    scale = noise_var_at(conditions.snr_db, ours.shape[1]) ** -0.5
    if predicted[0] > math.log(_SIMULATED_ABOVE):
        return _simulated(ours, scale, conditions) < _simulated(paper, scale, conditions)
    if predicted[0] < predicted[1] - 1 or predicted[0] < -200:
        return predicted[0] < predicted[1]
    bounds = [
        pairwise.union_bound(scale * each, conditions.antennas, conditions.steady)
        for each in (ours, paper)
    ]
    return bounds[0] < bounds[1]


def _simulated(points: np.ndarray, scale: float, conditions: Conditions) -> int:
    rng, antennas = np.random.default_rng(0), conditions.antennas
    search = Search(of_points(points, "steady" if conditions.steady else "rayleigh", {}))
    sent = np.arange(_SIMULATED_BLOCKS) % len(points)
    terms = GramDraws(scale * points, antennas).draw(
        rng, sent, antennas if conditions.steady else None
    )
    return np.count_nonzero(search.decide(terms, search.state(antennas, 1.0, scale**2))[0] != sent)
