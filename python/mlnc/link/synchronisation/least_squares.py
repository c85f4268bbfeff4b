"""A least-squares space-time filter that picks its own length."""

import functools
import math
from types import ModuleType

import numpy as np
from scipy.linalg import lapack

from ..conditioning.window import Window
from .sync import Sync, matched

# More antennas than a few are reduced to eigenbeams: a few, or one for each strong source. With the
# most, the preamble's 32 symbols still have 8 to spare.
FEW_BEAMS, MOST_BEAMS = 8, 24


def covariance_sum(rows: np.ndarray) -> np.ndarray:
    """rows·rowsᴴ in double precision, with no copy of a long frame."""
    total = np.zeros((len(rows), len(rows)), complex)
    for first in range(0, rows.shape[1], 1024):
        part = rows[:, first : first + 1024].astype(complex)
        total += part @ part.conj().T
    return total


def eigenbeams(white: np.ndarray) -> np.ndarray:
    """The strongest principal components (beams, n) of (antennas, n) in noise of power 1."""
    antennas, count = white.shape
    if antennas <= FEW_BEAMS:
        return white
    is_wide = antennas <= count
    values, vectors = np.linalg.eigh(covariance_sum(white) if is_wide else white.conj().T @ white)
    # Twice the largest eigenvalue of noise (Marchenko and Pastur), which may be oversampled.
    strong = np.count_nonzero(values > 2 * (math.sqrt(count) + math.sqrt(2 * antennas)) ** 2)
    best = slice(-1, -min(max(strong + 1, FEW_BEAMS), MOST_BEAMS) - 1, -1)
    directions = vectors[:, best].conj().T
    return directions @ white if is_wide else directions * np.sqrt(np.abs(values[best, None]))


def taps_operations(antennas: int, count: int) -> float:
    """Of `space_time_taps`; see `budget`."""
    reduction = antennas * count * min(antennas, count) + 300 * min(antennas, count) ** 2
    return 20e3 + 15 * antennas * count + reduction * (antennas > FEW_BEAMS)


def space_time_taps(
    window: Window, sync: Sync, count: int, most: int, spare: int = 0
) -> tuple[np.ndarray, int]:
    """Regressors (rows, count) for a frame's first symbols, and the beams that they are made of.

    There are `spare` empty ones, then about `most`.
    They are each beam's matched-filter output at delay 0, then at ever larger delays either way.
    With one or two antennas the taps are half a symbol apart, which gives the diversity that the
    antennas lack.
    """
    per_symbol, delays = tap_delays(len(window.samples), most)
    reach = len(delays) // 2
    symbols = matched(
        window, sync, per_symbol * count + 2 * reach, 1 / per_symbol, -reach / per_symbol
    )
    symbols = eigenbeams(symbols / np.sqrt(sync.interference.floors, dtype=float)[:, None])
    firsts = reach + delays[: max(1, most // len(symbols))]
    return window.kernels.delayed_rows(symbols, firsts, per_symbol, count, spare), len(symbols)


@functools.cache
def tap_delays(antennas: int, most: int) -> tuple[int, np.ndarray]:
    """The taps in a symbol, and their delays for about `most` weights: 0, 1, −1, 2 and so on."""
    beams = min(antennas, FEW_BEAMS)
    steps = range(1, max(1, most // beams) + 1)
    return 2 if beams <= 2 else 1, np.array([step // 2 * (-1) ** step for step in steps])


def whitener_of(rows: np.ndarray, kernels: ModuleType) -> np.ndarray:
    """The lower triangle W that makes W·rows orthonormal."""
    return lapack.ztrtri(kernels.gram_factor(rows, rows.shape[1]), lower=True)[0]


class Regression:
    """Fits targets by the first rows of `regressors` (p, n), over their first `count` columns.

    One Cholesky factor serves every target and every number of rows.
    """

    def __init__(self, regressors: np.ndarray, count: int, kernels: ModuleType) -> None:
        self._regressors, self._regress = regressors, kernels.regress
        self._factor = kernels.gram_factor(regressors, count)

    def fit(self, target: np.ndarray) -> tuple[np.ndarray, float]:
        """The output (n,) over all columns, and its mean square error on new symbols."""
        return self._regress(self._regressors, self._factor, target)
