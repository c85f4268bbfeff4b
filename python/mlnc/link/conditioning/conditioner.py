"""Keeps the estimate of DC, tones and noise floors current as the stream goes by.

It is reviewed at samples that the stream alone decides, and holds from one review to the next. A
full fit takes milliseconds, so it is made at growing intervals and on evidence, and not at all
while frames decode. DC and tones are tracked in between, and a new one brings the review forward.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...constellation import geometry
from .. import pulse
from ..alignment.history import History
from ..budget import Budget
from ..synchronisation.sync import Sync, batch_like
from . import interference
from .interference import WINDOW_SYMBOLS, Interference
from .tones import TRACKED_SYMBOLS, ToneTracker
from .window import Window

# No antenna counts for more than 20 dB of SNR: a saturated one can seem to have no noise.
LIMITING = 0.01

# Symbols between two reviews. While frames decode, this doubles up to the most.
_WATCH_SYMBOLS, _SETTLED_SYMBOLS = 2048, 16384
# The most with tones, once each is where its filter predicts: a quarter of that filter's memory.
_SURE_TONE_SYMBOLS = 4 * TRACKED_SYMBOLS
# On all antennas together: 32 MB.
_MOST_SETTLED_SAMPLES = 1 << 22
# Symbols between two looks at the antennas' powers, and the most between two fits.
_POWER_WATCH_SYMBOLS, _FIT_SYMBOLS = 1 << 16, 1 << 19
_WATCHED_SYMBOLS = 128
# So that neighbours are 8 symbols apart, where a tone is still coherent and echoes are not.
_WATCHED_ORDER = np.arange(_WATCHED_SYMBOLS).reshape(-1, 8).T.ravel()
# Three changes in four come before this much of the time between two looks.
_SUDDEN_SYMBOLS = 512
# The first review comes when the search has its first hop and a preamble.
_FIRST_SYMBOLS = 96
# Random products add up to this many times their power once in e¹⁰ = 22,000 looks.
_TOO_COHERENT = 10
# The floors are also wrong once the level has fallen by orders of magnitude.
_FAINT = 1e-8


@dataclass
class News:
    """What the frames since the last review say of the estimate."""

    # They have been decoding up to now.
    is_decoding: bool = False
    # Some have failed, which a DC offset that is still rough may have caused.
    has_failures: bool = False
    # Some have more noise than the floors.
    has_overlaps: bool = False
    # One decoded only with tones that were fitted to it.
    needs_fit: bool = False


class Conditioner:
    """Attributes:
    interference: the estimate, or None while there have been only zeros.
    origin: the first sample that it may be fitted to.
    review_at: the sample at which `review` is due.
    """

    def __init__(self, history: History, sps: float, budget: Budget) -> None:
        self._history, self._sps, self._budget = history, sps, budget
        self._bank = pulse.matched_filter(sps, pulse.SEARCH_HALF_SPAN)
        self.restart(0)

    def restart(self, origin: int) -> None:
        """Start afresh at this sample, with nothing known."""
        self.origin = origin
        self.review_at = origin + math.ceil(_FIRST_SYMBOLS * self._sps)
        self.interference: Interference | None = None
        self._fitted_at = self._powers_seen_at = self._interval = 0.0
        self._track_at: float = -math.inf
        self._watch_at = self._watch_step = self.review_at
        self._is_early = self._was_right = False

    def is_due(self) -> bool:
        """Whether `review` is, once it is brought forward to where a new tone or DC first shows."""
        end = min(self._history.end + 1, self.review_at)
        if self.interference and (places := range(self._watch_at, end, self._watch_step)):
            self._watch_at = places[-1] + self._watch_step
            for place in self._disturbed(self.interference, places)[:1]:
                self.review_at, self._is_early = place, True
        return self.review_at <= self._history.end

    def review(self, news: News) -> None:
        """Bring the estimate up to `review_at`."""
        end, known = self.review_at, self.interference
        if known is None and (zeros := self._leading_zeros(end)):
            self.restart(self.origin + zeros)
            return
        age = (end - self.origin) / self._sps
        is_due = bool(known) and (end > self._track_at or (news.has_failures and self._is_rough))
        if known and is_due and age > WINDOW_SYMBOLS:
            known = self._tracker.updated(known, self._window(end), self._sps)
            self._track_at = end + self._tracker.pause(known) * self._sps if known else -math.inf
            # Tones that have jumped are better left in, should the budget put the next fit off.
            self.interference = known or self._without_tones()
        is_settled = news.is_decoding and not (news.has_failures or self._is_early)
        # Tones that jump at once, and harm no frame, were the frames' own carriers.
        is_harmless = bool(self.interference) and is_settled and self._tracker.is_new
        if known:
            has_changed = not is_settled and bool(self._disturbed(known, [end]))
        else:
            has_changed = not is_harmless
        is_stale = has_changed or news.needs_fit
        if known and not is_stale and (is_due or news.has_overlaps or not is_settled):
            is_stale = age - self._fitted_at >= self._fit_interval(known)
            if not is_stale and (news.has_overlaps or not is_settled):
                is_stale = self._powers_moved(age, end)
        self._budget.advance(end)
        if is_stale:
            # A whole window would hold the air before a change too, and fit neither.
            self._fit(end, _SUDDEN_SYMBOLS if has_changed and self._was_right else WINDOW_SYMBOLS)
        self._was_right = not is_stale
        if self.interference:
            longest = _MOST_SETTLED_SAMPLES / (self._history.antennas * self._sps)
            shortest, settled = _WATCH_SYMBOLS, _SETTLED_SYMBOLS
            if self.interference.has_tones:
                shortest, settled = TRACKED_SYMBOLS, _SURE_TONE_SYMBOLS * (not self._is_rough)
            self._interval = max(min(2 * self._interval, settled, longest) * is_settled, shortest)
            self.review_at = end + math.ceil(min(age, self._interval) * self._sps)
            self._watch_step = math.ceil(shortest * self._sps)
            self._watch_at, self._is_early = end + self._watch_step, False

    @property
    def _is_rough(self) -> bool:
        return self._track_at < math.inf and self._tracker.is_rough

    def _without_tones(self) -> Interference:
        assert self.interference
        frequencies, amplitudes, origin, floors, _ = self.interference
        self._track_at, self._fitted_at = math.inf, 0
        is_dc = frequencies == 0
        return Interference(frequencies[is_dc], amplitudes[is_dc], origin, floors, False)

    def _leading_zeros(self, end: int) -> int:
        samples = self._history.window(self.origin, end).samples
        heard = (np.abs(samples.view(np.float32)) > 1e-16).any(axis=0)
        return int(heard.argmax()) // 2 if heard.any() else samples.shape[1]

    def _fit(self, end: int, symbols: int) -> None:
        """To this many symbols, if the budget allows. The first fit is always made."""
        samples = self._window(end).between(end - symbols * self._sps, end).samples
        operations = interference.fit_operations(*samples.shape)
        if self.interference and not self._budget.spend(operations, may_borrow=True):
            return
        fitted = interference.fit(samples, end, self._sps)
        # Each tone that it found cost as much again.
        self._budget.charge(operations * len(fitted.frequencies))
        if np.isinf(fitted.floors).all():
            self.restart(end)
            return
        self.interference, self._tracker = fitted, ToneTracker(end)
        self._track_at = -math.inf if len(fitted.frequencies) else math.inf
        self._fitted_at = self._powers_seen_at = (end - self.origin) / self._sps
        self._fitted_powers = geometry.energies(self._watched(end))

    def _window(self, end: int) -> Window:
        return self._history.window(self._start(end), end)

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
        return self._window(end).filtered(
            self._bank, centres, self._sps, _WATCHED_SYMBOLS, 0, self.interference
        )

    def _powers_moved(self, age: float, end: int) -> bool:
        """Whether an antenna's power is 3 dB from what it was at the fit, so its floor may be."""
        if age - self._powers_seen_at < _POWER_WATCH_SYMBOLS:
            return False
        self._powers_seen_at = age
        now, then = geometry.energies(self._watched(end)), self._fitted_powers
        return bool(np.any((now > 2 * then) | (then > 2 * now)))

    def _disturbed(self, known: Interference, ends: Sequence[int]) -> list[int]:
        """A tone or DC offset that is not cancelled gives every symbol the same phase increment.

        Returns those of the places just before which that shows.
        """
        sps, kernels, count = self._sps, self._history.kernels, len(ends)
        window = self._history.window(self._start(ends[0]), ends[-1])
        earliest = self.origin + self._bank.length
        starts = np.maximum(np.subtract(ends, (_WATCHED_SYMBOLS + pulse.HALF_SPAN) * sps), earliest)
        shared = Sync(0, known.floors, sps, 0, False, known)
        batch = batch_like(window, shared, starts, [0] * count, [False] * count, ends)
        heard = kernels.filter_frames(window.samples, batch, _WATCHED_SYMBOLS)
        rows = heard.take(_WATCHED_ORDER, axis=2)
        steps = np.array([kernels.summed_steps(y, known.floors, LIMITING) for y in rows], complex)
        powers = geometry.energies(steps)
        is_disturbed = np.abs(steps.sum(axis=1)) ** 2 > _TOO_COHERENT * powers
        if powers.min() < _FAINT:
            is_disturbed |= (powers < _FAINT) & heard.any(axis=(1, 2))
        return list(itertools.compress(ends, is_disturbed.tolist()))
