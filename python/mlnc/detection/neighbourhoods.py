"""For a free-form set with K=2, tables with which a decision looks at 16 points and is still ML.

A block s of amplitude a, whose line lies at n on the Bloch sphere, is placed at a·(n/2, √3/2) in
R⁴. Two places are then d apart, with d² = a² + b² − 2ab·(1 − ½·sin²φ) for lines at an angle φ.

Let G/σ² have the eigenvalues λ₁ ≥ λ₂, and place the received block at amplitude √λ₁ on its dominant
line. With amplitudes scaled by √(M·g)/σ, and x as in the steady log-likelihood f(x) − a²,

    x − a² ≤ λ₁ − (1 − λ₂/λ₁)·d².

x − f(x) rises from 0. So a point with x ≥ λ₁ scores at most f(λ₁) − (1 − λ₂/λ₁)·d², and any other
at most ¾·λ₁, or the bound above if that is less. A grid guesses the nearest point, the anchor, and
its neighbours are scored. By the triangle inequality, every other point has d ≥ reach − d(anchor).
If the best neighbour beats what follows, it is the ML decision. If not, the block gets the scan.
"""

import math

import numpy as np
from scipy.spatial import cKDTree

from ..constellation import geometry
from ..kernels.tables import NEIGHBOURS, Neighbourhoods, side_by_side

# Fewer are searched faster one by one, and more would need tables too large for the cache.
SIZES = range(64, 2**12 + 1)

# Cells along each axis, over the cube root of the points. A cell is then about a quarter of the
# points' spacing wide, so nearly every guess is the nearest point or touches it.
_CELLS_PER_SIDE, _CELLS_DEEP = 3.5, 2.5


def neighbourhoods(points: np.ndarray) -> Neighbourhoods:
    """From the points (n, 2)."""
    weights, energies = geometry.outer_terms(geometry.unit(points), 2), geometry.energies(points)
    lines = np.column_stack([weights[:, 2:], weights[:, 0] - weights[:, 1]])
    tree = cKDTree(np.sqrt(energies)[:, None] * _on_cone(lines))
    distances, labels = tree.query(tree.data, NEIGHBOURS + 1)
    labels = labels[:, :-1].astype(np.int32)

    side, depth = (round(each * len(points) ** (1 / 3)) for each in (_CELLS_PER_SIDE, _CELLS_DEEP))
    a, b = np.meshgrid(*[(2 * np.arange(side) + 1) / side - 1] * 2, indexing="ij")
    north = geometry.unit(np.stack([a + b, a - b, 2 - np.abs(a + b) - np.abs(a - b)], axis=-1))
    amplitudes = (np.arange(depth) + 0.5) / depth * math.sqrt(energies.max())
    centres = np.multiply.outer(amplitudes, _on_cone(np.stack([north, north * [1, 1, -1]])))
    return Neighbourhoods(
        tree.query(centres)[1].astype(np.uint16),
        side_by_side(weights, energies, labels),
        labels,
        distances[:, -1].astype(np.float32),
    )


def _on_cone(lines: np.ndarray) -> np.ndarray:
    return np.concatenate([lines / 2, np.full((*lines.shape[:-1], 1), math.sqrt(3) / 2)], axis=-1)
