"""Finding channels that are late, or whose spectrum is mirrored, from a frame heard on another."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .. import payload
from ..conditioning.window import Window
from ..header import TRAINING_SYMBOLS, read_header
from ..jobs import Job
from ..synchronisation.correlation import matches, vertex
from ..synchronisation.sync import Sync, matched

# In samples, either way.
MAX_LAG = 8192
# Each antenna costs a search, and larger arrays share one sample clock and one buffer.
MAX_ANTENNAS = 16

# The share of a channel's energy that the training must explain. Another frame's preamble explains
# (32/92)² = 0.12 of it, and its header a little more.
_MATCH = 0.45
# Within this many symbols a match is taken for an echo, unless it is this clean.
_ECHO_SYMBOLS, _CLEAN_MATCH = 12, 0.92
# Less than this is left to each antenna's own timing, and to the equaliser.
_SKEW_SYMBOLS = 0.9
# The most of a payload that is compared.
_PAYLOAD_SYMBOLS = 128
# n unrelated symbols agree by this over n once in e⁴ = 55 times, which only puts a lag off.
_CHANCE = 4


def operations(antennas: int, sps: float) -> float:
    """Of `misalignments`; see `budget`."""
    return antennas * (200e3 + 5e6 / sps)


def probe_end(sync: Sync) -> int:
    """The end of the samples that `misalignments` reads."""
    return math.ceil(sync.arrival + MAX_LAG + (TRAINING_SYMBOLS + _PAYLOAD_SYMBOLS + 8) * sync.sps)


def misalignments(window: Window, job: Job, reference: int) -> tuple[list[int], list[bool]]:
    """By how many samples each antenna is later than `reference`, and whether to conjugate it.

    Each is searched by normalised correlation with the training symbols.
    """
    training = job.training
    sync = job.sync.at(job.sync.timing[reference])._replace(clock_offset=0.0)
    antennas = [antenna for antenna in range(len(sync.timing)) if antenna != reference]
    reach = int(2 * MAX_LAG / sync.sps)
    count = 2 * (reach + TRAINING_SYMBOLS + _PAYLOAD_SYMBOLS)
    mirrored = sync._replace(cfo=-sync.cfo, inverted=not sync.inverted)
    filtered = np.array(
        [
            matched(window, each, count, 0.5, -reach / 2)[[reference, *antennas]]
            for each in (sync, mirrored)
        ]
    )
    scores = np.array([matches(rows[:, : -2 * _PAYLOAD_SYMBOLS], training) for rows in filtered])
    is_clean = scores[0, 0, reach] > _CLEAN_MATCH
    # Where the reference hears the same header, the frame was sent again.
    repeats = ndimage.maximum_filter1d(scores[0, 0], 5) > 0.8 * scores[0, 0, reach]
    scores[0, 1:, repeats] = 0
    shifts, flips = [0] * len(sync.timing), [False] * len(sync.timing)
    for row, antenna in enumerate(antennas, 1):
        both = scores[:, row]
        flipped, index = _nearest_best(both[:, 1:-1], reach - 1)
        shift, height = map(float, vertex(*np.sqrt(both[flipped, index : index + 3])))
        lag, score = (index + 1 + shift - reach) / 2, height**2
        if abs(lag) > _ECHO_SYMBOLS or flipped:
            # A channel that has lost its I or its Q matches both ways.
            is_found = score > max(_MATCH, 2 * both[1 - flipped, index : index + 3].max())
        else:
            is_found = is_clean and score > _CLEAN_MATCH and abs(lag) > _SKEW_SYMBOLS
        # Another frame's header can be alike, and another sender's the same.
        symbols = filtered[flipped, row, index + 1 :: 2]
        known = symbols[:TRAINING_SYMBOLS]
        decoded = read_header(known[1:] * known[:-1].conj(), window.kernels)[1]
        is_found = is_found and np.array_equal(decoded, training)
        heard = filtered[0, 0, reach::2], symbols, filtered[0, 0, index + 1 :: 2]
        if is_found and _is_late_copy(heard, job, abs(lag) > _ECHO_SYMBOLS):
            shifts[antenna], flips[antenna] = round(lag * sync.sps), bool(flipped)
    if sync.inverted and any(flips):
        # The reference is the mirrored one.
        flips = [not flip for flip in flips]
    return shifts, flips


def _is_late_copy(heard: Sequence[np.ndarray], job: Job, is_far: bool) -> bool:
    """Whether two antennas' symbols agree in the payload half as well as in the training.

    Neither need be good enough to decode. Two payloads under one header share their rotations, and
    so the constellation's mean, which is taken out.

    Args:
        heard: the reference's frame, the other antenna's, and the reference at the other's time.
            If those last two agree, however faintly, it is the frame that came twice.
    """
    assert job.spec
    block_len = job.spec.search.constellation.block_len
    blocks = min(job.spec.length - TRAINING_SYMBOLS, _PAYLOAD_SYMBOLS - 1) // block_len
    rows = np.array([each[: TRAINING_SYMBOLS + blocks * block_len] for each in heard], complex)
    payloads = rows[:, TRAINING_SYMBOLS:].reshape(3, blocks, block_len)
    payloads = payloads * payload.rotations(job.header, blocks + 1)[1:, None].conj()
    payloads -= payloads.mean(axis=1, keepdims=True)
    if is_far and _agreement(*payloads[1:]) * blocks * block_len > _CHANCE:
        return False
    return _agreement(*payloads[:2]) > _agreement(*rows[:2, :TRAINING_SYMBOLS]) / 2


def _agreement(first: np.ndarray, second: np.ndarray) -> float:
    """The squared correlation coefficient."""
    energies = np.vdot(first, first).real * np.vdot(second, second).real
    return float(abs(np.vdot(first, second)) ** 2 / (energies + 1e-120))


def _nearest_best(scores: np.ndarray, centre: int) -> tuple[int, int]:
    """The row and column of the best score. Of a frame that was sent twice, the nearer copy's."""
    is_peak = scores == ndimage.maximum_filter1d(scores, 5)
    rows, columns = np.nonzero(is_peak & (scores >= 0.75 * scores.max()))
    nearest = np.abs(columns - centre).argmin()
    return int(rows[nearest]), int(columns[nearest])
