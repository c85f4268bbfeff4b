"""Keeps the estimate of DC, tones and noise floors current as the stream goes by.

A full fit takes milliseconds, so it is made at growing intervals and on evidence, and not at all
while frames decode. DC and tones are tracked in between. Each step is taken
at an index that the stream alone decides, so nothing depends on how it was cut into calls.
"""

import math

import numpy as np

from ...constellation import geometry
from .. import pulse
from . import interference
from .history import History
from .interference import WINDOW_SYMBOLS, Interference
from .tones import TRACKED_SYMBOLS, ToneTracker

# No antenna counts for more than 20 dB of SNR: a saturated one can seem to have no noise.
LIMITING = 0.01

# Symbols between two looks for new interference.
_WATCH_SYMBOLS = 2048
# Symbols between two looks at the antennas' powers, and the most between two fits.
_POWER_WATCH_SYMBOLS, _FIT_SYMBOLS = 1 << 16, 1 << 19
_WATCHED_SYMBOLS = 128
# A review sees as far past the search's cursor as one hop of the search does.
_LOOKAHEAD_SYMBOLS = 96
# A good frame vouches for the estimate over this many further symbols, which hold the next one's
# preamble if frames come back to back.
_VOUCHED_SYMBOLS = 256
# Random products add up to this many times their power once in e¹⁰ = 22,000 looks.
_TOO_COHERENT = 10


class Conditioner:
    """Attributes:
    interference: the estimate, or None until the first `review`.
    review_at: the sample index from which the estimate needs a `review`.
    """

    def __init__(self, history: History, sps: float) -> None:
        self._history, self._sps = history, sps
        self._bank = pulse.matched_filter(sps, pulse.SEARCH_HALF_SPAN)
        self.restart(0)

    def restart(self, origin: int) -> None:
        """Start afresh at this sample, with nothing known."""
        self.origin = origin
        self.review_at: float = -math.inf
        self.interference: Interference | None = None
        self._fitted_at = self._powers_seen_at = 0.0
        self._track_at: float = -math.inf

    def vouch(self, until: float) -> None:
        """Say that a frame which ends here decoded with the estimate as it stands."""
        until = min(until + _VOUCHED_SYMBOLS * self._sps, self._track_at)
        self.review_at = max(self.review_at, until)

    def doubt(self) -> None:
        """Say that a frame failed, which a DC offset that is still rough may have caused."""
        if self._track_at < math.inf and self.interference and self._tracker.is_rough:
            self._track_at = -math.inf

    def adopt(self, fitted: Interference, end: int) -> None:
        """Take a fit of the samples before `end`."""
        self.interference, self._tracker = fitted, ToneTracker(end)
        self._track_at = -math.inf if len(fitted.frequencies) else math.inf
        self._fitted_at = self._powers_seen_at = (end - self.origin) / self._sps
        self._fitted_powers = geometry.energies(self._watched(end))

    def review(self, end: int) -> Interference | None:
        """Bring the estimate up to the sample `end`. None if there are only zeros."""
        age, known = (end - self.origin) / self._sps, self.interference
        if known and end > self._track_at and age > WINDOW_SYMBOLS:
            window = self._history.window(self._start(end), end)
            known = self.interference = self._tracker.updated(known, window, self._sps)
            self._track_at = end + self._tracker.pause(known) * self._sps if known else -math.inf
        if (
            known is None
            or age - self._fitted_at >= self._fit_interval(known)
            or self._is_disturbed(known, end)
            or (age - self._powers_seen_at >= _POWER_WATCH_SYMBOLS and self._powers_moved(age, end))
        ):
            known = interference.fit(self._history.between(self._start(end), end), end, self._sps)
            if np.isinf(known.floors).all():
                self.restart(end)
                return None
            self.adopt(known, end)
        interval = TRACKED_SYMBOLS if known.has_tones else _WATCH_SYMBOLS
        self.review_at = end + (min(age, interval) - _LOOKAHEAD_SYMBOLS) * self._sps
        return known

    def _fit_interval(self, known: Interference) -> float:
        """A fit from a part of the window is soon bettered. Later ones only follow drift."""
        is_rough = self._fitted_at < WINDOW_SYMBOLS and len(known.frequencies)
        return min(self._fitted_at * (1 if is_rough else 7), _FIT_SYMBOLS)

    def _start(self, end: int) -> int:
        return max(self.origin, end - round(WINDOW_SYMBOLS * self._sps))

    def _watched(self, end: int) -> np.ndarray:
        assert self.interference
        start = end - (_WATCHED_SYMBOLS + pulse.SEARCH_HALF_SPAN) * self._sps
        centres = np.full(self._history.antennas, max(start, self.origin + self._bank.length))
        return self._history.window(self._start(end), end).filtered(
            self._bank, centres, self._sps, _WATCHED_SYMBOLS, 0, self.interference
        )

    def _powers_moved(self, age: float, end: int) -> bool:
        """Whether an antenna's power is 3 dB from what it was at the fit, so its floor may be."""
        self._powers_seen_at = age
        now, then = geometry.energies(self._watched(end)), self._fitted_powers
        return bool(np.any((now > 2 * then) | (then > 2 * now)))

    def _is_disturbed(self, known: Interference, end: int) -> bool:
        """A tone or DC offset that is not cancelled gives every symbol the same phase increment."""
        symbols = self._watched(end)
        products = self._history.kernels.summed_steps(symbols, known.floors, LIMITING)
        products = products.astype(complex)
        power = np.vdot(products, products).real
        # The floors are also wrong once the level has fallen by orders of magnitude.
        is_faint = power < 1e-8 and symbols.any()
        return bool(abs(products.sum()) ** 2 > _TOO_COHERENT * power or is_faint)
