"""What the preamble and the header tell of each antenna: timing, signal power and noise.

Everything comes from products of neighbouring symbols, as the detector's decisions do, so no
antenna's phase is ever estimated.
"""

import math
from typing import NamedTuple

import numpy as np

from .header import TRAINING_SYMBOLS
from .pulse import SLOPE_CHANGE

_PAIRS = TRAINING_SYMBOLS - 1
# How far, in symbols, an antenna's timing is expected to lie from the others'.
_SKEW = 0.06
_MOST_LATENESS = 0.4
# The pulses' own cross-talk is about this share of the signal, so no SNR is higher.
_LEAST_NOISE = 1e-6


class Powers(NamedTuple):
    """Signal and noise in one symbol of each antenna, (antennas,)."""

    signal: np.ndarray
    noise: np.ndarray


class Combining(NamedTuple):
    """How to weigh the antennas, and the equal antennas that the weighted ones amount to."""

    # (antennas, 1) real factors.
    scales: np.ndarray
    antennas: int
    noise_var: float
    # Signal power in one symbol.
    power: float


def powers(sums: np.ndarray) -> Powers:
    """From the kernel `training_sums`, once the carrier offset is out."""
    signal, _, total, _ = sums
    return Powers(signal, np.maximum(total - signal, _LEAST_NOISE * total) + 1e-60)


def offsets(sums: np.ndarray) -> tuple[np.ndarray, float]:
    """How late each antenna was sampled, in symbols, and the carrier offset in radians a symbol."""
    signal, noise = powers(sums)
    signal = np.maximum(signal, 0)
    # One over the variance of a product, times the signal: the weight that sums them best.
    trust = signal / (noise * (2 * signal + noise))
    strength = float(trust @ signal) + 1e-30
    late = sums[3] / SLOPE_CHANGE
    common = min(max(float(trust @ late) / strength, -_MOST_LATENESS), _MOST_LATENESS)
    trust_in_skew = trust * (2 * _PAIRS * SLOPE_CHANGE * _SKEW**2)
    skew = trust_in_skew * (late - common * signal) / (1 + trust_in_skew * signal)
    lateness = common + np.maximum(np.minimum(skew, _MOST_LATENESS), -_MOST_LATENESS)
    return lateness, math.atan2(trust @ sums[1], strength)


def combining(measured: Powers) -> Combining:
    """Weigh each antenna by SNR/(1 + SNR) over its noise, which is best at high and at low SNR.

    Where the antennas differ by little more than the measurement's own scatter, the weights lean
    towards their mean. What they still owe to that scatter would bias the gain, and is taken out
    (Stein's lemma, with var(noise) = 1.5·noise²/pairs and var(total) = (1 + 2·SNR)·noise²/pairs).
    """
    signal, noise = measured
    count = len(signal)
    snr = signal / noise
    mean_snr = max(float(snr.sum()) / count, 1e-3)
    # Above an SNR of 3 the scatter hardly moves a weight.
    scatter = (0.5 + 1.5 * min(mean_snr, 3) * (2 + min(mean_snr, 3))) / _PAIRS
    apart = snr - mean_snr
    belief = max(0.0, 1 - scatter * (count - 1) / (float(apart @ apart) + 1e-30))
    rest = 1 / (1 + np.maximum(mean_snr + belief * apart, 0))
    shares = (1 - rest) * (noise > 1e-50) + 1e-12
    rest *= rest * belief
    noise_sum = float(shares.sum())
    unbiased_noise = noise_sum + (1.5 * noise_sum + rest @ (0.5 + 1.5 * snr)) / _PAIRS
    total = noise_sum + float(shares @ snr) + (noise_sum - float(rest @ snr)) / _PAIRS
    antennas = max(1, round(noise_sum**2 / float(shares @ shares)))
    scales = np.sqrt(shares / noise).astype(np.float32)[:, None]
    signal_sum = max(total - unbiased_noise, 1e-3 * noise_sum)
    return Combining(scales, antennas, float(unbiased_noise) / antennas, signal_sum / antennas)
