"""From a candidate to a header, and to the synchronisation that its known symbols give."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .. import pulse
from ..budget import Budget
from ..catalogue import Catalogue
from ..conditioning.conditioner import LIMITING
from ..conditioning.interference import Interference
from ..conditioning.window import Window
from ..formats import Header
from ..header import (
    CODING,
    PREAMBLE,
    PREAMBLE_SYMBOLS,
    TRAINING_SYMBOLS,
    checked,
    other_headers,
    read_header,
    training_symbols,
)
from ..jobs import LEAD_SYMBOLS, TAIL_SYMBOLS, Shape
from ..synchronisation.coherent_sync import coherently_refined
from ..synchronisation.least_squares import Regression, space_time_taps, taps_operations
from ..synchronisation.sync import Sync, batch_like, refined
from .search import Candidate

# Half the preamble's symbols, which costs 3 dB at the most. The same share of the training's would
# let the filter learn its own mistakes, so that gets a quarter.
_PREAMBLE_REGRESSORS, _TRAINING_REGRESSORS = 16, 24
# Viterbi and Viterbi's phase estimate then has a deviation of 0.1 radian at an Es/N0 of 7.5 dB.
_PHASE_WINDOW = np.hanning(41)
# Below this mean square error, 10 dB, differential detection is enough.
_CLEAN = 0.1
_ROUNDS = 2


class Reading(NamedTuple):
    header: Header
    # The preamble and the header as sent, (92,).
    training: np.ndarray
    sync: Sync
    # None if this receiver cannot follow the frame.
    shape: Shape | None
    is_filtered: bool


class HeaderReader:
    """Reads the headers of candidates in one window.

    Attributes:
        readings: of all that `read` has been given; None where the header's check fails.
    """

    def __init__(
        self,
        window: Window,
        known: Interference,
        sps: float,
        clock_offset: float,
        catalogue: Catalogue,
        budget: Budget,
    ) -> None:
        self._window, self._known, self._sps, self._clock_offset = window, known, sps, clock_offset
        self._shape_of, self._budget = catalogue.shape_of, budget
        self.readings: dict[Candidate, Reading | None] = {}

    def end_of(self, candidate: Candidate) -> int:
        """The end of the samples that its header is read from."""
        return math.ceil(candidate.place + (TRAINING_SYMBOLS - 1 + TAIL_SYMBOLS) * self._sps)

    def read(self, candidates: Sequence[Candidate]) -> None:
        """By differential detection, summed over the antennas that have the preamble."""
        if not candidates:
            return
        window, known, sps = self._window, self._known, self._sps
        places, cfos, inverted = zip(*candidates, strict=True)
        shared = Sync(0, known.floors, sps, 0, False, known, self._clock_offset)
        batch = batch_like(
            window, shared, places, cfos, inverted, list(map(self.end_of, candidates))
        )
        values, trainings, offsets, increments = window.kernels.read_headers(
            window.samples, batch, known.floors, LIMITING, pulse.SLOPE_TAPS, *CODING
        )
        timings = np.array(places)[:, None] - offsets * sps
        arrivals = (timings.sum(axis=1) / timings.shape[1]).tolist()
        self.readings |= dict.fromkeys(candidates)
        rows = zip(candidates, values.tolist(), increments.tolist(), arrivals, strict=True)
        for row, (candidate, value, increment, arrival) in enumerate(rows):
            if header := checked(value):
                _, cfo, is_inverted = candidate
                cfo += (-increment if is_inverted else increment) / sps
                sync = Sync(arrival, timings[row], sps, cfo, is_inverted, known, self._clock_offset)
                shape = self._shape_of(header)
                self.readings[candidate] = Reading(header, trainings[row], sync, shape, False)

    def read_more(self, candidates: Sequence[Candidate]) -> None:
        """As `read`, for those that its batch lacked. A call of their own costs far more."""
        if unread := [each for each in candidates if each not in self.readings]:
            self.read(unread)
            self._budget.charge(100e3)

    def through_filter(self, candidate: Candidate, reserve: float) -> Reading | None:
        """Behind a space-time filter, which nulls interferers and undoes echoes.

        Each try gives noise another chance to pass the check. So unless the filter's output is
        clean, a header is taken only if we can decode its frame.
        """
        place, cfo, inverted = candidate
        window = self._window.between(place - LEAD_SYMBOLS * self._sps, self.end_of(candidate))
        antennas, spend = len(window.samples), self._budget.spend
        if not spend(60e3 + taps_operations(antennas, TRAINING_SYMBOLS), reserve):
            return None
        timing = np.full(antennas, place)
        sync = Sync(place, timing, self._sps, cfo, inverted, self._known, self._clock_offset)
        taps, beams = space_time_taps(window, sync, TRAINING_SYMBOLS, _TRAINING_REGRESSORS)
        first = taps[: max(_PREAMBLE_REGRESSORS, beams)]
        output, error = Regression(first, PREAMBLE_SYMBOLS, window.kernels).fit(PREAMBLE)
        if error < _CLEAN:
            header, training = read_header(output[1:] * output[:-1].conj(), window.kernels)
            if header:
                sync = refined(window, sync, output[None], training)
                return Reading(header, training, sync, self._shape_of(header), True)
        if not spend(400e3 + taps_operations(antennas, TRAINING_SYMBOLS), max(reserve, 0.25)):
            return None
        whole = Regression(taps, TRAINING_SYMBOLS, window.kernels)
        for header in self._guesses(_estimates(whole, _soft_symbols(output, error))):
            if header and (shape := self._shape_of(header)):
                training = training_symbols(header)
                sync = coherently_refined(window, sync, training)
                return Reading(header, training, sync, shape, True)
        return None

    def _guesses(self, estimates: Iterator[np.ndarray]) -> Iterator[Header | None]:
        """Each estimate's header, and then a list of others."""
        tried = []
        for symbols in estimates:
            tried.append(steps := symbols[1:] * symbols[:-1].conj())
            yield read_header(steps, self._window.kernels)[0]
        if self._budget.spend(1e6, 0.5):
            # The refined one from the preamble's filter is the best at low SNR.
            yield from other_headers(tried[1])


def _estimates(whole: Regression, soft: np.ndarray) -> Iterator[np.ndarray]:
    """Guesses of the training symbols (92,), from this first one on, up to a slow phase."""
    yield soft
    # The second start, from no guess at all, also nulls an interferer that spared the preamble.
    for target, rounds in ((soft.copy(), _ROUNDS), (np.zeros_like(soft), _ROUNDS + 1)):
        for _ in range(rounds):
            target[:PREAMBLE_SYMBOLS] = PREAMBLE
            output, error = whole.fit(target)
            output /= math.sqrt(np.vdot(output, output).real / len(output)) + 1e-30
            # Trained on its own guesses, the filter understates its error.
            target = _soft_symbols(output, min(max(3 * error, _CLEAN), 0.5))
        yield target


def _soft_symbols(output: np.ndarray, noise_var: float) -> np.ndarray:
    """The posterior means of QPSK symbols, whose phase comes from their fourth power.

    That is Viterbi and Viterbi's estimator (IEEE Trans. Inf. Theory, 1983).
    """
    squares = output * output
    fourth = np.convolve(squares * squares / (np.abs(squares) + 1e-30), _PHASE_WINDOW, "same")
    # With this rotation undone, each symbol is (±1 ± j)/√2.
    rotation = np.exp(0.25j * (np.angle(fourth) + np.pi))
    parts = (output * rotation.conj()).view(float) * (math.sqrt(2) / max(noise_var, 1e-3))
    return np.tanh(parts).view(complex) * (rotation * math.sqrt(0.5))
