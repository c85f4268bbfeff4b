"""What a frame's known symbols tell of each antenna: timing, signal power and noise.

Everything comes from products of neighbouring symbols, as the detector's decisions do, so no
antenna's phase is ever estimated. `symbols` is (antennas, ≥ n), and `known` (n,) has modulus 1.
"""

import math

import numpy as np

# How far, in symbols, an antenna's timing is expected to lie from the others'.
_SKEW = 0.06
_MOST_LATENESS = 0.4
# The pulses' own cross-talk is about this share of the signal, so no SNR is higher.
_LEAST_NOISE = 1e-6


def training_offsets(
    symbols: np.ndarray, known: np.ndarray, slope_taps: np.ndarray
) -> tuple[np.ndarray, float]:
    """How late each antenna was sampled, in symbols, and the carrier offset in radians a symbol.

    Convolving symbols with the real `slope_taps` gives their waveform's derivative.
    """
    products, powers, signal, noise = _pairs(symbols, known)
    slopes = np.convolve(known, slope_taps)[len(slope_taps) // 2 :][: len(known)]
    bends = np.diff(slopes * known.conj())
    # The mean square of a bend, for random symbols.
    slope_change = 2 * float(np.sum(slope_taps**2))
    # This grows as the signal's power times the lateness.
    late = np.mean(np.diff(powers) / 2 * bends.real + products.imag * bends.imag, 1) / slope_change
    signal = np.maximum(signal, 0)
    # One over the variance of a product, times the signal: the weight that sums them best.
    trust = signal / (noise * (2 * signal + noise))
    strength = float(trust @ signal) + 1e-30
    common = min(max(float(trust @ late) / strength, -_MOST_LATENESS), _MOST_LATENESS)
    trust_in_skew = trust * (2 * len(bends) * slope_change * _SKEW**2)
    skew = trust_in_skew * (late - common * signal) / (1 + trust_in_skew * signal)
    lateness = common + skew.clip(-_MOST_LATENESS, _MOST_LATENESS)
    return lateness, math.atan2(trust @ products.imag.mean(axis=1), strength)


def training_weights(
    symbols: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, int, float, float, np.ndarray, np.ndarray]:
    """The fields of a `Combining`, once the carrier offset is out.

    Each antenna weighs SNR/(1 + SNR) over its noise, which is best at high and at low SNR. Where
    the antennas differ by little more than the measurement's own scatter, the weights lean towards
    their mean. What they still owe to that scatter would bias the gain, and is taken out (Stein's
    lemma, with var(noise) = 1.5·noise²/pairs and var(total) = (1 + 2·SNR)·noise²/pairs).
    """
    signal, noise = _pairs(symbols, known)[2:]
    pairs, snr = len(known) - 1, signal / noise
    mean_snr = max(float(snr.mean()), 1e-3)
    # Above an SNR of 3 the scatter hardly moves a weight.
    scatter = (0.5 + 1.5 * min(mean_snr, 3) * (2 + min(mean_snr, 3))) / pairs
    apart = snr - mean_snr
    belief = max(0.0, 1 - scatter * (len(snr) - 1) / (float(apart @ apart) + 1e-30))
    rest = 1 / (1 + np.maximum(mean_snr + belief * apart, 0))
    shares = (1 - rest) * (noise > 1e-50) + 1e-12
    rest *= rest * belief
    noise_sum = float(shares.sum())
    unbiased_noise = noise_sum + (1.5 * noise_sum + float(rest @ (0.5 + 1.5 * snr))) / pairs
    total = noise_sum + float(shares @ snr) + (noise_sum - float(rest @ snr)) / pairs
    antennas = max(1, round(noise_sum**2 / float(shares @ shares)))
    scales = np.sqrt(shares / noise).astype(np.float32)[:, None]
    signal_sum = max(total - unbiased_noise, 1e-3 * noise_sum)
    return scales, antennas, unbiased_noise / antennas, signal_sum / antennas, snr, noise


def _pairs(symbols: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, ...]:
    """With r = y·conj(known): r[k]·conj(r[k−1]), |r|², and each antenna's signal and noise."""
    plain = symbols[:, : len(known)] * known.conj().astype(complex)
    products, powers = plain[:, 1:] * plain[:, :-1].conj(), np.abs(plain) ** 2
    signal, total = products.real.mean(axis=1), (powers[:, 1:] + powers[:, :-1]).mean(axis=1) / 2
    return products, powers, signal, np.maximum(total - signal, _LEAST_NOISE * total) + 1e-60
