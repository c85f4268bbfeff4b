"""The search for preambles, over all antennas together.

It runs on a grid of two places a symbol. The interference is fitted again at fixed places on that
grid, so what is found does not depend on how the stream was cut into calls.
"""

import math
from typing import NamedTuple

import numpy as np

from ..constellation import geometry
from . import interference, pulse
from .header import PREAMBLE_STEPS, PREAMBLE_SYMBOLS
from .history import History
from .interference import WINDOW_SYMBOLS, Interference

# Noise passes with probability (1 − threshold)³⁰ = 3e-9. A preamble scores S/(S + N).
_THRESHOLD = 0.48
# No antenna counts for more than 20 dB of SNR: a saturated one can seem to have no noise.
LIMITING = 0.01
# A shorter filter than the payload's is enough to find a frame.
_HALF_SPAN = 3
# Less than the shortest frame, so that one is found with nothing before or after it.
_FIRST_WINDOW_SYMBOLS = 100
# Symbols between two looks for new interference, and between two fits of a tone.
_WATCH_SYMBOLS, _TONE_FIT_SYMBOLS = 2048, 1024
# Symbols between two looks at the antennas' powers, and the most between two fits.
_POWER_WATCH_SYMBOLS, _FIT_SYMBOLS = 1 << 16, 1 << 19
_WATCHED_SYMBOLS = 128
# Random products add up to this many times their power once in 20,000 looks.
_TOO_COHERENT = 10


class Candidate(NamedTuple):
    # The first preamble symbol's centre, in samples.
    place: float
    # Carrier offset in radians a sample, as the samples have it.
    omega: float
    inverted: bool
    interference: Interference


class Acquisition:
    def __init__(self, history: History, sps: float) -> None:
        self._history, self._sps = history, sps
        self._bank = pulse.matched_filter(sps, _HALF_SPAN)
        self._every_antenna = np.ones(history.antennas)
        self.restart(0)

    def restart(self, origin: int) -> None:
        """Start afresh at this sample, with nothing known of the interference."""
        self._origin = origin
        # Places on the grid, which starts early enough for a preamble that starts with the stream.
        self._next = self._review_at = -4
        self._fitted_at = self._powers_seen_at = 0
        self._interference: Interference | None = None

    @property
    def needed_from(self) -> float:
        """The earliest sample that the search, or a frame that it finds, may still read."""
        return self._place(self._next) - (WINDOW_SYMBOLS + 2 * pulse.HALF_SPAN) * self._sps

    def scan(self) -> list[Candidate]:
        """Search the samples that have come since the last call."""
        found: list[Candidate] = []
        while self._next < self._review_at or self._review():
            whole = self._history.end - self._bank.length // 2 - 1 - self._origin
            last = min(self._review_at, math.floor(2 * whole / self._sps) - 2 * PREAMBLE_SYMBOLS)
            if last <= self._next:
                break
            found += self._search(self._next, last)
            self._next = last
        return found

    def _place(self, index: float) -> float:
        return self._origin + index * self._sps / 2

    def _filtered(self, index: int, step: float, count: int) -> np.ndarray:
        assert self._interference
        start = self._place(index)
        span = math.floor(start) - self._bank.length, self._history.end
        centres = start * self._every_antenna
        return self._history.window(*span).filtered(
            self._bank, centres, step, count, 0, self._interference
        )

    def _search(self, first: int, last: int) -> list[Candidate]:
        assert self._interference
        filtered = self._filtered(first - 1, self._sps / 2, last - first + 2 * PREAMBLE_SYMBOLS)
        peaks = self._history.kernels.find_preambles(
            filtered, self._interference.floors, PREAMBLE_STEPS, LIMITING, _THRESHOLD
        )
        return [
            Candidate(
                self._place(first - 1 + index), turn / self._sps, inverted, self._interference
            )
            for index, turn, inverted in peaks
        ]

    def _review(self) -> bool:
        """Fit the interference again if that is due. False if the search must wait for samples."""
        if self._interference is None and not self._skip_zeros():
            return False
        age = max(self._next // 2, _FIRST_WINDOW_SYMBOLS)
        end = math.floor(self._place(2 * age))
        if end > self._history.end:
            return False
        known = self._interference
        if (
            known is None
            or known.has_tones
            or age - self._fitted_at >= min(self._fitted_at, _FIT_SYMBOLS)
            or self._is_disturbed(known)
            or (age - self._powers_seen_at >= _POWER_WATCH_SYMBOLS and self._powers_moved(age))
        ):
            first = max(self._origin, end - round(WINDOW_SYMBOLS * self._sps))
            known = interference.fit(self._history.between(first, end), end, self._sps)
            if np.isinf(known.floors).all():
                self.restart(end)
                return self._review()
            self._interference, self._fitted_at = known, age
            self._fitted_powers, self._powers_seen_at = geometry.energies(self._watched()), age
        self._review_at = 2 * (
            age + min(age, _TONE_FIT_SYMBOLS if known.has_tones else _WATCH_SYMBOLS)
        )
        return True

    def _skip_zeros(self) -> bool:
        """Move the origin to the first sample that is not zero. False if none has come yet."""
        origin, step = self._origin, 256
        while origin < self._history.end:
            heard = self._history.between(origin, origin + step)
            heard = (np.abs(heard.view(np.float32)) > 1e-16).any(axis=0)
            if heard.any():
                self.restart(origin + int(heard.argmax()) // 2)
                return True
            origin, step = min(origin + step, self._history.end), 2 * step
        self.restart(origin)
        return False

    def _watched(self) -> np.ndarray:
        return self._filtered(self._next - 2 * _WATCHED_SYMBOLS, self._sps, _WATCHED_SYMBOLS)

    def _powers_moved(self, age: int) -> bool:
        """Whether an antenna's power is 3 dB from what it was at the fit, so its floor may be."""
        self._powers_seen_at = age
        now, then = geometry.energies(self._watched()), self._fitted_powers
        return bool(np.any((now > 2 * then) | (then > 2 * now)))

    def _is_disturbed(self, known: Interference) -> bool:
        """A tone or DC offset that is not cancelled turns every symbol by the same angle."""
        symbols = self._watched()
        products = self._history.kernels.summed_steps(symbols, known.floors, LIMITING).astype(
            complex
        )
        power = np.vdot(products, products).real
        # The floors are also wrong once the level has fallen by orders of magnitude.
        is_faint = power < 1e-8 and symbols.any()
        return bool(abs(products.sum()) ** 2 > _TOO_COHERENT * power or is_faint)
