"""The one loop that tries a payload again, and the table of what it may try.

Each row turns what is known of the frame into combined streams, which are then demapped and
decoded. It runs only where the frame's residuals call for it, its SNR gives it a chance, and the
budget lasts.
"""

import collections
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..budget import Budget
from ..cancellation.overlap import Overlap
from ..combining.coherent import coherent
from ..combining.equaliser import equalised, needs_new_sync, trained
from ..combining.subspace import projected
from ..combining.whitening import whitened
from ..conditioning import interference
from ..conditioning.window import Window
from ..decoding import Attempt, Combined, Decoded, Observation, decide, observe, weighted
from ..header import TRAINING_SYMBOLS
from ..jobs import LEAD_SYMBOLS, FrameSpec, Job
from ..synchronisation import clock_offset
from ..synchronisation.coherent_sync import with_clock_offset
from ..synchronisation.least_squares import FEW_BEAMS, taps_operations
from ..synchronisation.sync import matched, refined
from . import gain_steps, selection, tracking
from .evidence import Evidence, evidence_in, has_line
from .prediction import HOPELESS, expected_errors

# 2 dB: five deviations of an SNR that is measured on the training.
_CLEAR_GAIN = 1.6
# With this many wrong blocks expected, 2% of the frames would have none.
_FEW_ERRORS = 4
# Samples on all antennas that tones are fitted to, which bounds the memory for a long frame.
_MOST_FITTED = 1 << 20
# The budget's share that is kept from a row's first round, and from its later ones.
_FIRST_RESERVE, _LATER_RESERVE = 0.1, 0.3
# Below this share of the budget, the cheaper of two rows that would both do is tried first.
_THRIFTY = 0.6
# Failed frames after which the table's own order gets another say: at first, and at the most.
_FIRST_REVIEW, _LONGEST_REVIEW = 8, 256


class Retry(NamedTuple):
    """A row of the table.

    Attributes:
        combine: given the frame and the row's own last attempt, if any. None if it adds nothing.
        operations: measured, for one round, from the antennas and the frame's symbols.
        later_factor: how many times that each later round takes.
        rounds: the most. They end sooner when the decisions settle.
        is_combiner: it uses a channel estimate, so the paper's receiver does without it.
        decision_gain: the most by which its rounds can raise the SNR that it reports.
        is_estimate: it corrects the synchronisation or the interference for the rows below.
        pause: symbols for which it rests after it has been of no use; less, early in a stream.
    """

    name: str
    is_called_for: Callable[[Evidence], bool]
    combine: Callable[[Observation, Attempt | None], Combined | None]
    operations: Callable[[int, int], float]
    rounds: int = 1
    later_factor: float = 1
    is_combiner: bool = False
    decision_gain: float = np.inf
    is_estimate: bool = False
    pause: int = 0


