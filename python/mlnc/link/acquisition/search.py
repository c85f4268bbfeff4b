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

from ...kernels.twins.preamble import MOST_SURVEYED, Peak
from .. import pulse
from ..budget import Budget
from ..conditioning.conditioner import LIMITING
from ..conditioning.interference import Interference
from ..conditioning.window import Window
from ..header import PREAMBLE, PREAMBLE_STEPS, PREAMBLE_SYMBOLS
from ..synchronisation.least_squares import FEW_BEAMS, eigenbeams

# A hop and a preamble are shorter than any frame, so hops add no latency.
HOP_SYMBOLS = 64
# Two preambles that are this near are one frame's.
SAME_SYMBOLS = 1.5
# In half symbols.
_HOP, _PREAMBLE = 2 * HOP_SYMBOLS, 2 * PREAMBLE_SYMBOLS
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
# A hop holds two preambles end to end, and an echo of one.
_MOST_PEAKS = 3


class Candidate(NamedTuple):
    # The first preamble symbol's centre, in samples.
    place: float
    # Carrier frequency offset in radians per sample, as the samples have it.
    cfo: float
    inverted: bool


def side_of(cfo: float, sps: float) -> int:
    """−1, 0 or 1: the filter that is nearest to a carrier, given in radians per sample."""
    return round(min(max(cfo * sps / (2 * math.pi * _SIDE), -1), 1))


