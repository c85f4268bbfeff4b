"""Tables, made once, that only speed the C++ search up. The NumPy twins ignore them."""

from typing import NamedTuple

import numpy as np

# Points side by side in a group, and in a neighbourhood: include/gnuradio/mlnc/point_scan.h.
GROUP_POINTS, NEIGHBOURS = 32, 16


class Neighbourhoods(NamedTuple):
    # (depth, 2, side, side) uint16: the point nearest to each cell of amplitude and Bloch sphere.
    anchors: np.ndarray
    # (points, 5, NEIGHBOURS) float32: each point's nearest, itself first, laid out as a group is.
    groups: np.ndarray
    # (points, NEIGHBOURS) int32.
    labels: np.ndarray
    # (points,) float32: the distance to the nearest point that is not listed.
    reach: np.ndarray


class SearchTables(NamedTuple):
    # The codebook's weights as float32.
    weights: np.ndarray
    # (points / GROUP_POINTS, K² + 1, GROUP_POINTS) float32: the weights that give sᴴGs, then ‖s‖².
    # None for levels × directions, and for a set smaller than a group.
    groups: np.ndarray | None
    largest_energy: float
    neighbourhoods: Neighbourhoods | None = None


def side_by_side(weights: np.ndarray, energies: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The groups (n, K² + 1, width) of the points in `rows` (n, width), from a codebook's parts."""
    columns = np.column_stack([weights * energies[:, None], energies]).astype(np.float32)
    return _aligned(columns[rows].transpose(0, 2, 1))


def _aligned(array: np.ndarray) -> np.ndarray:
    """A copy that starts on a cache line: a vector that straddles two loads at half the speed."""
    spare = np.empty(array.size + 16, np.float32)
    first = -spare.ctypes.data % 64 // 4
    copy = spare[first : first + array.size].reshape(array.shape)
    copy[...] = array
    return copy
