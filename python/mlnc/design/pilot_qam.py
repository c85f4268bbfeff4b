"""The baseline of one pilot followed by K − 1 QAM symbols."""

import numpy as np
from scipy.optimize import minimize_scalar

from ..constellation import geometry
from ..constellation.cube_split import complex_grid, gray_axis, spread
from ..constellation.value import of_points
from .distances import neighbours_of
from .levels import kl_distance, noise_var_at
from .prediction import Prediction

_PAIRS_SEARCHED = 1 << 22


def qam(bits: int, symbols: int = 1) -> np.ndarray:
    """Gray-labelled rectangular QAM (2**bits, symbols), with one spacing and a mean energy of 1."""
    grid = complex_grid([gray_axis(np.arange(2.0**width)) for width in spread(bits, 2 * symbols)])
    return grid / np.sqrt(geometry.energies(grid).mean())


def pilot_qam(
    block_len: int, bits: int, snr_db: float, antennas: int | None, fading: str
) -> tuple[np.ndarray, float]:
    """The points, and the pilot's share of the energy.

    The share minimises the predicted error rate, or without `antennas` maximises the least KL
    distance.
    """
    data = qam(bits, block_len - 1)

    def points_at(share: float) -> np.ndarray:
        return np.insert(data * np.sqrt(1 - share), 0, np.sqrt(share), axis=1)

    def badness(share: float) -> float:
        points = points_at(share)
        if antennas:
            return Prediction(of_points(points, fading, {}), antennas).log_error_rate(snr_db)
        # The closest pairs are at the corners or at the centre.
        order, count = (
            np.argsort(geometry.energies(data)),
            max(32, _PAIRS_SEARCHED // 2 // len(data)),
        )
        rows, noise_var = np.union1d(order[:count], order[-count:]), noise_var_at(snr_db, block_len)
        near = neighbours_of(points / np.sqrt(noise_var), 8 * block_len, False, rows)
        return -float(kl_distance(points[rows, None], points[near], noise_var).min())

    share = round(
        minimize_scalar(badness, bounds=(0.02, 0.98), method="bounded", options={"xatol": 1e-3}).x,
        3,
    )
    return points_at(share), float(share)
