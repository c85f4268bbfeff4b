"""A least-squares space-time filter that picks its own length."""

import functools

import numpy as np
from scipy.linalg import blas, lapack

from ..conditioning.window import Window
from .sync import Sync, matched

# More antennas are first reduced to this many eigenbeams.
MOST_BEAMS = 8
# Against each regressor's own power. It is below any SNR that a radio reaches.
_RIDGE = 1e-7


def space_time_taps(
    window: Window, sync: Sync, count: int, most: int, spare: int = 0
) -> np.ndarray:
    """Regressors (rows, count) for a frame's first symbols: `spare` empty ones, then about `most`.

    They are each beam's matched-filter output at delay 0, then at ever larger delays either way.
    With one or two antennas the taps are half a symbol apart, which gives the diversity that the
    antennas lack.
    """
    beams = min(len(window.samples), MOST_BEAMS)
    per_symbol, delays = 2 if beams <= 2 else 1, _delays(max(1, most // beams))
    reach = max(delays)
    symbols = matched(
        window, sync, per_symbol * count + 2 * reach, 1 / per_symbol, -reach / per_symbol
    )
    symbols = symbols / np.sqrt(sync.interference.floors, dtype=float)[:, None]
    if len(symbols) > beams:
        symbols = (
            np.linalg.eigh(symbols @ symbols.conj().T)[1][:, : -beams - 1 : -1].conj().T @ symbols
        )
    rows = np.empty((spare + len(delays) * beams, count), complex)
    for place, delay in zip(range(spare, len(rows), beams), delays, strict=True):
        rows[place : place + beams] = symbols[:, reach + delay :: per_symbol][:, :count]
    return rows


@functools.cache
def _delays(count: int) -> list[int]:
    """0, 1, −1, 2, −2 and so on."""
    return [step // 2 * (-1) ** step for step in range(1, count + 1)]


def cholesky_factor(rows: np.ndarray) -> np.ndarray:
    """The lower triangle L with L·Lᴴ = rows·rowsᴴ, and a ridge. Above it is zero."""
    gram = blas.zherk(1, rows.conj().T, trans=2, lower=True)
    diagonal = gram.T.ravel()[:: len(gram) + 1]
    diagonal *= 1 + _RIDGE
    diagonal += 1e-36
    return lapack.zpotrf(gram, lower=True, overwrite_a=True)[0]


@functools.lru_cache(maxsize=256)
def _inflation(rows: int, count: int) -> np.ndarray:
    """For 1 to `rows` weights: the mean square error on new symbols, over the fit's sum."""
    return 1 / (count * (1 - np.arange(1, rows + 1) / count) ** 2)


class Regression:
    """Fits targets by the first rows of `regressors` (p, n), over their first `count` columns.

    One Cholesky factor serves every target and every number of rows. That number is the one with
    the least generalised cross-validation error (Golub, Heath and Wahba, Technometrics, 1979).
    """

    def __init__(self, regressors: np.ndarray, count: int) -> None:
        self._regressors, self._count = regressors, count
        self._factor = cholesky_factor(regressors[:, :count])
        self._inflation = _inflation(len(regressors), count)

    def fit(self, target: np.ndarray) -> tuple[np.ndarray, float, int]:
        """The output (n,) over all columns; its mean square error on new symbols; the rows used."""
        cross = self._regressors[:, : self._count] @ target.conj()
        explained = lapack.ztrtrs(self._factor, cross, lower=True)[0]
        energy = np.vdot(target, target).real
        residuals = energy - np.add.accumulate(np.abs(explained) ** 2)
        errors = np.maximum(residuals, _RIDGE * energy) * self._inflation
        order = 1 + int(errors.argmin())
        explained[order:] = 0
        weights = lapack.ztrtrs(self._factor, explained, lower=True, trans=2)[0][:order]
        return weights.conj() @ self._regressors[:order], float(errors[order - 1]), order
