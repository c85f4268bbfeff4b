"""The search for preambles, over all antennas together.

It runs at two samples per symbol, a hop of 64 symbols at a time. Each hop's result depends on its
own samples alone, so nothing depends on how the stream was cut into calls.

The quick look is the paper's way: differential correlation, which needs no channel and no carrier
frequency. The thorough look adds coherent tests, for frames under interference or echoes, at low
SNR, or far off in frequency.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, gammainccinv

from ...kernels.twins.preamble import MOST_WHITENED, Peak
from .. import pulse
from ..conditioning.conditioner import LIMITING, Conditioner
from ..conditioning.history import History
from ..conditioning.interference import Interference
from ..header import PREAMBLE, PREAMBLE_STEPS, PREAMBLE_SYMBOLS

# In half symbols. A hop and a preamble are shorter than any frame, so hops add no latency.
_HOP, _PREAMBLE = 128, 2 * PREAMBLE_SYMBOLS
_MOST_HOPS = 32
# A preamble's differential score is S/(S + N), and noise passes t with probability (1 − t)³⁰:
# 3e-9 for a frame, and 6e-4 for a peak that is worth a coherent test.
_THRESHOLD, _FAINT_THRESHOLD = 0.48, 0.22
# Of one coherent test. Each sample gets about 30 of them at the most.
_FALSE_ALARM = 1e-10
# The share of hops of pure noise that get the whole coherent search.
_NEEDLESS_SEARCHES = 2e-3
# Power over the floor that noise does not reach, allowing for the floor's own error.
_EXCESS_POWER = 3
# One antenna's spectral asymmetry over a hop of noise has a measured deviation of 0.065.
_ASYMMETRY = 0.14
# In symbol rates. With it, no carrier within ±0.7 is over 0.25 from a filter's centre.
_SIDE = 0.45


class Candidate(NamedTuple):
    # The first preamble symbol's centre, in samples.
    place: float
    # Carrier frequency offset in radians per sample, as the samples have it.
    cfo: float
    inverted: bool
    interference: Interference


class Acquisition:
    """Attributes:
    cursor: the sample at which the next hop starts.
    """

    def __init__(self, history: History, conditioner: Conditioner, sps: float) -> None:
        self._history, self._conditioner, self._sps = history, conditioner, sps
        self._bank = pulse.matched_filter(sps, pulse.SEARCH_HALF_SPAN)
        self._every_antenna = np.ones(history.antennas)
        self._hop = _HOP * sps / 2
        # From a hop's start to the end of all that it reads.
        self._reach = (_HOP + _PREAMBLE) * sps / 2 + self._bank.length // 2 + 1
        # The side on which the last frame's carrier lay, if far off: −1, 0 or 1.
        self._side = 0
        self.move_to(0)

    def move_to(self, place: float, cfo: float | None = None) -> None:
        """Go on from this sample, after a frame with this CFO in radians per sample."""
        self.cursor: float = math.floor(place)
        self._run, self._had_quick_look = 1, False
        if cfo is not None:
            self._side = round(min(max(cfo * self._sps / (2 * math.pi * _SIDE), -1), 1))

    def candidates(self, available: int, thorough: bool) -> list[Candidate]:
        """Those of the next hop that has any, best first; none once the samples run out.

        Unless `move_to` is called, the next call gives the same hop its thorough look.
        """
        while (known := self._ready(available)) is not None:
            room = min(available - self._reach, self._conditioner.review_at) - self.cursor
            hops = min(self._run, 1 + max(0, int(room // self._hop)))
            filtered = self._filtered(self.cursor, hops, 0, known)
            threshold = _FAINT_THRESHOLD if thorough else _THRESHOLD
            peaks = self._peaks(filtered, known, threshold)
            seen = 1 + _HOP * self._had_quick_look
            clear = [peak for peak in peaks if peak[3] > _THRESHOLD and peak[0] + 0.5 >= seen]
            quiet = _hop_of(clear[0]) if clear else hops
            self._had_quick_look, self._run = False, min(4 * self._run, _MOST_HOPS)
            if thorough and quiet and (found := self._hidden(filtered, peaks, quiet, known)):
                return found
            self.cursor += quiet * self._hop
            if clear:
                self._had_quick_look, self._run = True, 1
                clear = [peak for peak in clear if _hop_of(peak) == quiet]
                return self._ranked(clear, self.cursor - quiet * self._hop, 0, known)
        return []

    def _ready(self, available: int) -> Interference | None:
        """The interference at the cursor, if its hop has arrived."""
        conditioner = self._conditioner
        while conditioner.interference or self._skip_zeros(available):
            end = math.ceil(self.cursor + self._reach)
            if end > available:
                break
            if self.cursor <= conditioner.review_at or conditioner.review(end):
                return conditioner.interference
        return None

    def _skip_zeros(self, available: int) -> bool:
        """Start at the first sample that is not zero. False if none has come yet."""
        origin, step, found = self._conditioner.origin, 256, False
        while origin < available and not found:
            heard = self._history.between(origin, min(origin + step, available))
            heard = (np.abs(heard.view(np.float32)) > 1e-16).any(axis=0)
            found = bool(heard.any())
            origin = origin + int(heard.argmax()) // 2 if found else min(origin + step, available)
            step *= 2
        self._conditioner.restart(origin)
        # A preamble may start with the stream.
        self.move_to(
            max(self.cursor, origin - 2 * self._sps)
            if origin > 2 * self._sps
            else origin - 2 * self._sps
        )
        return found

    def _filtered(self, start: float, hops: int, cfo: float, known: Interference) -> np.ndarray:
        """From half a symbol before `start`, so that a peak there has both its neighbours."""
        half, last = self._sps / 2, start + (hops - 1) * self._hop + self._reach
        window = self._history.window(math.floor(start - half) - self._bank.length, math.ceil(last))
        centres = (start - half) * self._every_antenna
        return window.filtered(self._bank, centres, half, hops * _HOP + _PREAMBLE, cfo, known)

    def _peaks(self, filtered: np.ndarray, known: Interference, threshold: float) -> list[Peak]:
        return self._history.kernels.find_preambles(
            filtered, known.floors, PREAMBLE_STEPS, LIMITING, threshold
        )

    def _hidden(
        self, filtered: np.ndarray, peaks: list[Peak], hops: int, known: Interference
    ) -> list[Candidate]:
        """The thorough look at the first hops. It moves the cursor past a hop that has any."""
        kernels, antennas = self._history.kernels, len(filtered)
        correlated, asymmetric = _gates(antennas)
        statistics = kernels.survey(filtered, known.floors, hops, _HOP, _HOP + _PREAMBLE - 1)
        faint: dict[int, list[Peak]] = {}
        for peak in peaks:
            faint.setdefault(_hop_of(peak), []).append(peak)
        for hop, (correlation, excess, asymmetry) in enumerate(statistics.tolist()):
            side = int(math.copysign(1, asymmetry)) if abs(asymmetry) > asymmetric else self._side
            is_busy = correlation > correlated or excess > _EXCESS_POWER
            if not (side or is_busy or hop in faint):
                continue
            start, found = self.cursor + hop * self._hop, []
            if side:
                cfo = 2 * math.pi * side * _SIDE / self._sps
                beside = self._filtered(start, 1, cfo, known)
                tested = self._tested(beside, self._peaks(beside, known, _FAINT_THRESHOLD))
                found += self._ranked(tested, start, cfo, known)
            tested = self._tested(filtered, [p for p in faint.get(hop, []) if p[3] <= _THRESHOLD])
            centred = self._ranked(tested, self.cursor, 0, known)
            if is_busy:
                few = filtered[:MOST_WHITENED, hop * _HOP : (hop + 1) * _HOP + _PREAMBLE]
                best = kernels.coherence(few, PREAMBLE, kernels.best_match(few, PREAMBLE))
                if best[3] > _coherent_threshold(len(few)):
                    centred[:0] = self._ranked([best], start, 0, known)
            if found := centred[:2] + found[:1]:
                self.move_to(start + self._hop)
                return found
        return []

    def _tested(self, filtered: np.ndarray, peaks: list[Peak]) -> list[Peak]:
        """The peaks that are clear by themselves, or that pass the coherent test."""
        test, least = self._history.kernels.coherence, _coherent_threshold(len(filtered))
        return [
            peak if peak[3] > _THRESHOLD else tested
            for peak in peaks
            if peak[3] > _THRESHOLD or (tested := test(filtered, PREAMBLE, peak))[3] > least
        ]

    def _ranked(
        self, peaks: list[Peak], start: float, cfo: float, known: Interference
    ) -> list[Candidate]:
        sps = self._sps
        return [
            Candidate(start + (index - 1) * sps / 2, cfo + increment / sps, inverted, known)
            for index, increment, inverted, _ in sorted(peaks, key=lambda peak: -peak[3])
        ]


def _hop_of(peak: Peak) -> int:
    return int(peak[0] - 0.5) // _HOP


@functools.cache
def _coherent_threshold(antennas: int) -> float:
    """From the distributions that the kernel `coherence` states."""
    few = antennas <= MOST_WHITENED
    others = PREAMBLE_SYMBOLS - antennas if few else (PREAMBLE_SYMBOLS - 1) * antennas
    return 1 - float(betaincinv(others, antennas, _FALSE_ALARM))


@functools.cache
def _gates(antennas: int) -> tuple[float, float]:
    """The survey's correlation and asymmetry, above which a hop is more than white noise.

    Over n symbols, each pair's squared correlation coefficient is exponential with mean 1/n.
    """
    used = min(antennas, MOST_WHITENED)
    pairs, symbols = max(1, used * (used - 1) // 2), (_HOP + _PREAMBLE) / 2
    return float(gammainccinv(pairs, _NEEDLESS_SEARCHES)) / symbols, _ASYMMETRY / math.sqrt(used)
