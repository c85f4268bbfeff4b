"""Interference rejection: whitening the antennas by the covariance of noise and interference.

This is the first half of Winters' optimum combining (IEEE J. Sel. Areas Commun., 1984). The
covariance must not hold the signal, so it comes from what known or decided blocks leave over.
"""

import math
from types import ModuleType

import numpy as np

from ...constellation import geometry
from .. import payload, pulse
from ..decoding import Attempt, Combined, Observation
from ..header import TRAINING_SYMBOLS
from ..synchronisation.coherent_sync import coherently_refined
from ..synchronisation.least_squares import covariance_sum, whitener_of
from ..synchronisation.training_fit import TRAINING_FREEDOM, fit_training
from .subspace import project

# In symbols. This much leaves intersymbol interference 36 dB down.
_HARMLESS_TIMING_OFFSET = 0.015
# Es/N0 per antenna above which a projection would gain under 0.1 dB.
_HIGH_SNR = 10
# With up to this many, the training's covariance costs under 0.4 dB, and needs no loading.
_FEW_ANTENNAS = 8


def whitened(observation: Observation, previous: Attempt | None) -> Combined | None:
    window, sync, spec = observation.window, observation.sync, observation.spec
    constellation = spec.search.constellation
    if len(window.samples) == 1 or (previous and constellation.block_len == 1):
        return None
    if sync.is_skewed:
        # Antennas that are sampled at different instants do not share one interferer's waveform.
        observation = observation.at(coherently_refined(window, sync, spec.training))
    symbols = observation.symbols
    channel, residual = fit_training(symbols, spec.training)
    floor = float(np.sort(sync.interference.floors)[len(symbols) // 2])
    whitener = _whitener(residual, TRAINING_FREEDOM, floor, window.kernels)
    white, channel = whitener @ symbols, whitener @ channel
    beam = channel.conj() @ white[:, :TRAINING_SYMBOLS]
    offset = window.kernels.training_offsets(beam[None], spec.training, pulse.SLOPE_TAPS)[0]
    if abs(offset[0]) > _HARMLESS_TIMING_OFFSET:
        observation = observation.at(observation.sync.corrected(offset, 0))
        white = whitener @ observation.symbols
    if previous:
        blocks = payload.to_symbols(previous.decisions.labels, spec.header, constellation)
        parts = (
            fit_training(white, spec.training)[1],
            _residual(white[:, TRAINING_SYMBOLS:], blocks),
        )
        freedom = TRAINING_FREEDOM + spec.length - TRAINING_SYMBOLS - len(blocks)
        white = _whitener(np.hstack(parts), freedom, 1, window.kernels) @ white
    else:
        white = _without_late_interferers(white, channel)
    plain = white[:, :TRAINING_SYMBOLS] * spec.training.conj()
    power = float(np.vdot(plain[:, :-1], plain[:, 1:]).real) / (plain.size - len(plain))
    if power < _HIGH_SNR:
        return project(observation, white)
    return Combined(observation, white, len(white), 1.0, power)


def _residual(received: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """What is left of (antennas, n·K) once each antenna has lost its part along blocks (n, K)."""
    norms = np.sqrt(np.einsum("nk,nk->n", blocks, blocks.conj()).real)[:, None] + 1e-30
    directions = (blocks / norms).astype(np.complex64)
    shaped = geometry.in_blocks(received, blocks.shape[1])
    along = np.einsum("mnk,nk->mn", shaped, directions.conj())
    return (shaped - along[..., None] * directions).reshape(len(received), -1)


def _whitener(residual: np.ndarray, freedom: int, floor: float, kernels: ModuleType) -> np.ndarray:
    """W with W·R·Wᴴ = I, where R is the residual's covariance.

    Many antennas get diagonal loading, as the sample covariance's small eigenvalues fall short
    (Carlson, IEEE Trans. AES, 1988). It goes by the median eigenvalue, or by the noise `floor`
    where interferers have raised even that.
    """
    antennas = len(residual)
    if antennas <= _FEW_ANTENNAS:
        return (whitener_of(residual.astype(complex), kernels) * math.sqrt(freedom)).astype(
            np.complex64
        )
    values, vectors = np.linalg.eigh(covariance_sum(residual) / freedom)
    typical = min(values[-1 - min(antennas, freedom) // 2], 2 * floor)
    values = np.maximum(values, 0) + typical * antennas / freedom + 1e-9 * values[-1] + 1e-36
    return (vectors.conj().T / np.sqrt(values)[:, None]).astype(np.complex64)


def _blocked(symbols: np.ndarray, channel: np.ndarray) -> np.ndarray:
    """What lies outside the channel's direction."""
    unit = channel * np.float32(1 / (math.sqrt(np.vdot(channel, channel).real) + 1e-30))
    return symbols - np.outer(unit, unit.conj() @ symbols)


def _without_late_interferers(white: np.ndarray, channel: np.ndarray) -> np.ndarray:
    """Whiten what the training did not show, with no decisions.

    As in the generalised sidelobe canceller (Griffiths and Jim, IEEE Trans. AP, 1982), a waveform
    that is seen outside the signal's direction is an interferer's, and regression gives the rest
    of its direction.
    """
    received = white[:, TRAINING_SYMBOLS:]
    blocked, (antennas, count) = _blocked(received, channel), received.shape
    # The largest eigenvalue of white noise (Marchenko and Pastur), raised by the whitener's error.
    edge = (
        2
        * (1 + math.sqrt(antennas / count)) ** 2
        * (1 + math.sqrt(antennas / TRAINING_FREEDOM)) ** 2
    )
    if np.vdot(blocked, blocked).real < (edge + antennas - 2) * count:
        return white
    values, vectors = np.linalg.eigh(covariance_sum(blocked))
    strong = values > max(edge * count, 1e-5 * values[-1])
    waveforms = (vectors[:, strong] / np.sqrt(values[strong])).conj().T @ blocked
    steering = received @ waveforms.conj().T / math.sqrt(count)
    values, vectors = np.linalg.eigh(steering @ steering.conj().T)
    return (vectors.conj().T / np.sqrt(1 + np.maximum(values, 0))[:, None]).astype(
        np.complex64
    ) @ white