def _with_new_tones(observation: Observation, _: Attempt | None) -> Combined:
    window, sync, spec = observation.window, observation.sync, observation.spec
    count = max(round(interference.WINDOW_SYMBOLS * sync.sps), _MOST_FITTED // len(window.samples))
    fitted = interference.fit(window.samples[:, -count:], window.end, sync.sps)
    sync = sync._replace(interference=fitted)
    sync = refined(window, sync, matched(window, sync, TRAINING_SYMBOLS), spec.training)
    return weighted(observe(window, sync, spec))


def _with_another_clock(observation: Observation, _: Attempt | None) -> Combined | None:
    """Tracking needs decisions, and an interferer or an echo leaves it none."""
    window, sync, spec = observation.window, observation.sync, observation.spec
    moved = with_clock_offset(window, sync, spec.length)
    drift = abs(moved.clock_offset - sync.clock_offset) * spec.length
    return weighted(observe(window, moved, spec)) if drift > clock_offset.HARMLESS_SYMBOLS else None


def _hides_clock(seen: Evidence) -> bool:
    is_long = seen.attempt.combined.observation.spec.length > clock_offset.SHORT_FRAME_SYMBOLS
    return is_long and (seen.is_coloured or seen.has_echoes)


EQUALISER = Retry(
    "equaliser",
    lambda seen: seen.has_echoes or seen.has_tone or seen.is_coloured,
    equalised,
    lambda m, n: 40e3 + 100 * n + taps_operations(m, n),
    rounds=5,
    later_factor=10,
    is_combiner=True,
    # The training costs up to 2 dB, and its filter can be too short by twice as much.
    decision_gain=4,
)
# Under bursts, nine rounds saved 1 frame in 500 more than five.
COMBINERS = (
    Retry(
        "whitening",
        lambda seen: seen.is_coloured or seen.changes,
        whitened,
        lambda m, n: 400e3 + 30 * m * n + taps_operations(m, n),
        rounds=5,
        is_combiner=True,
        decision_gain=1,
    ),
    EQUALISER,
    Retry(
        "coherent",
        lambda seen: seen.least_errors < HOPELESS and seen.has_long_blocks,
        coherent,
        lambda m, n: 700e3 + (200 + 30 * m) * n,
        is_combiner=True,
        decision_gain=1.3,
    ),
    Retry(
        "subspace",
        lambda seen: seen.least_errors < _FEW_ERRORS,
        projected,
        lambda m, n: 350e3 + 30 * m * n,
        is_combiner=True,
        decision_gain=1,
    ),
)
TONES = Retry(
    "tones",
    lambda seen: (seen.has_tone or seen.changes) and has_line(seen.attempt),
    _with_new_tones,
    lambda m, n: 2 * interference.fit_operations(m, 4 * max(n, interference.WINDOW_SYMBOLS)),
    is_estimate=True,
    # Until then a new fit would share its samples with the last.
    pause=2 * interference.WINDOW_SYMBOLS,
)
GAIN_STEP = Retry(
    "gain step",
    gain_steps.may_help,
    gain_steps.without_step,
    lambda m, n: 1.2e6 + (1500 + 40 * m) * n,
    rounds=3,
)
# In the order in which they are worth trying.
RETRIES = (
    TONES,
    *COMBINERS,
    GAIN_STEP,
    Retry(
        "tracking", tracking.may_help, tracking.tracked, lambda m, n: 1.2e6 + (600 + 90 * m) * n, 2
    ),
    Retry(
        "selection",
        selection.may_help,
        selection.without_one,
        lambda m, n: 100e3 + 10 * m * n,
        rounds=selection.MOST_ANTENNAS,
    ),
    Retry("clock", _hides_clock, _with_another_clock, lambda m, n: 200 * m * n, is_estimate=True),
    *COMBINERS,
)


class Retrier:
    """Args:
        rows: what it may try, in order.

    Attributes:
        rescues: by row, the frames that it has saved.
    """

    def __init__(self, rows: Sequence[Retry], budget: Budget) -> None:
        self._rows, self._budget, self.rescues = rows, budget, collections.Counter[str]()
        # An interferer or an echo is likely still there, so what gained clearly last time is first.
        self._likely: Retry | None = None
        self._gainer: Retry | None = None
        self._frames, self._review_at = 0, _FIRST_REVIEW
        self._resting_until: dict[str, float] = {}
        # The equaliser's first attempts, by their frames' ends; and the end of the last frame.
        self._prepared: dict[int, Attempt] = {}
        self._latest = 0

    def prepare(self, window: Window, jobs: Sequence[Job], firsts: Sequence[Decoded]) -> None:
        """Make the next attempts at a batch of failed frames together, if it is clear which.

        This only saves time: `recover` gives the same without it.
        """
        self._prepared = {key: each for key, each in self._prepared.items() if key > self._latest}
        known = jobs[0].sync.interference
        is_batched = len(window.samples) <= FEW_BEAMS and not known.has_tones
        if self._likely is not EQUALISER or not (is_batched and self._budget.has(_LATER_RESERVE)):
            return
        observations = [
            Observation(
                window.between(job.sync.arrival - LEAD_SYMBOLS * job.sync.sps, job.end),
                *(first.sync, job.spec, first.weights),
            )
            for job, first in zip(jobs, firsts, strict=True)
            if job.spec and not (first.decisions.is_intact or first.overlap.is_overloaded)
        ]
        combined = [each for each in trained(window, observations) if each] if observations else []
        for attempt in decide(combined) if combined else []:
            self._prepared[attempt.combined.observation.window.end] = attempt

    def recover(self, window: Window, spec: FrameSpec, first: Decoded) -> Decoded:
        """The first attempt whose CRC holds, or else the one at the highest SNR."""
        best: tuple[Retry, int, Attempt] | None = None
        snr, self._latest = first.weights.snr, window.end
        for row, round_, attempt in self._attempts(window, spec, first):
            if attempt.decisions.is_intact or attempt.combined.snr >= snr:
                best, snr = (row, round_, attempt), attempt.combined.snr
            if attempt.decisions.is_intact:
                self.rescues[row.name] += 1
                self._resting_until.pop(row.name, None)
                break
        if best and _gains_clearly(best[0], best[2], first):
            self._gainer = best[0]
        elif not (best and best[0].is_estimate):
            self._gainer = None
        self._choose_likely(len(window.samples) <= FEW_BEAMS)
        return _decoded(first, *best) if best else first

    def _choose_likely(self, is_few: bool) -> None:
        if self._gainer is COMBINERS[0] and is_few and not self._budget.has(_THRIFTY):
            # The equaliser nulls an interferer too, in batches, for a quarter of the cost.
            self._gainer = EQUALISER
        self._likely, self._frames = self._gainer, self._frames + 1
        if self._frames == self._review_at:
            self._likely, self._review_at = None, self._frames + min(self._frames, _LONGEST_REVIEW)

    def _attempts(
        self, window: Window, spec: FrameSpec, first: Decoded
    ) -> Iterator[tuple[Retry, int, Attempt]]:
        observation, tried = Observation(window, first.sync, spec, first.weights), set()
        if likely := self._likely:
            tried.add(likely.name)
            yield from self._rounds(likely, observation, 0)
        operations = 350e3 + 25 * len(window.samples) * spec.length
        if not (self._rows and self._budget.spend(operations, _FIRST_RESERVE)):
            return
        evidence = evidence_in(Attempt(weighted(observation), first.decisions))
        for row in self._rows:
            is_resting = window.end < self._resting_until.get(row.name, 0)
            if row.name in tried or is_resting or not row.is_called_for(evidence):
                continue
            tried.add(row.name)
            if row.pause:
                self._resting_until[row.name] = window.end + min(
                    row.pause * first.sync.sps, window.end
                )
            for _, round_, attempt in self._rounds(row, observation, _FIRST_RESERVE):
                yield row, round_, attempt
                if row.is_estimate:
                    observation, evidence = attempt.combined.observation, evidence_in(attempt)
                    tried.clear()

    def _rounds(
        self, row: Retry, observation: Observation, reserve: float
    ) -> Iterator[tuple[Retry, int, Attempt]]:
        """Each is trained on the decisions of the one before."""
        spec, last = observation.spec, None
        operations = row.operations(len(observation.window.samples), spec.length) + spec.operations
        for round_ in range(row.rounds):
            if not self._budget.spend(operations * (row.later_factor if round_ else 1), reserve):
                return
            if row is EQUALISER and not last:
                self._budget.charge(
                    250e3 * needs_new_sync(observation) + 150e3 * (self._likely is not row)
                )
            attempt = None if last or row is not EQUALISER else self._ready(observation)
            combined = attempt.combined if attempt else row.combine(observation, last)
            if combined is None:
                return
            reach = row.decision_gain
            if reach < np.inf and expected_errors(spec, combined.snr * reach) > HOPELESS:
                return
            attempt = attempt or decide([combined])[0]
            yield row, round_, attempt
            if last and np.array_equal(last.decisions.labels, attempt.decisions.labels):
                return
            last, reserve = attempt, _LATER_RESERVE

    def _ready(self, observation: Observation) -> Attempt | None:
        attempt = self._prepared.pop(observation.window.end, None)
        if not (attempt and attempt.combined.observation.weights is observation.weights):
            return None
        # The window that it was made from may since have moved in memory.
        attempt.combined.observation.window = observation.window
        return attempt


def _gains_clearly(row: Retry, attempt: Attempt, first: Decoded) -> bool:
    return row.is_combiner and attempt.combined.snr > _CLEAR_GAIN * first.weights.snr


def _decoded(first: Decoded, row: Retry, round_: int, attempt: Attempt) -> Decoded:
    observation, seen = attempt.combined.observation, first.overlap
    if _gains_clearly(row, attempt, first):
        # The floors hold an interferer that is wider than the signal, so only this shows it.
        seen = seen._replace(in_training=True)
    # Whitening and selection adapt to the payload at once, and other combiners from round two.
    has_learnt = row.name in ("whitening", "selection") or (row.is_combiner and round_)
    if attempt.decisions.is_intact and seen.is_seen and not has_learnt:
        is_overlaid = attempt.combined.is_overlaid
        # One stream misses what comes from another direction, so the antennas' rises stand.
        rises = seen.in_payload or attempt.rises[0], seen.at_end or attempt.rises[1]
        seen = Overlap(seen.in_training if is_overlaid is None else is_overlaid, *rises)
    name, symbols = row.name if row.is_combiner else "noncoherent", attempt.combined.symbols
    return Decoded(
        observation.sync,
        observation.weights,
        attempt.decisions,
        seen,
        first.least_snr,
        # The equaliser reads samples, and its symbols would have to be filtered for this alone.
        first.heard if row is EQUALISER else observation.symbols,
        name,
        symbols,
    )
