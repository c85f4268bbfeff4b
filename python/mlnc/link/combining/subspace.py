"""Subspace combining: projection on the dominant eigenvector of the antennas' covariance.

Non-coherent detection sums M antennas' noise, and a projection keeps one's. So this wins the most
with many antennas at low SNR.
"""

import math

import numpy as np

from ...constellation import geometry
from ...kernels.arguments import AntennaWeights
from .. import pulse
from ..decoding import Attempt, Combined, Observation
from ..header import TRAINING_SYMBOLS
from ..synchronisation import carrier

_SEGMENT_SYMBOLS = 8
# Each step of the power method shrinks the error by the ratio of the two largest eigenvalues.
_POWER_STEPS = 2
# Half-widths in segments of the triangular windows to choose from, where the channel moves.
_SPANS = (2, 4, 8, 16)


def projected(observation: Observation, previous: Attempt | None) -> Combined | None:
    if previous or len(observation.symbols) == 1:
        return None
    window, spec, symbols = observation.window, observation.spec, observation.symbols
    scales = _unit_noise_scales(observation.weights)
    # Where a projection is needed, the differential estimates of CFO and timing are poor too.
    increment = carrier.coarse_increment(symbols[:, :TRAINING_SYMBOLS] * scales, spec.training)
    known = carrier.derotated(symbols[:, :TRAINING_SYMBOLS] * scales, increment)
    beam = (known @ spec.training.conj()).conj() @ known
    offset = window.kernels.training_offsets(beam[None], spec.training, pulse.SLOPE_TAPS)[0]
    increment += carrier.fine_increment(beam, spec.training)
    observation = observation.at(observation.sync.corrected(offset, increment))
    return project(observation, observation.symbols * scales)


def project(observation: Observation, white: np.ndarray) -> Combined:
    """One stream from a frame's symbols (antennas, length) in white noise of power 1."""
    spec = observation.spec
    channel = white[:, :TRAINING_SYMBOLS] @ spec.training.conj()
    for _ in range(_POWER_STEPS):
        channel = white @ (_unit(channel).conj() @ white).conj()
    channel = _unit(channel)
    output = channel.conj() @ white
    block_len = spec.search.constellation.block_len
    size = block_len * -(-_SEGMENT_SYMBOLS // block_len)
    if _moves(white, channel, output):
        output = _followed(white, output, size)
    stream = output[None].astype(np.complex64)
    weights = AntennaWeights(*observation.window.kernels.training_weights(stream, spec.training))
    return Combined(observation, stream * weights.scales, 1, weights.noise_var, weights.power)


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector * np.float32(1 / (math.sqrt(np.vdot(vector, vector).real) + 1e-30))


def _unit_noise_scales(weights: AntennaWeights) -> np.ndarray:
    """(antennas, 1). The noise estimates lean towards their mean, by James and Stein's rule."""
    noise = weights.antenna_noise
    live = noise > 1e-50
    mean = noise.sum() / max(np.count_nonzero(live), 1)
    apart = (noise / mean - 1) * live
    # Each estimate has a relative variance of 1.5/91; see the kernel `training_weights`.
    kept = max(0.0, 1 - 1.5 / (TRAINING_SYMBOLS - 1) * (len(noise) - 1) / (apart @ apart + 1e-30))
    return (live / np.sqrt(mean * (1 + kept * apart) + 1e-60)).astype(np.float32)[:, None]


def _moves(white: np.ndarray, channel: np.ndarray, output: np.ndarray) -> bool:
    """Whether the channel of each 32 symbols differs from the frame's by more than noise makes it.

    A window of 96 symbols pays for itself once the excess is a third of the noise's share.
    """
    antennas, count = len(white), white.shape[1] // 32
    pieces = white[:, : 32 * count].reshape(antennas, count, 32).transpose(1, 0, 2)
    local = (pieces @ output[: 32 * count].conj().reshape(count, 32, 1))[..., 0]
    change = local - np.outer(local @ channel.conj(), channel)
    expected = (antennas - 1) * np.vdot(output[: 32 * count], output[: 32 * count]).real
    return np.vdot(change, change).real > expected * (
        1 + max(1 / 3, 2 / math.sqrt((antennas - 1) * count))
    )


def _followed(white: np.ndarray, output: np.ndarray, size: int) -> np.ndarray:
    """With an eigenvector for each segment of `size` symbols, from the segments around it.

    The window is the one whose neighbours predict a segment best.
    """
    lead, length = -TRAINING_SYMBOLS % size, white.shape[1]
    count = -(-(lead + length) // size)
    padded = np.zeros((len(white) + 1, count * size), np.complex64)
    padded[:-1, lead : lead + length], padded[-1, lead : lead + length] = white, output
    pieces = np.ascontiguousarray(padded[:-1].reshape(-1, count, size).transpose(1, 0, 2))
    outputs = padded[-1].reshape(count, 1, size)
    for _ in range(_POWER_STEPS + 1):
        local = (pieces @ outputs.conj().transpose(0, 2, 1))[..., 0]
        local = _in_phase(local / np.sqrt(geometry.energies(outputs[:, 0]) + size)[:, None])
        smoothed = [_smoothed(local, span) for span in _SPANS]
        fits = [_captured(each - local, local) for each in smoothed]
        channels = smoothed[int(np.argmax(fits))]
        channels /= np.sqrt(geometry.energies(channels))[:, None] + 1e-30
        outputs = channels.conj()[:, None] @ pieces
    return outputs.ravel()[lead : lead + length]


def _in_phase(channels: np.ndarray) -> np.ndarray:
    """Rows (n, antennas), each rotated to agree with the one before."""
    steps = np.angle(np.einsum("nm,nm->n", channels[:-1], channels[1:].conj()))
    # Small steps are noise, which would add up to a random walk.
    phases = np.concatenate([[0], np.cumsum(steps * (np.abs(steps) > 1))])
    return channels * np.exp(1j * phases).astype(np.complex64)[:, None]


def _smoothed(rows: np.ndarray, span: int) -> np.ndarray:
    """By a triangle of height 1, as two running sums."""
    total = np.zeros((len(rows) + 2 * span, rows.shape[1]), complex)
    total[span + 1 : span + 1 + len(rows)] = rows
    total = total.cumsum(axis=0).cumsum(axis=0)
    return ((total[2 * span :] - 2 * total[span:-span] + total[: -2 * span]) / span).astype(
        np.complex64
    )


def _captured(directions: np.ndarray, rows: np.ndarray) -> float:
    overlaps = np.abs(np.einsum("nm,nm->n", directions.conj(), rows)) ** 2
    return float(np.sum(overlaps / (geometry.energies(directions) + 1e-30)))
