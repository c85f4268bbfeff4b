"""Finding preambles and detecting DQPSK, from products of neighbouring symbols."""

import numpy as np

from .preamble import Peak


def find_preambles(
    filtered: np.ndarray, floors: np.ndarray, steps: np.ndarray, limiting: float, threshold: float
) -> list[Peak]:
    """Search (antennas, n), at two samples per symbol, for phase `steps` in units of 90°.

    Each antenna's lag-one-symbol products are divided by its noise floor plus `limiting` times its
    power, so that none can drown the others. Their sum is correlated with the steps. The score is
    the squared correlation coefficient, for an upright or an inverted spectrum. For each of its
    local maxima above `threshold`: the index in half symbols, the carrier frequency offset in
    radians per symbol, whether the spectrum is inverted, and the score.
    """
    if filtered.shape[1] < 2 * len(steps) + 3:
        return []
    powers = filtered.real**2 + filtered.imag**2
    # Averaged over one whole symbol, the power does not depend on the timing.
    local = floors[:, None] + limiting / 4 * (powers[:, :-2] + 2 * powers[:, 1:-1] + powers[:, 2:])
    products = np.sum(filtered[:, 2:] * filtered[:, :-2].conj() / local, axis=0, dtype=complex)
    pattern = np.zeros(2 * len(steps) - 1, complex)
    pattern[::2] = 1j ** steps.astype(int)
    correlations = np.array([np.correlate(products, each) for each in (pattern, pattern.conj())])
    power = np.correlate(np.abs(products) ** 2, np.abs(pattern))
    scores = np.abs(correlations).max(axis=0) ** 2 / (len(steps) * power + 1e-30)
    inner = scores[1:-1]
    peaks = []
    for at in 1 + np.flatnonzero(
        (inner > threshold) & (inner >= scores[:-2]) & (inner > scores[2:])
    ):
        inverted = int(np.abs(correlations[:, at]).argmax())
        # The correlation follows the pulse squared, and the pulse is near a parabola.
        before, here, after = np.sqrt(np.abs(correlations[inverted, at - 1 : at + 2]))
        shift = np.clip((after - before) / max(2 * (2 * here - before - after), 1e-30), -0.49, 0.49)
        peaks.append(
            (
                float(at + shift),
                float(np.angle(correlations[inverted, at])),
                inverted == 1,
                float(scores[at]),
            )
        )
    return peaks


def summed_steps(symbols: np.ndarray, floors: np.ndarray, limiting: float) -> np.ndarray:
    """y[k]·conj(y[k−1]) of (antennas, n), weighed much as in the search and summed: (n − 1,)."""
    parts = symbols.view(np.float32)
    powers = np.einsum("mn,mn->m", parts, parts)
    weights = 1 / (floors + powers * (limiting / symbols.shape[1]))
    return np.einsum("m,mn->n", weights, symbols[:, 1:] * symbols[:, :-1].conj())
