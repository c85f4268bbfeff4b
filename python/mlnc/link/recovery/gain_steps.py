"""Undoing a sudden step of the gain inside a frame, as automatic gain control (AGC) makes.

The step is the maximum-likelihood change point (Hinkley, Biometrika, 1970), with each block decided
anew under each gain. It is undone on the samples, as it also spoils the pulses that it cuts.
"""

import math

import numpy as np

from ...constellation import geometry
from ...detection.search import Search
from ..conditioning.window import Window
from ..decoding import Attempt, Combined, Observation, gram_terms, observe, weighted
from ..header import PREAMBLE_SYMBOLS, TRAINING_SYMBOLS
from ..synchronisation.sync import matched, refined
from .evidence import Evidence

# Power gains against the training's, half a decibel apart.
_GAINS = 10 ** (np.arange(-24, 25) / 20)
# In those steps: 1.5 dB. A smaller one is left to tracking.
_LEAST_STEP = 3
# In the mean power. A step of 3 dB in the training makes this much at an SNR of 0 dB.
_LEAST_CHANGE = 1.33
# Noise improves the best of a few thousand fits by this many nats less than once in 10⁴ frames.
_SIGNIFICANT = 20
# A step must also fit better than a fade that takes twice this many symbols.
_RAMP_SYMBOLS = 32
# Symbols on either side of the step that measure its size.
_SIDE_SYMBOLS = 256


def may_help(evidence: Evidence) -> bool:
    """The power changes early on, or else a frame has failed that should not have."""
    if evidence.has_long_blocks:
        return False
    combined = evidence.attempt.combined
    powers = geometry.energies(combined.symbols.T)
    late = powers[TRAINING_SYMBOLS:].mean() / combined.observation.spec.payload_power
    early = powers[: PREAMBLE_SYMBOLS // 2].mean()
    is_sound = evidence.least_errors < 0.1 and not (evidence.has_echoes or evidence.is_coloured)
    return is_sound or not early / _LEAST_CHANGE < late < early * _LEAST_CHANGE


def without_step(observation: Observation, previous: Attempt | None) -> Combined | None:
    """Each round undoes the clearest step that is left."""
    combined = previous.combined if previous else weighted(observation)
    observation = combined.observation
    sync, spec, search = observation.sync, observation.spec, observation.spec.search
    block_len = search.constellation.block_len
    gains = _GAINS * (combined.power * block_len)
    costs, energies = _costs(combined, gains)
    places = np.append(
        np.arange(TRAINING_SYMBOLS), np.arange(TRAINING_SYMBOLS, spec.length + 1, block_len)
    )
    if (step := _change_point(costs / combined.noise_var, places)) is None:
        return None
    index, before, after = step
    sent = np.append(energies[before, :index], energies[after, index:])
    ratios = _ratios(observation, sent, places, index)

    def levelled(window: Window, symbol: float) -> Window:
        samples, place = window.samples.copy(), round(sync.arrival + symbol * sync.sps)
        samples[:, max(place - window.first, 0) :] /= ratios
        return window._replace(samples=samples)

    symbol = places[index] - 0.5
    if index >= TRAINING_SYMBOLS:
        # The blocks around it tell the instant to a quarter of a symbol.
        first, end = (
            int(places[min(max(index + n, TRAINING_SYMBOLS), len(sent))]) for n in (-3, 3)
        )
        near = observation.window.between(
            *(sync.arrival + n * sync.sps for n in (first - 8, end + 8))
        )
        instants = symbol + np.arange(-6 * block_len, 6 * block_len + 1) / 4
        heard = np.hstack(
            [matched(levelled(near, n), sync, end - first, 1, first) for n in instants]
        )
        terms = search.kernels.gram_streams(heard * observation.weights.scales, block_len)
        misfits = _block_costs(combined, terms, gains[before] * spec.payload_power)[0]
        # Unlike the gains before, these trials differ in energy.
        misfits += terms[:block_len].sum(axis=0)
        symbol = instants[misfits.reshape(len(instants), -1).sum(axis=1).argmin()]
    window = levelled(observation.window, symbol)
    sync = refined(window, sync, matched(window, sync, TRAINING_SYMBOLS), spec.training)
    return weighted(observe(window, sync, spec))


def _costs(combined: Combined, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(gains, training symbols + blocks): the squared distances, less ‖Y‖²; the energies sent."""
    spec, terms = combined.observation.spec, gram_terms(combined)
    heard = geometry.energies(combined.symbols[:, :TRAINING_SYMBOLS].T)
    expected = combined.antennas * gains[:, None] / spec.search.constellation.block_len
    signal = np.maximum(heard - (combined.antennas - 1) * combined.noise_var, 0)
    training = expected - 2 * np.sqrt(signal * expected)
    blocks = [_block_costs(combined, terms, gain * spec.payload_power) for gain in gains.tolist()]
    costs, energies = map(np.array, zip(*blocks, strict=True))
    energies *= spec.payload_power * spec.search.constellation.block_len
    return np.hstack([training, costs]), np.hstack([np.ones(training.shape), energies])


def _block_costs(combined: Combined, terms: np.ndarray, gain: float) -> tuple[np.ndarray, ...]:
    search, antennas = combined.observation.spec.search, combined.antennas
    assert isinstance(search, Search)
    labels, projections = search.decide(terms, search.state(antennas, combined.noise_var, gain))
    energies = search.label_energies.take(labels).astype(float)
    signal = np.maximum(projections - (antennas - 1) * combined.noise_var, 0)
    expected = antennas * gain * energies
    return expected - 2 * np.sqrt(signal * expected) + signal - projections, energies


def _change_point(costs: np.ndarray, places: np.ndarray) -> tuple[int, int, int] | None:
    """The first column after the step, and the rows before and after it. Costs are in nats."""
    sums = np.pad(costs.cumsum(axis=1), ((0, 0), (1, 0)))
    rests = sums[:, -1:] - sums
    totals = sums.min(axis=0) + rests.min(axis=0)
    index = 1 + int(totals[1:-1].argmin())
    before, after = int(sums[:, index].argmin()), int(rests[:, index].argmin())
    shares = ((places[:-1] - places[index]) / (2 * _RAMP_SYMBOLS) + 0.5).clip(0, 1)
    rows = np.rint(before + shares * (after - before)).astype(int)
    ramp = costs[rows, np.arange(len(rows))].sum()
    is_step = totals[index] < min(totals[0] - _SIGNIFICANT, ramp)
    return (index, before, after) if is_step and abs(after - before) >= _LEAST_STEP else None


def _ratios(
    observation: Observation, sent: np.ndarray, places: np.ndarray, index: int
) -> np.ndarray:
    """Each antenna's amplitude after the step over that before, (antennas, 1)."""
    low, high = np.searchsorted(places[:-1], places[index] + np.array([-1, 1]) * _SIDE_SYMBOLS)
    powers = []
    for first, end in ((low, index), (index, high)):
        heard = observation.symbols[:, places[first] : places[end]].astype(complex)
        powers.append(geometry.energies(heard) / (sent[first:end].sum() + 1e-6) + 1e-60)
    widest = math.sqrt(_GAINS[-1] / _GAINS[0])
    return np.sqrt(powers[1] / powers[0]).clip(1 / widest, widest).astype(np.float32)[:, None]
