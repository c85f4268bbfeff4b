"""Grass-Lattice directions (Cuevas, Álvarez-Vizoso, Beltrán, Santamaría, Tuček and Peters).

A grid in the unit cube of 2(K−1) dimensions is mapped onto the directions so that volumes are
kept. A label is a Gray code for each coordinate.
"""

import functools

import numpy as np
from scipy.special import gammainc, ndtri

from . import geometry
from .cube_split import complex_grid, gray_axis, spread


def grass_lattice(block_len: int, bits: int, margin: float | None = None) -> np.ndarray:
    """Unit directions (2**bits, K). The grid stops `margin` short of the cube's faces."""
    margin = best_margin(block_len, bits) if margin is None else margin
    widths = spread(bits, 2 * block_len - 2)
    z = complex_grid(
        [gray_axis(ndtri(np.linspace(margin, 1 - margin, 2**width))) for width in widths]
    )
    inside = gammainc(block_len - 1, geometry.energies(z)[:, None] / 2) ** (1 / (block_len - 1))
    return np.hstack([np.sqrt(1 - inside), geometry.unit(z) * np.sqrt(inside)])


def separation(block_len: int, bits: int, margin: float | None = None) -> float:
    """T_v. Negating a symbol maps the set onto itself, so few points are probed."""
    directions = grass_lattice(block_len, bits, margin)
    return geometry.separation(directions, directions[(directions.real >= 0).all(axis=1)])


@functools.cache
def best_margin(block_len: int, bits: int) -> float:
    """To the nearest 0.001, so that every machine finds the same."""
    quality = functools.cache(lambda steps: round(separation(block_len, bits, steps / 1000), 12))
    low, high = 20, 450
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if quality(middle + 1) > quality(middle) else (low, middle)
    return low / 1000
