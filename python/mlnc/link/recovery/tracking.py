"""Attempts that track what changes within a frame: the sample clock, the gain and the noise."""

import dataclasses

import numpy as np

from ...constellation import geometry
from ...detection.search import Search
from ...kernels.arguments import AntennaWeights
from .. import payload, pulse
from ..conditioning.window import Window
from ..decoding import Attempt, Combined, Observation, gram_terms, observe, weighted
from ..header import TRAINING_SYMBOLS
from ..synchronisation import clock_offset
from ..synchronisation.sync import Sync, matched, refined
from . import gains
from .evidence import Evidence
from .prediction import HOPELESS, NEAR_MISS, expected_errors

# Each round of deciding and estimating leaves about a third of the last one's error.
_ROUNDS = 3


def may_help(evidence: Evidence) -> bool:
    observation = evidence.attempt.combined.observation
    spec, weights = observation.spec, observation.weights
    snr = weights.snr * max(1.0, evidence.gain_ratio)
    if expected_errors(spec, snr) <= NEAR_MISS:
        return True
    # A clock offset or a fade passes for noise, so the floor says what the SNR may really be.
    excess = float(np.mean(weights.antenna_noise / observation.sync.interference.floors))
    may_move = evidence.changes or spec.length > clock_offset.LONG_FRAME_SYMBOLS
    return may_move and expected_errors(spec, snr * max(1.0, excess)) <= HOPELESS


def tracked(observation: Observation, previous: Attempt | None) -> Combined | None:
    """With a smoothed gain; then, where that moves, with a loop that follows it.

    Smoothing can settle on the wrong level, and following cannot.
    """
    spec = observation.spec
    if not isinstance(spec.search, Search):
        return None if previous else _block_by_block(_with_blind_clock(observation))
    if previous is None:
        start = _with_blind_clock(observation)
        return _converged(start, _blind_gains(start, gram_terms(weighted(start))), gains.SLOW_SPAN)
    has_levels = np.ptp(spec.search.label_energies) > 1e-3
    if spec.header.code or not (has_levels and np.ptp(previous.decisions.channel.gain)):
        return None
    start = _with_blind_clock(observation)
    combined, weights = weighted(start), start.weights
    trained = geometry.energies(combined.symbols[:, :TRAINING_SYMBOLS].T)
    trained = (trained / weights.antennas - weights.noise_var) * spec.search.constellation.block_len
    followed = gains.followed(spec.search, gram_terms(combined), weights, trained)
    return _converged(start, followed, gains.FAST_SPAN)


def _block_by_block(observation: Observation) -> Combined:
    """A long block holds enough to tell its own gain, which the demapper then refines."""
    weights, block_len = observation.weights, observation.spec.search.constellation.block_len
    powers = gram_terms(weighted(observation))[:block_len] / weights.antennas
    means = powers.sum(axis=0) / np.maximum(np.count_nonzero(powers, axis=0), 1)
    least = 0.1 * weights.power * observation.spec.payload_power
    return weighted(observation, block_len * np.fmax(means - weights.noise_var, least, dtype=float))


def _with_blind_clock(rough: Observation) -> Observation:
    window, spec = rough.window, rough.spec
    # A second step takes out what the first left of a large timing offset.
    start = observe(window, refined(window, rough.sync, rough.symbols, spec.training), spec)
    error = clock_offset.from_power(power_at_thirds(window, start.sync, spec.length, start.weights))
    if spec.length > clock_offset.SHORT_FRAME_SYMBOLS or abs(error) > clock_offset.USUAL:
        start = _resampled(start, start.sync.clock_offset + error)
    # The training's own timing was smeared by a large one, which passed for noise.
    return observe(window, start.sync, spec) if abs(error) > clock_offset.USUAL else start


