"""DC offset, tones and noise floors, fitted to a window of raw samples.

Frames may fill the window. Quiet stretches, such as the zeros between frames, count the most.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ...constellation import geometry

WINDOW_SYMBOLS = 2048
MOST_TONES = 3

_SEGMENT_SYMBOLS = 4
# A random signal's spectrum passes this multiple of its mean once in 10⁸ bins.
_LINE_HEIGHT = 19
# A tone with less than this share of the noise in the signal's band does no harm.
_HARMLESS_TONE = 0.03
# The signal, at the largest carrier offset, ends below this many symbol rates.
_BAND_EDGE = 0.8
# Past this many symbol rates the matched filter removes a tone, at a carrier offset of up to 0.1.
_FILTER_EDGE = 1.0
_NEIGHBOUR_BINS = 64
_REFINEMENTS = 4
# An amplitude counts once its square is this many times its variance: by chance, in one fit of 400.
_CONVINCING = 6
_DWARFING = 1e4


class Interference(NamedTuple):
    # (tones,) radians per sample; 0 is the DC offset.
    frequencies: np.ndarray
    # (tones, antennas), at the sample `origin`.
    amplitudes: np.ndarray
    origin: int
    # (antennas,) the noise in a matched filter's output; infinite if all have only zeros.
    floors: np.ndarray
    has_tones: bool

    @classmethod
    def none(cls, antennas: int) -> "Interference":
        """No tone and no DC offset, and noise of power 1."""
        amplitudes = np.empty((0, antennas), np.complex64)
        return cls(np.empty(0), amplitudes, 0, np.ones(antennas, np.float32), False)

    def of_first(self, antennas: int) -> "Interference":
        if antennas >= len(self.floors):
            return self
        return self._replace(
            amplitudes=self.amplitudes[:, :antennas], floors=self.floors[:antennas]
        )

    def amplitudes_at(self, place: int) -> np.ndarray:
        if not self.has_tones:
            return self.amplitudes
        return self.amplitudes * np.exp(1j * (place - self.origin) * self.frequencies)[:, None]


def fit_operations(antennas: int, samples: float) -> float:
    """With one tone to find; see `budget`."""
    return 1.5e6 + antennas * samples * (80 + antennas / 8)


def fit(samples: np.ndarray, end: int, sps: float) -> Interference:
    """Fit `samples` (antennas, n), which stop before the place `end` and fill 4 symbols or more."""
    segment = round(_SEGMENT_SYMBOLS * sps)
    samples = samples[:, samples.shape[1] % segment :]
    origin = end - samples.shape[1]
    segments = samples.reshape(len(samples), -1, segment)
    powers = _segment_powers(samples, segment)
    live = powers.max(axis=1) > 1e-36
    amplitudes = np.zeros((1, len(samples)), complex)
    floors = np.full(len(samples), np.inf, np.float32)
    frequencies = np.zeros(1)
    if live.any():
        centred, centres, scales, usable = _normalised(segments[live], powers[live])
        frequencies, found, noise = _fit_normalised(centred, centres / scales, usable, sps)
        amplitudes = np.zeros((len(frequencies), len(samples)), complex)
        amplitudes[:, live] = found * scales
        floors[live] = np.maximum(noise * scales**2 / sps, 1e-37)
        # Zeros add nothing at any weight, and a channel must be heard as soon as it is back.
        floors[~live] = floors[live].max()
    used = amplitudes.any(axis=1)
    return Interference(
        frequencies[used],
        amplitudes[used].astype(np.complex64),
        origin,
        floors,
        len(frequencies) > 1,
    )


def _normalised(
    segments: np.ndarray, powers: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Samples less a rough DC offset, near power 1; that offset; the scales; the usable segments.

    Segments that were lost, and so are zero, or that dwarf the rest, are left out.
    """
    usable = _unless_few((powers > 0).all(axis=0))
    usual = _quantile(powers[:, usable], 0.5)[:, None]
    usable = _unless_few(usable & (powers <= _DWARFING * usual).all(axis=0))
    means = np.einsum("msn->ms", segments)[:, usable] / segments.shape[2]
    centres = _quantile(means.real, 0.5) + 1j * _quantile(means.imag, 0.5)
    scales = np.sqrt(powers[:, usable].mean(axis=1, dtype=float)) + 1e-18
    centred = segments - centres[:, None, None].astype(np.complex64)
    centred *= (usable / scales[:, None]).astype(np.float32)[..., None]
    return centred.reshape(len(segments), -1), centres, scales, usable


