"""A least-squares space-time filter that picks its own length."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .sync import Sync, Window, matched

# More antennas are first reduced to this many eigenbeams.
MOST_BEAMS = 8
# Against each regressor's own power. It is below any SNR that a radio reaches.
_RIDGE = 1e-7


class Taps(NamedTuple):
    """Each beam's matched-filter output, at delays from the symbols' centres."""

    # (regressors, symbols): every beam at delay 0, then at ever larger delays either way.
    rows: np.ndarray
    beams: int


def space_time_taps(window: Window, sync: Sync, count: int, most: int) -> Taps:
    """Up to `most` regressors for a frame's first `count` symbols.

    With one or two antennas the taps are half a symbol apart, which gives the diversity that the
    antennas lack.
    """
    beams = min(len(window.samples), MOST_BEAMS)
    per_symbol, delays = 2 if beams <= 2 else 1, _delays(max(1, most // beams))
    reach = int(delays.max())
    symbols = matched(
        window, sync, per_symbol * count + 2 * reach, 1 / per_symbol, -reach / per_symbol
    )
    symbols /= np.sqrt(sync.interference.floors)[:, None]
    if len(symbols) > beams:
        symbols = (
            np.linalg.eigh(symbols @ symbols.conj().T)[1][:, : -beams - 1 : -1].conj().T @ symbols
        )
    rows = np.empty((len(delays), beams, count), complex)
    for row, first in zip(rows, (delays + reach).tolist(), strict=True):
        row[...] = symbols[:, first : first + per_symbol * count : per_symbol]
    return Taps(rows.reshape(-1, count), beams)


@functools.cache
def _delays(count: int) -> np.ndarray:
    """0, 1, −1, 2, −2 and so on."""
    steps = np.arange(1, count + 1)
    return steps // 2 * (1 - 2 * (steps & 1))


class Regression:
    """Fits targets by the first rows of `regressors` (p, n), over their first `count` columns.

    One Cholesky factor serves every target and every number of rows. That number is the one with
    the least generalised cross-validation error (Golub, Heath and Wahba, Technometrics, 1979).
    """

    def __init__(self, regressors: np.ndarray, count: int) -> None:
        self._regressors, self._count = regressors, count
        fitted = regressors[:, :count]
        gram = fitted @ fitted.conj().T
        diagonal = np.einsum("pp->p", gram)
        diagonal *= 1 + _RIDGE
        diagonal += 1e-12
        self._factor = lapack.zpotrf(gram, lower=True, clean=False)[0]
        self._inflation = 1 / (count * (1 - np.arange(1, len(gram) + 1) / count) ** 2)

    def fit(self, target: np.ndarray) -> tuple[np.ndarray, float, int]:
        """The output (n,) over all columns; its mean square error on new symbols; the rows used."""
        cross = self._regressors[:, : self._count] @ target.conj()
        explained = lapack.ztrtrs(self._factor, cross, lower=True)[0]
        energy = np.vdot(target, target).real
        residuals = energy * (1 + _RIDGE) - np.add.accumulate((explained * explained.conj()).real)
        errors = np.maximum(residuals, _RIDGE * energy) * self._inflation
        order = 1 + int(errors.argmin())
        explained[order:] = 0
        weights = lapack.ztrtrs(self._factor, explained, lower=True, trans=2)[0][:order]
        return weights.conj() @ self._regressors[:order], float(errors[order - 1]), order
