"""Least squares on a few rows, through the Cholesky factor of their Gram matrix."""

import numpy as np
from scipy.linalg import blas, lapack

# Against each row's own power. It is below any SNR that a radio reaches.
_RIDGE = 1e-7


def delayed_rows(
    streams: np.ndarray, firsts: np.ndarray, step: int, count: int, spare: int
) -> np.ndarray:
    """`spare` rows of zeros; then from each of `firsts`, each stream's samples `step` apart."""
    rows = streams[:, firsts[:, None] + step * np.arange(count)].transpose(1, 0, 2)
    return np.vstack([np.zeros((spare, count), complex), rows.reshape(-1, count)])


def gram_factor(rows: np.ndarray, columns: int) -> np.ndarray:
    """The lower triangle L with L·Lᴴ = R·Rᴴ and a ridge, where R is the rows' first columns."""
    gram = blas.zherk(1, rows[:, :columns].conj().T, trans=2, lower=True)
    diagonal = gram.T.ravel()[:: len(gram) + 1]
    diagonal *= 1 + _RIDGE
    diagonal += 1e-36
    return lapack.zpotrf(gram, lower=True, overwrite_a=True)[0]


def explained_energies(rows: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """(targets, 2): the energy of each that the rows explain, and the rest."""
    factor = gram_factor(rows, rows.shape[1])
    parts = lapack.ztrtrs(factor, rows @ targets.conj().T, lower=True)[0]
    explained = np.sum(np.abs(parts) ** 2, axis=0)
    return np.column_stack([explained, np.sum(np.abs(targets, dtype=float) ** 2, 1) - explained])


def regress(rows: np.ndarray, factor: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, float]:
    """Fit `target` by the first rows, over as many columns as it has; `factor` is theirs.

    The number of rows is the one with the least generalised cross-validation error (Golub, Heath
    and Wahba, Technometrics, 1979). Returns the fit over all columns, and that error: the mean
    square to expect on new ones.
    """
    columns, target = len(target), target.astype(complex)
    parts = lapack.ztrtrs(factor, rows[:, :columns] @ target.conj(), lower=True)[0]
    energy = np.vdot(target, target).real
    rests = np.maximum(energy - np.cumsum(np.abs(parts) ** 2), _RIDGE * energy)
    errors = rests / (columns * (1 - np.arange(1, len(rows) + 1) / columns) ** 2)
    order = 1 + int(errors.argmin())
    parts[order:] = 0
    weights = lapack.ztrtrs(factor, parts, lower=True, trans=2)[0][:order]
    return weights.conj() @ rows[:order], float(errors[order - 1])
