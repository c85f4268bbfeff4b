"""Whether thermal noise, and nothing else, sets a step's result."""

import math

import numpy as np

from ..spectra import periodograms
from .tally import SIGNIFICANT, StepTally, decibels

CAUSES = {
    "quantisation": "a converter's steps are not small beside the noise or the payload; raise the "
    "receive gain, use more bits, or attenuate more and back off less",
    "leakage": "a carrier or DC offset remains in the band; move it out with --lo-offset",
    "compression": "the payload and the pilots do not have the same gain; lower the gains",
    "distortion": "the noise rises under the payload, from echoes, phase noise or a coarse "
    "transmitter; back off more",
    "interference": "the noise is not white, steady and independent between channels; use a cable, "
    "or another frequency",
}

# A trouble is named when it is worth this share of the noise or the gain, 0.2 dB.
_TOLERANCE = 0.047
_BINS = 64
# Gaussian noise of one converter step RMS takes about this many values in a thousand samples, and
# rounding then makes 8% of it.
_FEW_VALUES = 7


class QuietWatch:
    """Tests the quiet symbols of all frames for what thermal noise does not have."""

    def __init__(self, channels: int) -> None:
        self._spectrum, self._segments = np.zeros(_BINS), 0
        self._covariance = np.zeros((channels, channels), complex)
        self._fourth = self._leakage = self._carrier_offset = 0.0
        self._frames = self._coarse_frames = self._symbols = 0

    def add(self, quiet: np.ndarray, raw: np.ndarray, carrier_offset: float) -> None:
        """Take (channels, n) symbols scaled to a noise power near 1, and the samples under them."""
        self._frames += 1
        self._symbols += quiet.shape[1]
        self._carrier_offset = carrier_offset
        wide = quiet.astype(complex)
        self._spectrum += periodograms(wide, _BINS).sum(axis=(0, 1))
        self._segments += wide.size // _BINS
        self._covariance += wide @ wide.conj().T
        self._fourth += float(np.sum(np.abs(wide) ** 4))
        values = max(len(np.unique(row[:1000].real)) for row in raw)
        self._coarse_frames += values <= _FEW_VALUES

    def causes(self) -> list[str]:
        if 2 * self._coarse_frames > self._frames:
            # Rounding spoils the other tests.
            return ["quantisation"]
        powers = self._covariance.diagonal().real
        if not powers.all():
            return []
        causes = [cause] if (cause := self._colour()) else []
        count = self._symbols * len(powers)
        # E|n|⁴ is 2·(E|n|²)² for Gaussian noise, with a standard error of 2/√count. Bursts that
        # hold a share p of the power, on for a tenth of the time, add 18·p².
        excess = self._fourth / np.sum(powers**2 / self._symbols) - 2
        coherence = np.abs(self._covariance) / np.sqrt(np.outer(powers, powers))
        np.fill_diagonal(coherence, 0)
        is_bursty = excess > 0.1 + SIGNIFICANT * 2 / math.sqrt(count)
        is_shared = coherence.max() > _TOLERANCE + SIGNIFICANT / math.sqrt(self._symbols)
        return list(dict.fromkeys(causes + ["interference"] * bool(is_bursty or is_shared)))

    def _colour(self) -> str:
        floor = np.quantile(self._spectrum, 0.4)
        is_raised = self._spectrum > floor * (1.2 + (SIGNIFICANT + 1) / math.sqrt(self._segments))
        if np.sum((self._spectrum - floor)[is_raised]) < _TOLERANCE * self._spectrum.sum():
            return ""
        peak = np.argmax(self._spectrum) / _BINS
        away = [abs((peak - tone + 0.5) % 1 - 0.5) for tone in (0, -self._carrier_offset)]
        return "leakage" if min(away) < 1.5 / _BINS else "interference"


def causes_in(tally: StepTally) -> list[str]:
    """What shows only under one step's payload."""
    causes = []
    ratio, error = tally.linearity()
    if abs(ratio - 1) > max(_TOLERANCE, SIGNIFICANT * error):
        # Compression lowers the pilots, and rounding loses a faint payload.
        causes.append("compression" if ratio > 1 or decibels(ratio) > -3 else "quantisation")
    if tally.noise_samples >= tally.quiet_samples:
        error = math.sqrt(1 / tally.noise_samples + 1 / tally.quiet_samples)
        if tally.noise_var / tally.quiet_var - 1 > _TOLERANCE + SIGNIFICANT * error:
            causes.append("distortion")
    return causes
