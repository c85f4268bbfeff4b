"""Each antenna's channel over the training symbols, and what that leaves over."""

import numpy as np

from ..header import TRAINING_SYMBOLS

# Each antenna's gain may follow a parabola over the training, for leftover CFO and Doppler.
_POLYNOMIALS = np.linalg.qr(np.vander(np.linspace(-1, 1, TRAINING_SYMBOLS), 3, True))[0].T.astype(
    np.float32
)
TRAINING_FREEDOM = TRAINING_SYMBOLS - len(_POLYNOMIALS)


def fit_training(symbols: np.ndarray, training: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (antennas, ≥ 92): the mean channel (antennas,) and the residual (antennas, 92)."""
    basis, received = _POLYNOMIALS * training, symbols[:, :TRAINING_SYMBOLS]
    fitted = received @ basis.conj().T
    return fitted[:, 0] * _POLYNOMIALS[0, 0], received - fitted @ basis
