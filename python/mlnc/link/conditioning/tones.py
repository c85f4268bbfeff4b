"""Following a fitted DC offset and tones from one stretch of the stream to the next."""

import numpy as np

from .. import pulse
from .interference import Interference, waves
from .window import Window

TRACKED_SYMBOLS = 1024

_SEGMENT_SYMBOLS = 8
# A fit is worth about this many updates; and the most that the filter remembers.
_FIT_UPDATES, _MOST_UPDATES = 3, 32
# The filter's memory is cut back when a tone is this many variances from its prediction.
_SURPRISE = 6
# Where the matched filter's power gain is below this, a tone is too faint in its output to follow.
_FAINT = 0.01


class ToneTracker:
    """An alpha-beta filter on each tone's complex amplitudes and frequency.

    Its gains are those of a least-squares line through all updates so far (the expanding-memory
    filter of Brookner, "Tracking and Kalman Filtering Made Easy").
    """

    def __init__(self, fitted_to: int) -> None:
        self._updates, self._last_end = _FIT_UPDATES, fitted_to

    @property
    def is_new(self) -> bool:
        """Whether no update has yet confirmed the fit."""
        return self._updates == _FIT_UPDATES

    @property
    def is_rough(self) -> bool:
        """Whether more updates would still make the estimate clearly better."""
        return self._updates < _MOST_UPDATES // 2

    def pause(self, known: Interference) -> float:
        """Symbols for which the estimate may go without an update. A DC offset drifts slowly."""
        return 0 if known.has_tones else TRACKED_SYMBOLS * min(self._updates - _FIT_UPDATES, 8) ** 2

    def updated(self, known: Interference, window: Window, sps: float) -> Interference | None:
        """Corrected by what is left of the tones at the window's end. None if one has jumped."""
        bank = pulse.matched_filter(sps, pulse.SEARCH_HALF_SPAN)
        start = window.end - (TRACKED_SYMBOLS + pulse.SEARCH_HALF_SPAN) * sps
        centres = np.full(len(window.samples), start)
        rest = window.filtered(bank, centres, sps, TRACKED_SYMBOLS, 0, known)
        middle = round(start + TRACKED_SYMBOLS * sps / 2)
        errors, variances = _amplitudes(rest, known.frequencies * sps)
        precisions = 1 / (variances * len(variances))
        responses = bank.response_at(known.frequencies)[:, None]
        errors *= responses / (responses**2 + _FAINT)
        errors *= np.exp(1j * known.frequencies * (middle - start))[:, None]
        amplitudes = known.amplitudes_at(middle)
        surprise = np.abs(errors) ** 2 @ precisions
        strength = np.abs(amplitudes) ** 2 @ precisions
        if np.any((surprise > 4 * _SURPRISE) & (surprise > strength / 4)):
            return None
        count = _FIT_UPDATES if surprise.max() > _SURPRISE else self._updates
        self._updates = min(count + 1, _MOST_UPDATES)
        alpha, beta = 2 * (2 * count - 1) / (count * (count + 1)), 6 / (count * (count + 1))
        # A DC offset has no frequency to learn, so it gets a running mean.
        alphas = np.where(known.frequencies, alpha, 1 / count)[:, None]
        phases = (errors * amplitudes.conj()).imag @ precisions / (strength + 1)
        elapsed, self._last_end = window.end - self._last_end, window.end
        steps = beta * phases / max(elapsed, TRACKED_SYMBOLS * sps) * (known.frequencies != 0)
        return known._replace(
            frequencies=known.frequencies + steps,
            amplitudes=(amplitudes + alphas * errors).astype(np.complex64),
            origin=middle,
        )


def _amplitudes(symbols: np.ndarray, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of tones (tones, antennas) in (antennas, n), and their variances (antennas,).

    Each segment is weighed by one over its power, so that strong frames count the least.
    """
    parts = symbols.view(np.float32).reshape(len(symbols), -1, 2 * _SEGMENT_SYMBOLS)
    powers = np.einsum("msn,msn->ms", parts, parts).astype(float) / _SEGMENT_SYMBOLS
    # Against each antenna's quiet segments, so that a noisy one cannot hide where the frames are.
    quartile = powers.shape[1] // 4
    lows = np.partition(powers, quartile)[:, quartile] + 1e-4 * powers.mean(axis=1) + 1e-36
    profile = 1 / len(powers) / lows @ powers
    # Segments near the lower quartile weigh alike, or noise would pick the ones that hide the tone.
    weights = 1 / np.maximum(profile, np.partition(profile, quartile)[quartile] + 1e-6)
    weights /= weights.sum() * _SEGMENT_SYMBOLS
    probes = waves(-frequencies, symbols.shape[1]) * np.repeat(weights, _SEGMENT_SYMBOLS).astype(
        np.float32
    )
    return (probes @ symbols.T).astype(complex), powers @ weights**2 * _SEGMENT_SYMBOLS + 1e-36
