"""From a candidate to a header, and to the synchronisation that its known symbols give."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..conditioning.conditioner import LIMITING
from ..conditioning.window import Window
from ..formats import Header
from ..header import (
    PREAMBLE,
    PREAMBLE_SYMBOLS,
    TRAINING_SYMBOLS,
    other_headers,
    read_header,
    training_symbols,
)
from ..synchronisation.coherent_sync import coherently_refined
from ..synchronisation.least_squares import Regression, space_time_taps
from ..synchronisation.sync import Sync, matched, refined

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


def read_noncoherently(window: Window, sync: Sync) -> Reading | None:
    """By differential detection, summed over the antennas."""
    symbols = matched(window, sync, TRAINING_SYMBOLS)
    steps = window.kernels.summed_steps(symbols, sync.interference.floors, LIMITING)
    header, training = read_header(steps, window.kernels)
    return header and Reading(header, training, refined(window, sync, symbols, training))


def read_through_filter(
    window: Window, sync: Sync, is_known: Callable[[Header], bool]
) -> Reading | None:
    """Behind a space-time filter, which nulls interferers and undoes echoes.

    Each try gives noise another chance to pass the check. So unless the filter's output is clean,
    a header is taken only if `is_known` says that we can decode its frame.
    """
    taps = space_time_taps(window, sync, TRAINING_SYMBOLS, _TRAINING_REGRESSORS)
    tried = []
    output, error, _ = Regression(taps[:_PREAMBLE_REGRESSORS], PREAMBLE_SYMBOLS).fit(PREAMBLE)
    if error < _CLEAN:
        header, training = read_header(output[1:] * output[:-1].conj(), window.kernels)
        if header:
            return Reading(header, training, refined(window, sync, output[None], training))
    for symbols in _estimates(taps, _soft_symbols(output, error)):
        tried.append(steps := symbols[1:] * symbols[:-1].conj())
        header, training = read_header(steps, window.kernels)
        if header and is_known(header):
            return Reading(header, training, coherently_refined(window, sync, training))
    # Of the guesses, the refined one from the preamble's filter is the best at low SNR.
    for header in filter(is_known, other_headers(tried[1])):
        training = training_symbols(header)
        return Reading(header, training, coherently_refined(window, sync, training))
    return None


def _estimates(regressors: np.ndarray, soft: np.ndarray) -> Iterator[np.ndarray]:
    """Guesses of the training symbols (92,), from this first one on, up to a slow phase."""
    yield soft
    whole = Regression(regressors, TRAINING_SYMBOLS)
    # The second start, from no guess at all, also nulls an interferer that spared the preamble.
    for target, rounds in ((soft.copy(), _ROUNDS), (np.zeros_like(soft), _ROUNDS + 1)):
        for _ in range(rounds):
            target[:PREAMBLE_SYMBOLS] = PREAMBLE
            output, error, _ = whole.fit(target)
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
