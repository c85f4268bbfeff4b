"""Each channel's level, clipping and noise floor, and what they say about the gain."""

import numpy as np

from ..spectra import periodograms

# Converters of 8 bits and more end above this.
_FULL_SCALE = 0.985
# Clipping rarer than this costs less than the error rates that people measure.
_MOST_CLIPPED = 1e-4
# Below this, a 12-bit converter's own noise, at −74 dBFS, comes within 20 dB of the signal.
_FAINT_DBFS = -54
_WEAKER_DB = 15
_BINS, _SEGMENTS = 128, 64
_IS_FLAT = np.abs(np.fft.fftfreq(_BINS, 1.0)) < 0.4


class Levels:
    """Sums over a radio's samples. 0 dBFS is a tone of amplitude 1."""

    def __init__(self, channels: int) -> None:
        self._energy, self._clipped, self._strongest = np.zeros((3, channels))
        self._spectrum = np.zeros((channels, _BINS))
        self._samples = self._segments = 0

    def add(self, samples: np.ndarray) -> None:
        """Take contiguous (channels, n) complex64."""
        parts, count = samples.view(np.float32), samples.shape[1]
        energy = np.nan_to_num([row @ row for row in parts])
        self._energy += energy
        self._samples += count
        if max(parts.max(), -parts.min()) >= _FULL_SCALE:
            is_clipped = np.abs(parts) >= _FULL_SCALE
            self._clipped += np.count_nonzero(is_clipped[:, ::2] | is_clipped[:, 1::2], axis=1)
        segments = samples[:, : count - count % _BINS].reshape(len(samples), -1, _BINS)
        if segments.size:
            powers = np.square(segments.view(np.float32)).mean(axis=2) * 2
            self._strongest = np.fmax(self._strongest, powers.max(axis=1))
            chosen = periodograms(samples, _BINS, _SEGMENTS)
            self._spectrum += chosen.sum(axis=1)
            self._segments += chosen.shape[1]

    def stats(self) -> dict[str, list[float]]:
        if not self._segments:
            return {}
        # The signal and the LO fill under three quarters of the flat band, at 4 samples a symbol.
        floor = np.quantile(self._spectrum[:, _IS_FLAT], 0.2, axis=1) / self._segments
        return {
            "level_dbfs": _decibels(self._energy / self._samples),
            "strongest_dbfs": _decibels(self._strongest),
            "noise_floor_dbfs": _decibels(floor),
            "clipped_share": (self._clipped / self._samples).tolist(),
        }


def _decibels(powers: np.ndarray) -> list[float]:
    return (10 * np.log10(np.clip(powers, 1e-20, 1e20))).round(1).tolist()


def advice(stats: dict[str, list[float]]) -> list[str]:
    """What to change, from `Levels.stats`."""
    advice, strongest = [], stats["strongest_dbfs"]
    for place, (peak, clipped) in enumerate(zip(strongest, stats["clipped_share"], strict=True)):
        if clipped > _MOST_CLIPPED:
            advice.append(f"channel {place} clips: lower `gain`")
        elif peak < max(strongest) - _WEAKER_DB:
            weaker = max(strongest) - peak
            advice.append(f"channel {place} is {weaker:.0f} dB weaker: check its cable and `port`")
        elif max(strongest) < _FAINT_DBFS:
            advice.append(f"channel {place} is faint: raise `gain`")
    return advice
