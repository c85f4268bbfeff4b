"""The one loop that tries a payload again.

Each retry runs only where the frame's own SNR and residuals say that it can succeed. No clock is
consulted, so the output depends on the samples alone.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..combining import COMBINERS
from ..conditioning import interference
from ..conditioning.window import Window
from ..decoding import (
    Attempt,
    Evidence,
    FrameSpec,
    Observation,
    decide,
    decode_frame,
    noncoherent,
    observe,
)
from ..header import TRAINING_SYMBOLS
from ..synchronisation import clock_offset
from ..synchronisation.coherent_sync import with_clock_offset
from ..synchronisation.sync import Sync, matched, refined
from . import residuals, tracking
from .outlook import expected_errors

# With this many errors expected, one payload in e⁷ = 1,100 has none; and one in 20.
_HOPELESS, _NEAR_MISS = 7, 3
# Rounds end when the decisions settle. Under bursts, nine saved 1 frame in 500 more than five.
_MOST_ROUNDS = 5
# 2 dB: five deviations of an SNR that is measured on the training.
_CLEAR_GAIN = 1.6
# 140 dB, which is past any converter's range.
_WILD_POWER = 1e14
# Until then a new fit would share its samples with the last.
_REFIT_PAUSE_SYMBOLS = 2 * interference.WINDOW_SYMBOLS


class Hints(NamedTuple):
    """What earlier frames suggest. They change the order of the retries, and how long they take."""

    # The one that gained clearly on the last frame.
    combiner: str = "noncoherent"
    # A fit of the interference that does not help is not repeated before this sample.
    refit_after: float = 0


def best_attempt(
    window: Window, sync: Sync, spec: FrameSpec, linear: bool, hints: Hints
) -> tuple[Attempt, Hints]:
    """The first attempt whose CRC holds, or else the one at the highest SNR.

    Args:
        linear: whether the combiners may be used, or only the paper's weights.
    """
    if hints.combiner == "noncoherent":
        first = decode_frame(window, sync, spec)
        if first.decisions.is_intact:
            return first, hints
        observation = first.observation
    else:
        first, observation = None, observe(window, sync, spec)
    best, plain_snr = None, observation.weights.snr
    for attempt in _attempts(observation, first, linear, hints):
        if best is None or attempt.decisions.is_intact or attempt.combined.snr >= best.combined.snr:
            best = attempt
        if attempt.decisions.is_intact:
            break
        if attempt.observation.sync.interference is not sync.interference:
            hints = hints._replace(refit_after=window.end + _REFIT_PAUSE_SYMBOLS * sync.sps)
    assert best
    if best.combined.snr > _CLEAR_GAIN * plain_snr:
        return best, Hints(best.combiner, hints.refit_after)
    return best, Hints("noncoherent", hints.refit_after)


def _attempts(
    observation: Observation, first: Attempt | None, linear: bool, hints: Hints
) -> Iterator[Attempt]:
    """In the order in which they are worth making. `first` is the paper's, if it has been made."""
    names = list(COMBINERS) if linear else []
    # An interferer or an echo is likely still there, so the last frame's evidence stands in. If it
    # leaves the paper's receiver no chance, that one can wait.
    again = [hints.combiner] if hints.combiner in names else []
    is_urgent = again and expected_errors(observation.spec, observation.weights.snr) > _HOPELESS
    if is_urgent and not _is_wild(observation):
        yield from _combined(hints.combiner, observation)
    yield (first := first or noncoherent(observation))
    if _is_wild(observation):
        return
    if again and not is_urgent:
        yield from _combined(hints.combiner, observation)
    evidence = residuals.evidence_in(first)
    if _may_have_new_tones(first, evidence, hints):
        yield (first := _with_new_tones(observation))
        evidence, again = residuals.evidence_in(first), []
    for name in names:
        if name not in again and COMBINERS[name].is_called_for(evidence):
            yield from _combined(name, first.observation)
    yield from _tracked(first, evidence)
    if linear and (evidence.is_coloured or evidence.has_echoes):
        yield from _with_another_clock(first.observation, evidence)


def _is_wild(observation: Observation) -> bool:
    """Whether an antenna is so far above its noise that sums of squares would overflow."""
    symbols, noises = observation.symbols, observation.weights.antenna_noise.tolist()
    limit = _WILD_POWER * symbols.shape[1]
    return any(
        not float(np.vdot(row, row).real) <= limit * noise
        for row, noise in zip(symbols, noises, strict=True)
    )


def _may_have_new_tones(first: Attempt, evidence: Evidence, hints: Hints) -> bool:
    is_due = first.observation.window.end >= hints.refit_after
    return is_due and (evidence.has_tone or evidence.changes) and residuals.has_line(first)


def _with_new_tones(observation: Observation) -> Attempt:
    window, sync, spec = observation[:3]
    sync = sync._replace(interference=interference.fit(window.samples, window.end, sync.sps))
    sync = refined(window, sync, matched(window, sync, TRAINING_SYMBOLS), spec.training)
    return decode_frame(window, sync, spec)


def _with_another_clock(observation: Observation, evidence: Evidence) -> Iterator[Attempt]:
    """Tracking needs decisions, and an interferer or an echo leaves it none."""
    window, sync, spec = observation[:3]
    if spec.length <= clock_offset.SHORT_FRAME_SYMBOLS:
        return
    moved = with_clock_offset(window, sync, spec.length)
    if abs(moved.clock_offset - sync.clock_offset) * spec.length > clock_offset.HARMLESS_SYMBOLS:
        observation = observe(window, moved, spec)
        for name, combiner in COMBINERS.items():
            if combiner.is_called_for(evidence):
                yield from _combined(name, observation)


def _combined(name: str, observation: Observation) -> Iterator[Attempt]:
    """A combiner's rounds, each trained on the decisions of the one before."""
    combiner, spec = COMBINERS[name], observation.spec
    last: Attempt | None = None
    for _ in range(_MOST_ROUNDS):
        combined = combiner.combine(observation, last)
        if (
            combined is None
            or expected_errors(spec, combined.snr * combiner.decision_gain) > _HOPELESS
        ):
            return
        yield (attempt := Attempt(observation, name, combined, decide(spec, combined)))
        if last and np.array_equal(last.decisions.labels, attempt.decisions.labels):
            return
        last = attempt


def _tracked(first: Attempt, evidence: Evidence) -> Iterator[Attempt]:
    _, sync, spec, _, weights = first.observation
    snr = first.combined.snr * max(1.0, evidence.gain_ratio)
    if expected_errors(spec, snr) > _NEAR_MISS:
        # A clock offset or a fade passes for noise, so the floor says what the SNR may really be.
        excess = float(np.mean(weights.antenna_noise / sync.interference.floors))
        may_move = evidence.changes or spec.length > clock_offset.LONG_FRAME_SYMBOLS
        if not may_move or expected_errors(spec, snr * max(1.0, excess)) > _HOPELESS:
            return
    yield from tracking.tracked_attempts(first.observation)
