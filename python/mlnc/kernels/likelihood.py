"""The log-likelihood of a point under each fading model, up to what all points share."""

import math

import numpy as np

# Below this radius the series is used, above it Debye's expansion. Both are within 2e-5 there.
_SERIES_LIMIT = 10.0
_SERIES_TERMS = 18


def log_likelihood(
    projection: np.ndarray, received: np.ndarray, antennas: int, steady: bool
) -> np.ndarray:
    """Score points, given vᴴGv/σ² (`projection`) and g‖s‖²/σ² (`received`); the two broadcast.

    Rayleigh: projection·received/(1 + received) − M·ln(1 + received). The paper prints this
    penalty without its logarithm.
    Steady: ln ₀F₁(; M; M·received·projection) − M·received, where ₀F₁(; M; x²/4) is
    I_{M−1}(x)/x^{M−1} scaled to 1 at x = 0.
    """
    if steady:
        total = antennas * received
        return log_hyp0f1(antennas, total * np.maximum(projection, 0)) - total
    return projection * (received / (1 + received)) - antennas * np.log1p(received)


def log_hyp0f1(antennas: int, z: np.ndarray) -> np.ndarray:
    """ln ₀F₁(; M; z) for z ≥ 0. SciPy's `hyp0f1` and `ive` both leave float range for large M."""
    order = antennas - 1
    radius = np.sqrt(4 * z + order**2)
    result = _debye(order, 4 * z, np.maximum(radius, _SERIES_LIMIT))
    small = radius < _SERIES_LIMIT
    if small.any():
        near_zero = z[small]
        total = np.zeros_like(near_zero)
        for k in reversed(range(_SERIES_TERMS)):
            total = near_zero / ((k + 1) * (antennas + k)) * (1 + total)
        result[small] = np.log1p(total)
    return result


def _debye(order: int, x2: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """Debye's uniform expansion of I_ν(x), arranged so that nothing cancels where x ≪ ν."""
    t = 1 / radius
    p2 = (order * t) ** 2
    u1 = (3 - 5 * p2) / 24
    u2 = (81 + p2 * (385 * p2 - 462)) / 1152
    u3 = (30375 + p2 * (p2 * (765765 - 425425 * p2) - 369603)) / 414720
    series = 1 + t * (u1 + t * (u2 + t * u3))
    excess = x2 / (radius + order)
    result = excess + np.log(series**2 * t / (2 * math.pi)) / 2 + math.lgamma(order + 1)
    if order:
        result += order * (1 - math.log(order) - np.log1p(excess / (2 * order)))
    return result