def _unless_few(usable: np.ndarray) -> np.ndarray:
    return usable | (np.count_nonzero(usable) < 8)


def _fit_normalised(
    samples: np.ndarray, centres: np.ndarray, usable: np.ndarray, sps: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Frequencies (DC first), amplitudes (tones, antennas) and noise floors."""
    frequencies, rest, segment = np.zeros(1), samples, samples.shape[1] // len(usable)
    amplitudes = np.zeros((1, len(samples)), complex)
    while True:
        powers = _segment_powers(rest, segment)
        lows = _quantile(powers[:, usable], 0.25) + 1e-3 * powers.mean(axis=1) + 1e-9
        profile = (1 / lows) @ powers
        # Strong frames are turned down, but no further than keeps a line narrow.
        usual = float(_quantile(profile[usable], 0.25)) + 1e-3 * profile.mean() + 1e-9
        even = np.repeat((usable * usual / np.maximum(profile, usual)).astype(np.float32), segment)
        # What is left of the DC offset must not pass for a tone.
        level = np.einsum("mn,n->m", rest, even) / even.sum()
        spectrum = fft.fft((rest - level[:, None]) * even, overwrite_x=True)
        floors = _noise_floors(spectrum, sps) / float(even @ even) + 1e-9
        frequency = _strongest_line(spectrum, sps) if len(frequencies) <= MOST_TONES else None
        if frequency is None:
            break
        trial, found, left = _refined(samples, np.append(frequencies, frequency), even, floors)
        if sps * np.mean(np.abs(found[-1]) ** 2 / floors) < _HARMLESS_TONE:
            break
        frequencies, amplitudes, rest = trial, found, left
    corrections, variances = _from_quiet_segments(rest, frequencies, powers, usable, floors)
    amplitudes = amplitudes + corrections
    amplitudes[0] += centres
    # Subtracting what is not there would only add the error of its estimate.
    evidence = np.abs(amplitudes) ** 2 / variances
    return (
        frequencies,
        amplitudes * (1 - (_CONVINCING / np.maximum(evidence, _CONVINCING)) ** 2),
        floors,
    )


def _from_quiet_segments(
    rest: np.ndarray,
    frequencies: np.ndarray,
    powers: np.ndarray,
    usable: np.ndarray,
    floors: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Amplitudes (tones, antennas) and their variances, with each segment weighed by 1/power."""
    segments = rest.reshape(*powers.shape, -1)
    length = segments.shape[2]
    tones = waves(frequencies, rest.shape[1]).reshape(len(frequencies), -1, length)
    overlaps = np.einsum("tsn,usn->stu", tones.conj(), tones) / length
    heard = np.einsum("msn,tsn->mst", segments, tones.conj()) / length
    left = powers
    for _ in range(3):
        weights = usable / (left + 1e-4 * left.mean(axis=1, keepdims=True) + 1e-12)
        weights /= weights.sum(axis=1, keepdims=True)
        normal = np.einsum("ms,stu->mtu", weights, overlaps) + 1e-5 * np.eye(len(frequencies))
        found = np.linalg.solve(normal, np.einsum("ms,mst->mt", weights, heard)[..., None])[..., 0]
        fitted = np.einsum("stu,mu->mst", overlaps, found)
        left = np.maximum(
            powers + np.einsum("mst,mt->ms", fitted - 2 * heard, found.conj()).real, 0
        )
    signal = np.maximum(left - floors[:, None], 0)
    spreads = floors[:, None] / length + signal / _SEGMENT_SYMBOLS
    return found.T, np.einsum("ms,ms->m", spreads, weights**2)


def _quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Along the last axis. NumPy's own takes ten times as long."""
    rank = int(share * values.shape[-1])
    return np.partition(values, rank)[..., rank]


def _segment_powers(samples: np.ndarray, segment: int) -> np.ndarray:
    parts = samples.view(np.float32).reshape(len(samples), -1, 2 * segment)
    return np.einsum("msn,msn->ms", parts, parts) / segment


def _noise_floors(spectrum: np.ndarray, sps: float) -> np.ndarray:
    """Each antenna's density beside the signal's band, where frames do not hide it."""
    count = spectrum.shape[1]
    edge = int(count * min(_BAND_EDGE / sps, 0.42))
    bins = np.arange(edge, min(count // 2, 2 * edge), 1 + edge // 256)
    beside = np.abs(spectrum[:, np.concatenate([bins, -bins])]) ** 2
    return _quantile(beside, 0.5).astype(float) / np.log(2)


def _strongest_line(spectrum: np.ndarray, sps: float) -> float | None:
    """The frequency of a line that no random signal explains, if there is one.

    The antennas are decorrelated first. That sinks our signal to the level of the noise, so a
    much weaker tone from elsewhere still stands out.
    """
    count = spectrum.shape[1]
    edge = min(int(count * _FILTER_EDGE / sps), count // 2)
    spectrum = np.hstack([spectrum[:, count - edge :], spectrum[:, :edge]])
    covariance = (spectrum @ spectrum.conj().T).astype(complex) / (2 * edge)
    covariance += np.diag(1e-3 * covariance.diagonal() + 1e-9 * count)
    white = np.linalg.inv(np.linalg.cholesky(covariance)).astype(np.complex64) @ spectrum
    # A line between two bins gives them opposite signs.
    between = geometry.energies((white - np.roll(white, -1, axis=1)).T) / 2
    heights = np.column_stack([geometry.energies(white.T), between]).ravel()
    peak = int(heights.argmax())
    around = _quantile(
        heights.take(peak + np.arange(-_NEIGHBOUR_BINS, _NEIGHBOUR_BINS), mode="wrap"), 0.5
    )
    if heights[peak] < 3 * around + _LINE_HEIGHT * min(sps, around / np.log(2)):
        return None
    return np.pi * (peak - 2 * edge) / count


def _refined(
    samples: np.ndarray, frequencies: np.ndarray, weights: np.ndarray, floors: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Weighted least squares by Gauss-Newton: frequencies, amplitudes, and what is left."""
    count = samples.shape[1]
    weights = (weights / weights.sum()).astype(np.float32)
    times = np.arange(count, dtype=np.float32)
    times -= weights @ times
    for remaining in range(_REFINEMENTS, -1, -1):
        tones = waves(frequencies, count)
        probes = tones.conj() * weights
        overlap = probes @ tones.T + 1e-7 * np.eye(len(frequencies))
        amplitudes = np.linalg.solve(overlap, probes @ samples.T)
        rest = samples - amplitudes.T.astype(np.complex64) @ tones
        if remaining:
            weighted = amplitudes[1:].conj() / floors
            gradient = np.sum(weighted * ((probes[1:] * times) @ rest.T), axis=1).imag
            curvature = np.sum(weighted * amplitudes[1:], axis=1).real * float(weights @ times**2)
            steps = np.clip(gradient / (curvature + 1e-30), -np.pi / count, np.pi / count)
            frequencies = frequencies + np.append(0, steps)
    return frequencies, amplitudes, rest


def waves(frequencies: np.ndarray, count: int) -> np.ndarray:
    """exp(j·frequency·n), (tones, count), as products of two short tables."""
    coarse, fine = (
        np.exp(1j * frequencies[:, None] * places).astype(np.complex64)
        for places in (np.arange(0, count, 128), np.arange(128))
    )
    width = coarse.shape[1] * fine.shape[1]
    return (coarse[:, :, None] * fine[:, None]).reshape(len(frequencies), width)[:, :count]
