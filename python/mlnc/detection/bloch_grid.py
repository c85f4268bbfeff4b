"""For K=2, a table from a received block's place on the Bloch sphere to the directions it can be.

The best direction is the nearest one on the sphere. Each hemisphere is folded flat onto a square
of cells. Most cells lie wholly nearest to one direction, and the rest have a few candidates, so
the exact search takes a time that hardly depends on the number of directions.
"""

import math

import numpy as np
from scipy.spatial import cKDTree

from ..constellation import geometry
from ..kernels.arguments import Grid

# Fewer are searched faster one by one, and more would need a table too large for the cache.
SIZES = range(16, 2**14 + 1)

_CELLS_PER_DIRECTION, _MOST_CELLS_PER_SIDE = 512, 512
_CANDIDATES = 6


def bloch_grid(weights: np.ndarray) -> Grid:
    """From a codebook's weights (directions, 4)."""
    side = min(_MOST_CELLS_PER_SIDE, math.isqrt(_CELLS_PER_DIRECTION * len(weights) // 2))
    # The centres, corners and edge midpoints of the northern cells.
    a, b = np.meshgrid(*[np.linspace(-1, 1, 2 * side + 1)] * 2, indexing="ij")
    mesh = geometry.unit(np.stack([a + b, a - b, 2 - np.abs(a + b) - np.abs(a - b)], axis=-1))
    centres = mesh[1::2, 1::2]
    spans = [slice(first, first + 2 * side, 2) for first in range(3)]
    chords = np.max(
        [np.linalg.norm(mesh[i, j] - centres, axis=-1) for i in spans for j in spans], axis=0
    )
    # The margin covers the bends between those places, and rounding.
    radii = np.tile(1.05 * chords.ravel() + 1e-4, 2)
    centres = np.vstack([centres.reshape(-1, 3), centres.reshape(-1, 3) * [1, 1, -1]])
    directions = np.column_stack([weights[:, 2:], weights[:, 0] - weights[:, 1]])
    distances, rows = cKDTree(directions).query(centres, _CANDIDATES + 1)
    # Chords obey the triangle inequality, so no other direction is nearest anywhere in the cell.
    possible = distances <= distances[:, :1] + 2 * radii[:, None]
    cells, shared = rows[:, 0].astype(np.int32), possible[:, 1]
    candidates = np.sort(np.where(possible, rows, rows[:, :1])[shared, :-1], axis=1)
    candidates[possible[shared, -1], 0] = -1
    cells[shared] = -1 - np.arange(len(candidates))
    return Grid(cells.reshape(2, side, side), candidates.astype(np.int32))