class Hops:
    """The search of `count` hops from the sample `start`, with a filter centred on `cfo`.

    Attributes:
        clear: by hop, the quick look's candidates, best first.
    """

    def __init__(
        self,
        window: Window,
        known: Interference,
        sps: float,
        start: float,
        count: int,
        cfo: float = 0,
    ) -> None:
        self._window, self._known, self._sps = window, known, sps
        self._start, self._count, self._cfo = start, count, cfo
        # From half a symbol before the start, so that a peak there has both its neighbours.
        centres = np.full(len(window.samples), start - sps / 2)
        bank = pulse.matched_filter(sps, pulse.SEARCH_HALF_SPAN)
        self._filtered = window.filtered(
            bank, centres, sps / 2, count * _HOP + _PREAMBLE, cfo, known
        )
        peaks = window.kernels.find_preambles(
            self._filtered, known.floors, PREAMBLE_STEPS, LIMITING, _FAINT_THRESHOLD
        )
        self.clear: dict[int, list[Candidate]] = {}
        self._surveys: dict[int, tuple[bool, int]] = {}
        self._faint: dict[int, list[Peak]] = {}
        for peak in sorted(peaks, key=lambda peak: -peak[3]):
            hop = int(peak[0] - 0.5) // _HOP
            if peak[3] <= _THRESHOLD:
                self._faint.setdefault(hop, []).append(peak)
            elif len(clear := self.clear.setdefault(hop, [])) < _MOST_PEAKS:
                clear.append(self._candidate(peak))

    def quiet_end(self, hop: int, is_thorough: bool) -> int:
        """The first hop from this one on in which either look has anything to go on."""
        while hop < self._count and hop not in self.clear:
            if is_thorough and (hop in self._faint or self._survey(hop) != (False, 0)):
                break
            hop += 1
        return hop

    def hidden(self, hop: int, after: float, side: int, budget: Budget) -> list[Candidate]:
        """The thorough look at a hop, from the sample `after` on.

        Args:
            side: where the last frame's carrier lay; see `side_of`.
        """
        first, end = hop * _HOP, (hop + 1) * _HOP + _PREAMBLE
        if after <= self._start + first * self._sps / 2:
            is_busy, own_side = self._survey(hop)
        else:
            first = math.ceil((after - self._start) * 2 / self._sps)
            ((is_busy, own_side),) = self._surveyed(first, 1, end - first - 1)
        side = own_side or side
        if not (side or is_busy or hop in self._faint):
            return []
        antennas = len(self._filtered)
        operations = 10e3 + 500 * antennas + is_busy * 7e3 * min(antennas, FEW_BEAMS)
        if not budget.spend(operations + abs(side) * (30e3 + 1e3 * antennas), 0.25 * is_busy):
            return []
        found = self._tested(hop, first) if hop in self._faint else []
        if is_busy:
            found[:0] = self._matched(first, end, budget)
        if not side:
            return found[:2]
        start = self._start + hop * HOP_SYMBOLS * self._sps
        cfo = 2 * math.pi * side * _SIDE / self._sps
        beside = Hops(self._window, self._known, self._sps, start, 1, cfo)
        return found[:2] + (beside.clear.get(0) or beside._tested(0, 0))[:1]

    def _survey(self, hop: int) -> tuple[bool, int]:
        """One call covers the hops up to the next clear one, as those are asked for next."""
        if hop not in self._surveys:
            end = next((k for k in range(hop + 1, self._count) if k in self.clear), self._count)
            found = self._surveyed(hop * _HOP, end - hop, _HOP + _PREAMBLE - 1)
            self._surveys |= enumerate(found, hop)
        return self._surveys[hop]

    def _surveyed(self, first: int, hops: int, span: int) -> list[tuple[bool, int]]:
        """For each hop: whether it holds more than white noise, and on which side, if any."""
        correlated, asymmetric = _gates(len(self._filtered), span)
        rows = self._filtered[:, first:]
        statistics = self._window.kernels.survey(
            rows, self._known.floors, hops, min(_HOP, span), span
        )
        return [
            (
                shared > correlated or excess > _EXCESS_POWER,
                (skew > asymmetric) - (skew < -asymmetric),
            )
            for shared, excess, skew in statistics.tolist()
        ]

    def _tested(self, hop: int, first: int) -> list[Candidate]:
        """The faint peaks that pass the coherent test, best first."""
        test, antennas = self._window.kernels.coherence, len(self._filtered)
        decorrelate = antennas <= FEW_BEAMS
        peaks = [peak for peak in self._faint.get(hop, []) if peak[0] >= first][: 2 * _MOST_PEAKS]
        tested = (test(self._filtered, PREAMBLE, peak, decorrelate) for peak in peaks)
        ranked = sorted(tested, key=lambda peak: -peak[3])
        least = _coherent_threshold(antennas, decorrelate)
        return [self._candidate(peak) for peak in ranked if peak[3] > least]

    def _matched(self, first: int, end: int, budget: Budget) -> list[Candidate]:
        """The best coherent match: in a few antennas, or else in a beam for each strong source."""
        rows, floors = self._filtered[:, first:end], self._known.floors
        found = self._best_match(rows[:FEW_BEAMS], first)
        if found or len(rows) <= FEW_BEAMS:
            return found
        white = rows / np.sqrt(floors, dtype=float)[:, None]
        few = white[:FEW_BEAMS]
        has_spare_antenna = np.linalg.eigvalsh(few @ few.conj().T)[0] < few.shape[1]
        if has_spare_antenna or not budget.spend(300e3 + 400 * min(len(rows), 192) ** 2, 0.5):
            return []
        beams = eigenbeams(white)
        return self._best_match((beams / np.abs(beams).max()).astype(np.complex64), first)

    def _best_match(self, rows: np.ndarray, first: int) -> list[Candidate]:
        kernels = self._window.kernels
        best = kernels.coherence(rows, PREAMBLE, kernels.best_match(rows, PREAMBLE), True)
        is_found = best[3] > _coherent_threshold(len(rows), True)
        return [self._candidate((first + best[0], *best[1:]))] if is_found else []

    def _candidate(self, peak: Peak) -> Candidate:
        index, increment, inverted, _ = peak
        sps = self._sps
        return Candidate(self._start + (index - 1) * sps / 2, self._cfo + increment / sps, inverted)


@functools.cache
def _coherent_threshold(rows: int, decorrelate: bool) -> float:
    """From the distributions that the kernel `coherence` states.

    Many beams leave the preamble few symbols to spare, so there the header's check must do more.
    """
    others = PREAMBLE_SYMBOLS - rows if decorrelate else (PREAMBLE_SYMBOLS - 1) * rows
    false_alarm = _FALSE_ALARM**0.7 if decorrelate and rows > FEW_BEAMS else _FALSE_ALARM
    return 1 - float(betaincinv(others, rows, false_alarm))


@functools.cache
def _gates(antennas: int, span: int) -> tuple[float, float]:
    """The survey's correlation and asymmetry, above which `span` half symbols are not white noise.

    Over n symbols, each pair's squared correlation coefficient is exponential with mean 1/n.
    """
    used, share = min(antennas, MOST_SURVEYED), span / (_HOP + _PREAMBLE)
    pairs = max(1, used * (used - 1) // 2)
    correlation = float(gammainccinv(pairs, _NEEDLESS_SEARCHES)) / (span / 2)
    return correlation, _ASYMMETRY / math.sqrt(used * share)