def power_at_thirds(window: Window, sync: Sync, length: int, weights: AntennaWeights) -> np.ndarray:
    """The weighted antennas' power (3·length,), at three instants per symbol."""
    powers = np.empty((length, 3), np.float32)
    for third in range(3):
        parts = matched(window, sync, length, 1, third / 3).view(np.float32)
        parts *= weights.scales
        powers[:, third] = np.einsum("mn,mn->n", parts, parts).reshape(-1, 2).sum(axis=1)
    return powers.ravel()


def _blind_gains(observation: Observation, terms: np.ndarray) -> np.ndarray:
    weights, block_len = observation.weights, observation.spec.search.constellation.block_len
    energies = terms[:block_len].sum(axis=0) / weights.antennas - block_len * weights.noise_var
    return gains.blind(
        energies, block_len, weights.power * observation.spec.payload_power * block_len
    )


def _resampled(observation: Observation, offset: float) -> Observation:
    """At another clock offset, with the same weights."""
    offset = min(max(offset, -clock_offset.WIDEST), clock_offset.WIDEST)
    return observation.at(observation.sync._replace(clock_offset=offset))


def _converged(observation: Observation, block_gains: np.ndarray, span: int) -> Combined:
    """Decision-directed estimates of the gains (blocks,) and of the clock offset, in turns."""
    spec, weights = observation.spec, observation.weights
    search, antennas, noise_var = spec.search, weights.antennas, weights.noise_var
    assert isinstance(search, Search)
    block_len = search.constellation.block_len
    expected = observation.sync.clock_offset
    for _ in range(_ROUNDS):
        terms = gram_terms(weighted(observation))
        labels, projections = search.decide(terms, search.state(antennas, noise_var, block_gains))
        block_gains = gains.decision_directed(
            projections / antennas - noise_var,
            search.label_energies[labels],
            span // block_len,
            block_gains,
        )
        blocks = payload.to_symbols(labels, spec.header, search.constellation)
        slopes = pulse.slopes(np.concatenate([spec.training, blocks.ravel()]))[TRAINING_SYMBOLS:]
        error, deviation = clock_offset.from_decisions(
            terms,
            blocks,
            slopes.reshape(blocks.shape),
            block_gains * antennas / block_len,
            noise_var * antennas,
        )
        offset = observation.sync.clock_offset - error
        if abs(error) < 3 * deviation:
            offset = min(max(offset, expected - clock_offset.USUAL), expected + clock_offset.USUAL)
        moved = abs(offset - observation.sync.clock_offset) * spec.length
        observation = _resampled(observation, offset)
        if moved < clock_offset.HARMLESS_SYMBOLS and not np.ptp(block_gains):
            break
    if block_len > 1:
        weights, gain_change = _reweighted(observation, blocks)
        observation = dataclasses.replace(observation, weights=weights)
        block_gains = block_gains * gain_change
    return weighted(observation, block_gains)


def _reweighted(observation: Observation, blocks: np.ndarray) -> tuple[AntennaWeights, float]:
    """Turn down antennas that the payload shows to be noisier, as a saturated one is.

    Returns the weights, and the factor by which they change the gain.
    """
    weights, received = observation.weights, observation.symbols[:, TRAINING_SYMBOLS:]
    directions = geometry.unit(blocks).conj().astype(np.complex64)
    along = np.einsum("mnk,nk->mn", received.reshape(len(received), *blocks.shape), directions)
    along = geometry.energies(along * weights.scales) / len(blocks)
    total = geometry.energies(received * weights.scales) / len(blocks)
    noise = (total - along) / (blocks.shape[1] - 1)
    expected = weights.scales[:, 0].astype(float) ** 2 * weights.antenna_noise + 1e-30
    # Decisions explain some of the noise away, so it is only ever raised. The training's estimate
    # scatters by 13%, so half as much again is four deviations.
    excess = np.where(noise > 1.5 * expected, noise / expected, 1)
    signal = np.maximum(along - noise, 1e-9)
    scales = (weights.scales / np.sqrt(excess[:, None])).astype(np.float32)
    return weights._replace(scales=scales), float(signal @ (1 / excess) / signal.sum())
