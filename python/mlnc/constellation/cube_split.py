"""Cube-Split directions (Ngo, Decurninge, Guillaud and Yang) and their greedy decoder.

A label is a cell's code, then a Gray code for each of the cell's 2(K−1) coordinates. The cells'
codes form a prefix code. Where K is a power of two they are equally long, which is the published
construction. Elsewhere the first cells get a shorter code and twice the points: for K=3 the
codes are 0, 10 and 11. So every label is used, at any K.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from . import geometry
from .labels import gray


def cube_split(block_len: int, bits: int) -> np.ndarray:
    """Unit directions (2**bits, K); the row is the label."""
    sizes = _bits_by_cell(block_len, bits)
    return np.concatenate([cell_points(block_len, *cell) for cell in enumerate(sizes)])


def separation(block_len: int, bits: int) -> float:
    """T_v. Negating a symbol or conjugating maps the set onto itself, so few points are probed."""
    directions = cube_split(block_len, bits)
    probes = (directions.real >= 0).all(axis=1)
    first_free = np.where(np.abs(directions).argmax(axis=1) == 0, 1, 0)
    probes &= directions[np.arange(len(directions)), first_free].imag >= 0
    return geometry.separation(directions, directions[probes])


def cell_points(block_len: int, cell: int, bits: int) -> np.ndarray:
    """The 2**bits directions whose largest symbol is number `cell`, in label order."""
    widths = spread(bits, 2 * block_len - 2)
    w = complex_grid([gray_axis(ndtri((np.arange(2**width) + 0.5) / 2**width)) for width in widths])
    radius = np.abs(w)
    t = w * np.sqrt(np.tanh(radius**2 / 4)) / np.where(radius > 0, radius, 1)
    return geometry.unit(np.insert(t, cell, 1, axis=1))


def greedy_labels(received: np.ndarray, bits: int) -> np.ndarray:
    """Labels of the grid boxes that hold the directions `received` (n, K), in a fixed time."""
    block_len = received.shape[1]
    sizes = _bits_by_cell(block_len, bits)
    cells = np.abs(received[:, : len(sizes)]).argmax(axis=1)
    labels = np.zeros(len(received), np.int32)
    first_label = 0
    for cell, size in enumerate(sizes):
        own = received[cells == cell]
        pivot = own[:, cell, None]
        t = np.delete(own, cell, axis=1) / np.where(np.abs(pivot) > 1e-30, pivot, 1)
        w = (
            2
            * np.sqrt(np.arctanh(np.minimum(np.abs(t) ** 2, 1 - 1e-15)))
            * np.exp(1j * np.angle(t))
        )
        shares = ndtr(np.ascontiguousarray(w).view(float))
        code = np.zeros(len(own), int)
        for share, width in zip(shares.T, spread(size, 2 * block_len - 2), strict=True):
            code = code << width | gray(np.minimum((share * 2**width).astype(int), 2**width - 1))
        labels[cells == cell] = first_label + code
        first_label += 2**size
    return labels


def spread(bits: int, coordinates: int) -> list[int]:
    """Share `bits` evenly; the first coordinates take what is left over."""
    return [(bits + coordinates - 1 - place) // coordinates for place in range(coordinates)]


def gray_axis(values: np.ndarray) -> np.ndarray:
    """Rising values in label order, mirrored about 0 exactly, which `separation` relies on."""
    return ((values - values[::-1]) / 2)[np.argsort(gray(np.arange(len(values))))]


def complex_grid(axes: list[np.ndarray]) -> np.ndarray:
    """All combinations of the axes' values, the last changing fastest, paired as complex."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes)).view(complex)


def _bits_by_cell(block_len: int, bits: int) -> list[int]:
    cells = min(block_len, 2**bits)
    long_code = (cells - 1).bit_length()
    short_codes = 2**long_code - cells
    return [bits - long_code + (cell < short_codes) for cell in range(cells)]
