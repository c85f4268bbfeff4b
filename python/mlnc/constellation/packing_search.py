"""Grassmannian line packing: the optimiser that spreads directions apart, to maximise T_v."""

import itertools
import math

import numpy as np
from scipy import optimize, sparse
from scipy.spatial import ConvexHull

from ..progress import Advance, ignore
from . import geometry

# Candidates are compared at this sharpness, where the soft minimum is within a few percent of
# the true one and L-BFGS still converges in a few hundred steps.
_SEARCH_SHARPNESS: tuple[float, ...] = (3, 12, 35, 100)
_POLISH_SHARPNESS = (250, 1e3, 4e3, 2e4, 2e5)
_FINALISTS = 4


def search(
    block_len: int, count: int, rng: np.random.Generator, tries: int, advance: Advance = ignore
) -> np.ndarray:
    """Return `count` unit directions (count, K), far apart. Advances `tries` + 1 times.

    The first half of the tries are fresh starts. The rest each move a crowded point of a good
    packing to a hole, which descent alone cannot do.
    """
    if count <= block_len:
        advance(tries + 1)
        return np.eye(block_len, dtype=complex)[:count]
    found: list[tuple[float, np.ndarray]] = []
    lattices = _icosahedral_lattices(count) if block_len == 2 and count > 128 else []
    for attempt in range(tries):
        if attempt < len(lattices):
            start, stages = _thinned(lattices[attempt], count, rng), _SEARCH_SHARPNESS[2:]
        elif attempt <= tries // 2:
            start, stages = _random_directions(count, block_len, rng), _SEARCH_SHARPNESS
        else:
            parent = found[rng.integers(len(found))][1]
            start, stages = _with_a_point_moved(parent, rng), _SEARCH_SHARPNESS[2:]
        crowding, directions = _descend(start, stages, 200)
        if all(abs(crowding - known) > 1e-5 for known, _ in found):
            found = sorted([*found, (crowding, directions)], key=lambda pair: pair[0])[:_FINALISTS]
        advance(1)
    steps = min(2000, 100 + 40 * tries)
    finalists = found[: 1 + tries // 8]
    polished = [_descend(directions, _POLISH_SHARPNESS, steps)[1] for _, directions in finalists]
    advance(1)
    return max(polished, key=geometry.separation)


def _random_directions(count: int, block_len: int, rng: np.random.Generator) -> np.ndarray:
    return geometry.unit(rng.standard_normal((count, 2 * block_len)).view(complex))


def _descend(
    directions: np.ndarray, stages: tuple[float, ...], steps: int
) -> tuple[float, np.ndarray]:
    """Run L-BFGS at each sharpness in turn. Returns the last crowding and the directions."""
    crowding = _Crowding(directions)
    for sharpness in stages:
        result = optimize.minimize(
            crowding,
            np.ascontiguousarray(directions).view(float).ravel(),
            args=(sharpness,),
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": steps, "ftol": 1e-12, "gtol": 1e-9},
        )
        directions = geometry.unit(result.x.view(complex).reshape(directions.shape))
    return float(result.fun), directions


class _Crowding:
    """A soft maximum of −ln(1 − |vᴴw|²) over neighbouring pairs, with its gradient."""

    def __init__(self, directions: np.ndarray) -> None:
        count, block_len = directions.shape
        self._listed = min(count - 1, 12 * (block_len - 1))
        self._list_neighbours(directions)

    def _list_neighbours(self, directions: np.ndarray) -> None:
        distances, rows = geometry.nearest(directions, directions, self._listed + 1)
        self._neighbours, self._listed_at = rows[:, 1:], directions
        # The lists are made again before a point can travel from outside one to its front.
        margin = np.sqrt(np.median(distances[:, -1])) - np.sqrt(np.median(distances[:, 1]))
        self._free_travel = 1.0 if self._listed == len(rows) - 1 else max(margin / 2, 1e-3) ** 2

    def __call__(self, flat: np.ndarray, sharpness: float) -> tuple[float, np.ndarray]:
        raw = flat.view(complex).reshape(self._listed_at.shape)
        norms = np.linalg.norm(raw, axis=1, keepdims=True)
        directions = raw / norms
        overlap = np.abs(np.einsum("nk,nk->n", directions.conj(), self._listed_at))
        if 1 - overlap.min() ** 2 > self._free_travel:
            self._list_neighbours(directions)
        others = directions.conj().take(self._neighbours, axis=0)
        inner = np.einsum("nlk,nk->nl", others, directions)
        apart = np.maximum(1 - inner.real**2 - inner.imag**2, 1e-15)
        closest = apart.min()
        weights = np.exp(np.maximum(sharpness * np.log(closest / apart), -100))
        total = weights.sum()
        pushes = (weights / apart * (2 / total) * inner).ravel()
        starts = np.arange(len(raw) + 1) * self._listed
        coupling = sparse.csr_matrix((pushes, self._neighbours.ravel(), starts), (len(raw),) * 2)
        slope = coupling @ directions + (coupling.T @ directions.conj()).conj()
        slope -= directions * np.sum(slope * directions.conj(), axis=1, keepdims=True).real
        value = math.log(total) / sharpness - math.log(closest)
        return value, (slope / norms).view(float).ravel()


def _with_a_point_moved(directions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    count, block_len = directions.shape
    probes = _random_directions(20 * count, block_len, rng)
    room = geometry.nearest(directions, probes, 1)[0][:, 0]
    distances = geometry.nearest(directions, directions, min(count, 4 * block_len))[0][:, 1:]
    pressure = np.sum((distances.min() / distances) ** 20, axis=1)
    moved = directions.copy()
    crowded = np.argsort(pressure)[-1 - rng.integers(max(2, count // 10))]
    moved[crowded] = probes[np.argsort(room)[-1 - rng.integers(10)]]
    return moved


def _icosahedral_lattices(count: int) -> list[np.ndarray]:
    """Hexagonal lattices folded over the Bloch sphere, with `count` or a few more points.

    Random starts freeze into grains, several percent short of these. The lattice with steps
    (a, b) between the icosahedron's corners has 10(a² + ab + b²) + 2 points.
    """
    steps = itertools.combinations_with_replacement(range(math.isqrt(count)), 2)
    sizes = sorted((10 * (a * a + a * b + b * b) + 2, a, b) for a, b in steps)
    return [_folded_lattice(a, b) for size, a, b in sizes if count <= size <= 1.02 * count + 16]


def _folded_lattice(a: int, b: int) -> np.ndarray:
    """The lattice's points as K=2 directions, the twelve corners first."""
    golden = (1 + math.sqrt(5)) / 2
    signs = itertools.product((-1, 1), (-golden, golden), range(3))
    corners = np.array([np.roll([0, one, other], turn) for one, other, turn in signs])
    sites = np.array(list(itertools.product(range(-a - b, a + b + 1), repeat=2)))
    within = sites @ np.linalg.inv([[a, b], [-b, a + b]])
    shares = np.column_stack([1 - within.sum(axis=1), within])
    shares = shares[shares.min(axis=1) > -1e-9]
    faces = [corners[face] for face in ConvexHull(corners).simplices]
    faces = [face if np.linalg.det(face) > 0 else face[::-1] for face in faces]
    points = geometry.unit(np.concatenate([corners, *(shares @ face for face in faces)]))
    x, y, z = points[np.sort(np.unique(points.round(7) + 0.0, axis=0, return_index=True)[1])].T
    return np.column_stack(
        [np.sqrt((1 + z) / 2), np.sqrt((1 - z) / 2) * np.exp(1j * np.arctan2(y, x))]
    )


def _thinned(lattice: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Drop points down to `count`: the corners first, where the lattice is tightest."""
    order = np.concatenate([rng.permutation(12), 12 + rng.permutation(len(lattice) - 12)])
    kept = lattice[order[len(lattice) - count :]]
    return geometry.unit(kept + _random_directions(count, 2, rng) * 0.05 / math.sqrt(count))
