"""The paper's KL distance, and the levels of its Algorithm 1."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from .. import checks
from ..constellation.geometry import energies


class Levels(NamedTuple):
    amplitudes: np.ndarray
    min_kl_distance: float


def noise_var_at(snr_db: float, block_len: int) -> float:
    """σ², from the paper's SNR = 1/(K·σ²)."""
    return 10 ** (-snr_db / 10) / block_len


def kl_distance(sent: ArrayLike, other: ArrayLike, noise_var: float) -> np.ndarray:
    """The KL divergence of f(Y|sent) from f(Y|other) under Rayleigh fading, in nats an antenna.

    `sent` and `other` are blocks (..., K) that broadcast. The distance is not symmetric.
    """
    noise_var = checks.power("noise_var", noise_var)
    sent, other = np.asarray(sent, complex), np.asarray(other, complex)
    sent_energy, other_energy = energies(sent), energies(other)
    misalignment = sent_energy * other_energy - np.abs(np.sum(sent.conj() * other, axis=-1)) ** 2
    excess = (sent_energy - other_energy) / (noise_var + other_energy)
    turning = np.maximum(misalignment, 0) / (noise_var * (noise_var + other_energy))
    return turning + (excess - np.log1p(excess))


def optimal_levels(level_bits: int, separation: float, noise_var: float) -> Levels:
    """The amplitudes that maximise the least KL distance, for directions with T_v `separation`.

    σ² + α² grows by one ratio r from level to level. The unknown is ln r, since r**N overflows
    and r − 1 cancels at low SNR.
    """
    count = 2**level_bits
    steps = np.arange(count)

    def within_level(energy: float) -> float:
        return separation * energy**2 / (noise_var * (noise_var + energy))

    def between_levels(log_ratio: float) -> float:
        return math.expm1(-log_ratio) + log_ratio

    def lowest_energy(log_ratio: float) -> float:
        growth = np.expm1(steps * log_ratio).mean()
        return float((1 - noise_var * growth) / (1 + growth))

    def imbalance(log_ratio: float) -> float:
        return within_level(lowest_energy(log_ratio)) - between_levels(log_ratio)

    if count == 1:
        return Levels(np.ones(1), within_level(1))
    # At this ratio the top level alone would use up more than the power budget.
    too_wide = math.log(count * (1 + 1 / noise_var)) / (count - 1)
    log_ratio, lowest = brentq(lowest_energy, 0, too_wide, xtol=1e-30), 0.0
    if math.isfinite(separation):
        log_ratio = brentq(imbalance, 0, log_ratio, xtol=1e-30)
        lowest = lowest_energy(log_ratio)
    level_energies = lowest + (noise_var + lowest) * np.expm1(steps * log_ratio)
    return Levels(np.sqrt(level_energies), between_levels(log_ratio))
