"""A least-squares space-time equaliser, trained on the preamble and header, then on decisions.

Beside echoes it takes out interferers, a channel that is a few samples late, and carrier leakage.
"""

import math

import numpy as np

from .. import payload
from ..decoding import Attempt, Combined, Combiner, Observation
from ..header import TRAINING_SYMBOLS
from ..synchronisation.carrier import derotated, fine_increment
from ..synchronisation.coherent_sync import coherently_refined
from ..synchronisation.least_squares import Regression, space_time_taps
from ..synchronisation.sync import Sync

# By Reed, Mallett and Brennan's rule (IEEE Trans. AES, 1974), three symbols for each weight cost
# under 2 dB. On TDL-A and TDL-C, 44 weights on the training delivered no more than these.
_TRAINED_REGRESSORS, _MOST_REGRESSORS = 28, 80
# Long enough that the phase's noise is 15 dB under the symbols'.
_PHASE_WINDOW = np.hanning(49)
# A tone this near the carrier, in radians per symbol, is leakage, which may come and go.
_LEAKAGE_BAND = 0.03
# In radians: four deviations of a block's phase at an Es/N0 of 17 dB.
_STRAY = 0.3
# A mean square error that leaves an SNR of −10 dB.
_USELESS = 0.9
# From this summed Es/N0 up, the differential estimate of the CFO is within the fine one's reach.
_SURE_SNR = 8


def equalised(observation: Observation, previous: Attempt | None) -> Combined | None:
    window, sync, spec = observation[:3]
    if sync.is_skewed and observation.weights.snr < _SURE_SNR:
        sync = coherently_refined(window, sync, spec.training)
    sync = _keeping_leakage(sync.at(sync.arrival))
    most = max(_TRAINED_REGRESSORS, min(_MOST_REGRESSORS, spec.length // 3) if previous else 0)
    # The first two rows stand for a DC offset at the receiver, and for the sender's carrier.
    rows = space_time_taps(window, sync, spec.length, most, spare=2)
    cfo, times = -sync.cfo if sync.inverted else sync.cfo, np.arange(spec.length)
    rows[0], rows[1] = np.exp(-1j * cfo * sync.sps * times), 1
    if previous:
        output, constellation = previous.combined.symbols[0], spec.search.constellation
        blocks = payload.to_symbols(previous.decisions.labels, spec.header, constellation)
        rows[1], target = _targets(output, spec.training, blocks * math.sqrt(spec.payload_power))
        output, error, _ = Regression(rows, spec.length).fit(target)
    else:
        regression = Regression(rows, TRAINING_SYMBOLS)
        output, error, _ = regression.fit(spec.training)
        increment = fine_increment(output, spec.training)
        # No filter can follow what is left of the CFO, so the target and the carrier must.
        if _has_leakage(rows[2], spec.training):
            rows[1] = np.exp(1j * increment * times)
            target = spec.training * rows[1, :TRAINING_SYMBOLS]
            output, error, _ = Regression(rows, TRAINING_SYMBOLS).fit(target)
        elif (increment * TRAINING_SYMBOLS) ** 2 / 12 > error / 10:
            output, error, _ = regression.fit(derotated(spec.training, -increment))
    if not error < _USELESS:
        return None
    # A filter with this mean square error shrinks its output by as much.
    return Combined(output[None].astype(np.complex64), 1, error * (1 - error), (1 - error) ** 2)


def _has_leakage(symbols: np.ndarray, training: np.ndarray) -> bool:
    """Whether the training leaves a constant in a beam. Noise passes once in e⁶ = 400 frames."""
    received = symbols[:TRAINING_SYMBOLS]
    rest = received - np.vdot(training, received) / TRAINING_SYMBOLS * training
    return abs(rest.sum()) ** 2 > 6 * np.vdot(rest, rest).real


def _keeping_leakage(sync: Sync) -> Sync:
    """A tone's fit assumes that it never stops, so the equaliser is better off without it."""
    known = sync.interference
    if not known.has_tones:
        return sync
    apart = np.abs(known.frequencies - sync.cfo) * sync.sps > _LEAKAGE_BAND
    kept = known._replace(frequencies=known.frequencies[apart], amplitudes=known.amplitudes[apart])
    return sync._replace(interference=kept)


def _targets(
    output: np.ndarray, training: np.ndarray, blocks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The carrier's phasor in an earlier output, and the frame's symbols at that phase.

    A block (of n, K) that strays from the carrier was likely decided wrongly. It keeps its own
    phase, which brings it as near to the truth as it can be.
    """
    products = output * np.append(training, blocks).conj()
    carrier = _unit(np.convolve(products, _PHASE_WINDOW, "same"))
    smooth = carrier[TRAINING_SYMBOLS :: blocks.shape[1]]
    own = _unit(products[TRAINING_SYMBOLS:].reshape(blocks.shape).sum(axis=1))
    phases = np.where((own * smooth.conj()).real > math.cos(_STRAY), smooth, own)
    return carrier, np.append(training * carrier[:TRAINING_SYMBOLS], blocks * phases[:, None])


def _unit(values: np.ndarray) -> np.ndarray:
    return values / (np.abs(values) + 1e-30)


# The training costs up to 2 dB, and its filter can be too short by twice as much.
EQUALISER = Combiner(
    lambda seen: seen.has_echoes or seen.has_tone or seen.is_coloured, equalised, 4
)
