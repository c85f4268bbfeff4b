"""Attempts that track what changes within a frame: the sample clock, the gain and the noise."""

from collections.abc import Iterator

import numpy as np

from ...constellation import geometry
from ...kernels.arguments import AntennaWeights
from .. import payload, pulse
from ..decoding import Attempt, Observation, decide, gram_terms, observe, weighted
from ..header import TRAINING_SYMBOLS
from ..synchronisation import clock_offset
from ..synchronisation.sync import matched, refined
from . import gains

# Each round of deciding and estimating leaves about a third of the last one's error.
_ROUNDS = 3


def tracked_attempts(first: Observation) -> Iterator[Attempt]:
    """With a smoothed gain; then, where that moves, with a loop that follows it."""
    window, spec = first.window, first.spec
    # A second step takes out what the first left of a large timing offset.
    start = first = observe(window, refined(window, first.sync, first.symbols, spec.training), spec)
    weights = first.weights
    block_len = spec.search.constellation.block_len
    thirds = matched(first.window, first.sync, 3 * spec.length, 1 / 3).view(np.float32)
    thirds *= weights.scales
    powers = np.einsum("mn,mn->n", thirds, thirds)
    error = clock_offset.from_power(powers[::2] + powers[1::2])
    if spec.length > clock_offset.SHORT_FRAME_SYMBOLS or abs(error) > clock_offset.USUAL:
        start = _resampled(first, first.sync.clock_offset + error)
    if abs(error) > clock_offset.USUAL:
        # The training's own timing was smeared, which passed for noise.
        start = observe(first.window, start.sync, spec)
        weights = start.weights
    terms = gram_terms(spec, weighted(start).symbols)
    blind = _blind_gains(start, terms)
    yield (smoothed := _converged(start, blind, gains.SLOW_SPAN))

    # Smoothing can settle on the wrong level, and following cannot.
    moves = np.ptp(smoothed.decisions.channel.gain)
    if moves and not spec.header.code and np.ptp(spec.search.label_energies) > 1e-3:
        trained = geometry.energies((start.symbols[:, :TRAINING_SYMBOLS] * weights.scales).T)
        trained = (trained / weights.antennas - weights.noise_var) * block_len
        followed = gains.followed(spec.search, terms, weights, trained)
        yield _converged(start, followed, gains.FAST_SPAN)


def _blind_gains(observation: Observation, terms: np.ndarray) -> np.ndarray:
    weights, block_len = observation.weights, observation.spec.search.constellation.block_len
    energies = terms[:block_len].sum(axis=0) / weights.antennas - block_len * weights.noise_var
    return gains.blind(
        energies, block_len, weights.power * observation.spec.payload_power * block_len
    )


def _resampled(observation: Observation, offset: float) -> Observation:
    """At another clock offset, with the same weights."""
    offset = min(max(offset, -clock_offset.WIDEST), clock_offset.WIDEST)
    sync = observation.sync._replace(clock_offset=offset)
    symbols = matched(observation.window, sync, observation.spec.length)
    return observation._replace(sync=sync, symbols=symbols)


def _converged(observation: Observation, block_gains: np.ndarray, span: int) -> Attempt:
    """Decision-directed estimates of the gains (blocks,) and of the clock offset, in turns."""
    spec, weights = observation.spec, observation.weights
    search, antennas, noise_var = spec.search, weights.antennas, weights.noise_var
    block_len = search.constellation.block_len
    expected = observation.sync.clock_offset
    for _ in range(_ROUNDS):
        terms = gram_terms(spec, weighted(observation).symbols)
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
        observation, block_gains = observation._replace(weights=weights), block_gains * gain_change
    combined = weighted(observation)
    return Attempt(observation, "noncoherent", combined, decide(spec, combined, block_gains))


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
