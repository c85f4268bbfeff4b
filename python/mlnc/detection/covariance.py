"""The antennas' covariance R = E[h·hᴴ]: models of it, and a user's own."""

import math
import os
import re

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .. import arrays, checks
from ..files import AnyPath

# A number, "scattering:ANGLE:SPREAD", a matrix, or a file that holds one.
Correlation = float | str | AnyPath | ArrayLike
MAX_ANTENNAS = 1024
_SCATTERING = re.compile(r"scattering:([-+]?[\d.]+):([\d.]+)")


def covariance(correlation: Correlation, antennas: int) -> np.ndarray:
    """R = E[h·hᴴ], (antennas, antennas), with a mean of 1 on its diagonal.

    Args:
        correlation: a number ρ from 0 to 1, for the exponential model R[m, n] = ρ^|m−n|. Or
            "scattering:ANGLE:SPREAD", for a linear array at half a wavelength whose waves come from
            ANGLE degrees off broadside, with a Gaussian spread of SPREAD degrees (Björnson, Hoydis
            and Sanguinetti, "Massive MIMO Networks", section 2.6). Or a matrix, or its file.
    """
    antennas = checks.antennas(antennas, MAX_ANTENNAS)
    if isinstance(correlation, str) and correlation.startswith("scattering"):
        angle, spread = _bearing(correlation)
        offsets = np.linspace(-5, 5, 401 + 16 * antennas * math.ceil(spread))
        weights = np.exp(-(offsets**2) / 2)
        sines = np.sin(angle + spread * offsets)
        column = np.exp(1j * np.pi * np.outer(np.arange(antennas), sines)) @ weights
        return linalg.toeplitz(column / weights.sum())
    if isinstance(correlation, str | os.PathLike):
        try:
            file = arrays.ArrayFile(correlation)
            correlation = file.read(file.choose("covariance"))
        except ValueError as error:
            raise ValueError(f"{correlation}: {error}") from None
    if np.ndim(correlation) == 0:
        ratio = checks.number("correlation", correlation, 0, 1)
        return linalg.toeplitz(ratio ** np.arange(antennas)).astype(complex)
    matrix = checked("correlation", correlation, antennas)
    return matrix / (matrix.trace().real / antennas)


def line_of_sight(correlation: Correlation | None, antennas: int) -> np.ndarray:
    """(antennas,): a plane wave from the scattering model's angle, or else from broadside."""
    is_named = isinstance(correlation, str) and correlation.startswith("scattering")
    angle = _bearing(str(correlation))[0] if is_named else 0
    return np.exp(1j * np.pi * math.sin(angle) * np.arange(antennas))


def checked(name: str, values: object, antennas: int | None = None) -> np.ndarray:
    """A Hermitian matrix with no negative eigenvalue."""
    matrix = np.asarray(values)
    side = antennas or (len(matrix) if matrix.ndim else 0)
    if (
        matrix.dtype.kind not in "iufc"
        or matrix.shape != (side, side)
        or not 0 < side <= MAX_ANTENNAS
    ):
        wanted = f"({antennas}, {antennas})" if antennas else "(antennas, antennas)"
        raise ValueError(
            f"{name} must be a matrix {wanted} of up to 1,024 antennas, not {matrix.shape}"
        )
    matrix = matrix.astype(complex)
    largest = np.abs(matrix).max()
    is_hermitian = 0 < largest < 1e30 and np.abs(matrix - matrix.conj().T).max() < 1e-4 * largest
    if not is_hermitian or np.linalg.eigvalsh(matrix)[0] < -1e-4 * side * largest:
        raise ValueError(
            f"{name} must be finite, Hermitian and positive semidefinite, as E[h·hᴴ] is"
        )
    return matrix


def _bearing(text: str) -> tuple[float, float]:
    """In radians."""
    match = _SCATTERING.fullmatch(text)
    try:
        angle, spread = map(float, match.groups() if match else ())
    except ValueError:
        raise ValueError(
            f"correlation must be like scattering:30:10, in degrees, not {text!r}"
        ) from None
    angle, spread = (
        checks.number("its angle", angle, -90, 90),
        checks.number("its spread", spread, 0, 90),
    )
    return math.radians(angle), math.radians(spread)
