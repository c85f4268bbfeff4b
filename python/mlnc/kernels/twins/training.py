"""What a frame's known symbols tell of each antenna: timing, signal power and noise.

Everything comes from products of neighbouring symbols, as the detector's decisions do, so no
antenna's phase is ever estimated. `symbols` is (antennas, ≥ n), and `known` (n,) has modulus 1.

The model: r[k] = y[k]·conj(known[k]) = h + w[k], where h moves little from one symbol to the next,
|h|² = S, and w is white with power N. Over the n − 1 pairs of neighbours, the mean of
Re(r[k]·conj(r[k−1])) estimates S, and the mean of |r[k] − r[k−1]|²/2 estimates N.
"""

import math

import numpy as np

# The prior deviation, in symbols, of an antenna's timing from the others': 200 ns of cable and
# front-end skew at 300,000 symbols per second.
_SKEW = 0.06
# The estimate is linear in the offset only this far.
_MOST_TIMING_OFFSET = 0.4
# The pulses' own cross-talk is above this share of the signal, so no SNR is higher.
_LEAST_NOISE = 1e-6


def training_offsets(
    symbols: np.ndarray, known: np.ndarray, slope_taps: np.ndarray
) -> tuple[np.ndarray, float]:
    """Each antenna's timing offset in symbols, late being positive; and the phase increment.

    Sampled ε late, r[k] gains h·ε·u[k], where u is the waveform's derivative over the symbol; it
    is `known` convolved with `slope_taps`. So ε is a least-squares fit to the changes of |r|² and
    of r's phase. The increment, in radians per symbol, is the delay-and-multiply estimate of the
    carrier frequency offset (Kay, IEEE Trans. ASSP, 1989, with uniform weights).
    """
    products, powers, signal, noise = _pairs(symbols, known)
    slopes = np.convolve(known, slope_taps)[len(slope_taps) // 2 :][: len(known)]
    changes = np.diff(slopes * known.conj())
    # The mean of |changes|², for random symbols.
    change_power = 2 * float(np.sum(slope_taps**2))
    # This is S·ε.
    scores = np.diff(powers) / 2 * changes.real + products.imag * changes.imag
    scores = scores.mean(axis=1) / change_power
    signal = np.maximum(signal, 0)
    # A product has the variance N·(2S + N), so these weights sum the antennas best.
    weights = signal / (noise * (2 * signal + noise))
    total = float(weights @ signal) + 1e-30
    common = min(max(float(weights @ scores) / total, -_MOST_TIMING_OFFSET), _MOST_TIMING_OFFSET)
    # Each antenna's own offset is its posterior mean, given the prior about the common one.
    precisions = weights * (2 * len(changes) * change_power * _SKEW**2)
    skews = precisions * (scores - common * signal) / (1 + precisions * signal)
    offsets = common + skews.clip(-_MOST_TIMING_OFFSET, _MOST_TIMING_OFFSET)
    return offsets, math.atan2(weights @ products.imag.mean(axis=1), total)


def training_weights(
    symbols: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, int, float, float, np.ndarray, np.ndarray]:
    """The fields of `AntennaWeights`, once the carrier frequency offset is out.

    1. With ρ = S/N, an antenna's share of the Rayleigh log-likelihood is w·T/N, where
       w = ρ/(1 + ρ). So its symbols are scaled by √(w/N).
    2. Over P pairs, var(N̂) = 1.5·N²/P, and the total power has the variance (1 + 2ρ)·N²/P. So
       var(ρ̂) = (0.5 + 1.5·ρ·(2 + ρ))/P. Where the antennas differ by little more than that, each ρ̂
       is shrunk towards their mean by James and Stein's factor.
    3. The weighted antennas have the noise Σw and the signal Σw·ρ. Both would be biased, as the
       weights come from the same symbols. Stein's lemma gives each bias as those variances times
       the weight's derivative, dw/dρ̂ = shrinkage/(1 + ρ)², and it is taken out.
    4. The detector is told of (Σw)²/Σw² equal antennas, which have the same noise statistics
       (Satterthwaite, Biometrics Bulletin, 1946).
    """
    signal, noise = _pairs(symbols, known)[2:]
    pairs, snr = len(known) - 1, signal / noise
    mean_snr = max(float(snr.mean()), 1e-3)
    # Above an SNR of 3 the variance hardly moves a weight.
    variance = (0.5 + 1.5 * min(mean_snr, 3) * (2 + min(mean_snr, 3))) / pairs
    apart = snr - mean_snr
    shrinkage = max(0.0, 1 - variance * (len(snr) - 1) / (float(apart @ apart) + 1e-30))
    complements = 1 / (1 + np.maximum(mean_snr + shrinkage * apart, 0))
    weights = (1 - complements) * (noise > 1e-50) + 1e-12
    derivatives = complements**2 * shrinkage
    noise_sum = float(weights.sum())
    unbiased_noise = noise_sum + (1.5 * noise_sum + float(derivatives @ (0.5 + 1.5 * snr))) / pairs
    total = noise_sum + float(weights @ snr) + (noise_sum - float(derivatives @ snr)) / pairs
    antennas = max(1, round(noise_sum**2 / float(weights @ weights)))
    scales = np.sqrt(weights * (noise > 1e-50) / noise).astype(np.float32)[:, None]
    signal_sum = max(total - unbiased_noise, 1e-3 * noise_sum)
    return scales, antennas, unbiased_noise / antennas, signal_sum / antennas, snr, noise


def _pairs(symbols: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, ...]:
    """With r = y·conj(known): r[k]·conj(r[k−1]), |r|², and each antenna's signal and noise."""
    plain = symbols[:, : len(known)] * known.conj().astype(complex)
    products, powers = plain[:, 1:] * plain[:, :-1].conj(), np.abs(plain) ** 2
    signal, total = products.real.mean(axis=1), (powers[:, 1:] + powers[:, :-1]).mean(axis=1) / 2
    return products, powers, signal, np.maximum(total - signal, _LEAST_NOISE * total) + 1e-60
