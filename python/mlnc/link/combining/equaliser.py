"""A least-squares space-time equaliser, trained on the preamble and header, then on decisions.

Beside echoes it takes out interferers, a channel that is a few samples late, and carrier leakage.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...constellation import geometry
from .. import payload
from ..cancellation.overlap import is_more_than_echoes
from ..conditioning.window import Window
from ..decoding import Attempt, Combined, Observation
from ..header import TRAINING_SYMBOLS
from ..synchronisation.coherent_sync import coherently_refined
from ..synchronisation.least_squares import (
    FEW_BEAMS,
    Regression,
    eigenbeams,
    space_time_taps,
    tap_delays,
)
from ..synchronisation.sync import Sync, frame_batch

# By Reed, Mallett and Brennan's rule (IEEE Trans. AES, 1974), three symbols for each weight cost
# under 2 dB. On TDL-A and TDL-C, 44 weights on the training delivered no more than these.
_TRAINED_REGRESSORS, _MOST_REGRESSORS = 28, 80
# Long enough that the phase's noise is 15 dB under the symbols'.
_PHASE_WINDOW = np.hanning(49)
# A tone this near the carrier, in radians per symbol, is leakage, which may come and go.
_LEAKAGE_BAND = 0.03
# In radians: four deviations of a block's phase at an Es/N0 of 17 dB.
_PHASE_OUTLIER = 0.3
# A mean square error that leaves an SNR of −10 dB.
_USELESS = 0.9
# From this summed Es/N0 up, the differential estimate of the CFO is within the fine one's reach.
_SURE_SNR = 8


def equalised(observation: Observation, previous: Attempt | None) -> Combined | None:
    if previous is None:
        return trained(observation.window, [observation])[0]
    observation = previous.combined.observation
    window, sync, spec = observation.window, observation.sync, observation.spec
    most = max(_TRAINED_REGRESSORS, min(_MOST_REGRESSORS, spec.length // 3))
    # The first two rows stand for a DC offset at the receiver, and for the sender's carrier.
    rows, _ = space_time_taps(window, sync, spec.length, most, spare=2)
    rows[0] = np.exp(1j * _dc_increment(sync) * np.arange(spec.length))
    blocks = payload.to_symbols(previous.decisions.labels, spec.header, spec.search.constellation)
    blocks *= math.sqrt(spec.payload_power)
    rows[1], target = _targets(previous.combined.symbols[0], spec.training, blocks)
    output, error = Regression(rows, spec.length, window.kernels).fit(target)
    return _combined(observation, output.astype(np.complex64), error)


def trained(window: Window, observations: Sequence[Observation]) -> list[Combined | None]:
    """The first round, for frames of one shape, interference and clock offset in `window`.

    A batch has at most a few antennas, and no tones.
    """
    observations = [each.at(_coherent_sync(each)) for each in observations]
    syncs, length = [each.sync for each in observations], observations[0].spec.length
    per_symbol, delays = tap_delays(len(window.samples), _TRAINED_REGRESSORS)
    reach, ends = len(delays) // 2, [each.window.end for each in observations]
    batch = frame_batch(window, syncs, ends, 1 / per_symbol, -reach / per_symbol)
    beams = window.kernels.filter_frames(window.samples, batch, per_symbol * length + 2 * reach)
    beams = beams / np.sqrt(syncs[0].interference.floors, dtype=float)[:, None]
    if beams.shape[1] > FEW_BEAMS:
        beams = eigenbeams(beams[0])[None]
    outputs, errors, energies = window.kernels.equalise_frames(
        beams,
        reach + delays[: max(1, _TRAINED_REGRESSORS // beams.shape[1])],
        per_symbol,
        length,
        list(map(_dc_increment, syncs)),
        np.array([each.spec.training for each in observations]),
    )
    overlaid = is_more_than_echoes(energies).tolist()
    return list(map(_combined, observations, outputs, errors.tolist(), overlaid))


def _combined(
    observation: Observation, output: np.ndarray, error: float, is_overlaid: bool | None = None
) -> Combined | None:
    if not error < _USELESS:
        return None
    # A filter with this mean square error shrinks its output by as much.
    noise_var, power = error * (1 - error), (1 - error) ** 2
    return Combined(observation, output[None], 1, noise_var, power, None, is_overlaid)


def needs_new_sync(observation: Observation) -> bool:
    return observation.sync.is_skewed and observation.weights.snr < _SURE_SNR


def _coherent_sync(observation: Observation) -> Sync:
    sync = observation.sync
    if needs_new_sync(observation):
        sync = coherently_refined(observation.window, sync, observation.spec.training)
    return _keeping_leakage(sync.at(sync.arrival))


def _dc_increment(sync: Sync) -> float:
    """Of the receiver's DC offset among the symbols, in radians per symbol."""
    return (sync.cfo if sync.inverted else -sync.cfo) * sync.sps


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

    A block (of n, K) that is far from the carrier was likely decided wrongly. It keeps its own
    phase, which brings it as near to the truth as it can be.
    """
    products = output * np.append(training, blocks)[: len(output)].conj()
    carrier = _unit(np.convolve(products, _PHASE_WINDOW, "same"))
    smooth = carrier[TRAINING_SYMBOLS :: blocks.shape[1]]
    own = _unit(geometry.in_blocks(products[TRAINING_SYMBOLS:], blocks.shape[1]).sum(axis=1))
    phases = np.where((own * smooth.conj()).real > math.cos(_PHASE_OUTLIER), smooth, own)
    sent = np.append(training * carrier[:TRAINING_SYMBOLS], blocks * phases[:, None])
    return carrier, sent[: len(output)]


def _unit(values: np.ndarray) -> np.ndarray:
    return values / (np.abs(values) + 1e-30)
