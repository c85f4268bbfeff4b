"""A least-squares space-time equaliser, trained on the preamble and header, then on decisions.

Beside echoes it takes out interferers, a channel that is a few samples late, and carrier leakage.
"""

import math

import numpy as np

from .. import payload
from ..carrier import fine_increment
from ..decoding import Attempt, Combined, Combiner, Observation
from ..header import TRAINING_SYMBOLS
from ..least_squares import Regression, space_time_taps
from ..sync import Sync

# By Reed, Mallett and Brennan's rule (IEEE Trans. AES, 1974), twice as many symbols as weights cost
# 3 dB. Decisions are less sure than the training, so they get three symbols for each weight.
_TRAINED_REGRESSORS, _MOST_REGRESSORS = 44, 80
# Long enough that the phase's noise is 15 dB under the symbols'.
_PHASE_WINDOW = np.hanning(49)
# A tone this near the carrier, in radians per symbol, is leakage, which may come and go.
_LEAKAGE_BAND = 0.03


def equalised(observation: Observation, previous: Attempt | None) -> Combined | None:
    window, sync, spec = observation[:3]
    sync = _keeping_leakage(sync.at(sync.arrival))
    most = _TRAINED_REGRESSORS
    if previous:
        most = min(_MOST_REGRESSORS, max(most, spec.length // 3))
    taps = space_time_taps(window, sync, spec.length, most)
    times = np.arange(spec.length)
    # The two rows after the centre taps stand for a DC offset at the receiver and at the sender.
    rows = np.insert(taps.rows, [taps.beams] * 2, 1, axis=0)
    leakage = rows[taps.beams + 1]
    rows[taps.beams] = np.exp((1j if sync.inverted else -1j) * sync.cfo * sync.sps * times)
    output, error, order = Regression(rows, TRAINING_SYMBOLS).fit(spec.training)
    increment = fine_increment(output, spec.training)
    if previous:
        decided = payload.to_symbols(
            previous.decisions.labels, spec.header, spec.search.constellation
        )
        decided = decided * math.sqrt(spec.payload_power)
        target = _in_phase_with(previous.combined.symbols[0], spec.training, decided)
        carrier = _carrier(previous.combined.symbols[0], np.append(spec.training, decided))
        leakage[:] = carrier
        output, error, order = Regression(rows, spec.length).fit(target)
    elif (increment * TRAINING_SYMBOLS) ** 2 / 12 > error / 10 or (
        order > taps.beams + 1
        and abs(increment) * spec.length > 0.02
        and _matters(rows[0], spec.training)
    ):
        # What is left of the carrier offset is a tenth of the error, or would turn the leakage.
        leakage[:] = np.exp(1j * increment * times)
        target = spec.training * leakage[:TRAINING_SYMBOLS]
        output, error, order = Regression(rows, TRAINING_SYMBOLS).fit(target)
    if not error < 0.9:
        return None
    # A filter with this mean square error shrinks its output by as much.
    return Combined(output[None].astype(np.complex64), 1, error * (1 - error), (1 - error) ** 2)


def _matters(symbols: np.ndarray, training: np.ndarray) -> bool:
    """Whether a constant is over −30 dB of what the training symbols leave of a beam."""
    received = symbols[:TRAINING_SYMBOLS]
    gain = np.vdot(training, received) / TRAINING_SYMBOLS
    rest = received - gain * training
    return abs(rest.sum()) ** 2 > 8 * np.vdot(rest, rest).real


def _keeping_leakage(sync: Sync) -> Sync:
    """A tone's fit assumes that it never stops, so the equaliser is better off without it."""
    known = sync.interference
    if not known.has_tones:
        return sync
    apart = np.abs(known.frequencies - sync.cfo) * sync.sps > _LEAKAGE_BAND
    kept = known._replace(frequencies=known.frequencies[apart], amplitudes=known.amplitudes[apart])
    return sync._replace(interference=kept)


def _in_phase_with(output: np.ndarray, training: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """The frame's symbols, with each block (of n, K) at the phase that fits the output best.

    A block that was decided wrongly is then as near to the truth as it can be.
    """
    products = np.einsum("nk,nk->n", output[TRAINING_SYMBOLS:].reshape(blocks.shape), blocks.conj())
    carrier = _carrier(output, np.append(training, blocks))
    smooth = carrier[TRAINING_SYMBOLS :: blocks.shape[1]]
    own = products / (np.abs(products) + 1e-30)
    phases = np.where((own * smooth.conj()).real > math.cos(0.3), smooth, own)
    return np.append(training * carrier[:TRAINING_SYMBOLS], blocks * phases[:, None])


def _carrier(output: np.ndarray, symbols: np.ndarray) -> np.ndarray:
    """exp(j·phase) of the output against the symbols, smoothed."""
    smoothed = np.convolve(output * symbols.conj(), _PHASE_WINDOW, "same")
    return smoothed / (np.abs(smoothed) + 1e-30)


# With 44 weights the training costs 3 dB, and its filter is also too short by about as much.
EQUALISER = Combiner(
    lambda seen: seen.has_echoes or seen.has_tone or seen.is_coloured, equalised, 4
)
