"""Other looks at a slot whose CRC has failed. A slot has no known symbols, so all are blind."""

import math
from collections.abc import Iterator

import numpy as np

from ...detection.search import AnySearch, Search
from ...kernels.arguments import ChannelState
from ..budget import Budget
from ..jobs import FrameSpec
from ..recovery.prediction import HOPELESS, expected_errors

# Each step of the power method shrinks the error by the ratio of the two largest eigenvalues.
_POWER_STEPS = 6
# Gains that differ by less, 0.1 dB, give the same decisions.
_SAME_GAIN = 0.025
_ROUNDS, _RESERVE = 3, 0.1


def retries(
    spec: FrameSpec,
    white: np.ndarray,
    terms: np.ndarray,
    state: ChannelState,
    is_linear: bool,
    budget: Budget,
) -> Iterator[tuple[str, np.ndarray, ChannelState]]:
    """The combiner's name, Gram terms and their state, from symbols in noise of power 1."""
    search, usual = spec.search, float(state.gain)
    block_len, antennas = search.constellation.block_len, state.antennas
    gain = _mean_gain(terms, block_len, antennas)
    if expected_errors(spec, 1.3 * antennas * gain / block_len) > HOPELESS:
        return
    operations = 100e3 + _ROUNDS * spec.operations
    is_combined = is_linear and antennas > 1
    if is_combined and budget.spend(operations + 30 * white.size, _RESERVE):
        projected = search.payload_terms(_projected(white))
        # What the projection keeps: by Baik and Silverstein (J. Multivar. Anal., 2006).
        snr, load = antennas * usual / block_len, antennas / white.shape[1]
        kept = max(snr * (snr**2 - load) / (snr**2 + load * snr), 0.1 * snr)
        for each in _gains(search, projected, 1, kept * block_len, False):
            yield "subspace", projected, search.state(1, 1.0, each)
            if not budget.spend(operations, _RESERVE):
                return
    if budget.spend(operations, _RESERVE):
        for each in _gains(search, terms, antennas, usual, True):
            yield "noncoherent", terms, search.state(antennas, 1.0, each)


def _mean_gain(terms: np.ndarray, block_len: int, antennas: int) -> float:
    powers = terms[:block_len]
    return max(
        block_len * (float(powers.sum()) / max(np.count_nonzero(powers), 1) / antennas - 1), 1e-3
    )


def _projected(white: np.ndarray) -> np.ndarray:
    """(1, n): along the dominant eigenvector of the antennas' covariance."""
    waveform = white[int(np.argmax(np.einsum("mn,mn->m", white, white.conj()).real))]
    for _ in range(_POWER_STEPS):
        channel = white @ waveform.conj()
        channel *= np.float32(1 / (np.abs(channel).max() + 1e-30))
        waveform = channel.conj() @ white / np.float32(np.linalg.norm(channel) + 1e-30)
    return waveform[None]


def _gains(
    search: AnySearch, terms: np.ndarray, antennas: int, usual: float, is_tried: bool
) -> Iterator[float]:
    """The usual gain, then those that the decisions settle on from the slot's own power.

    Few blocks need not have the constellation's mean energy, so there are three starts.
    """
    if not is_tried:
        yield usual
    mean = _mean_gain(terms, search.constellation.block_len, antennas)
    if not isinstance(search, Search):
        yield mean
        return
    energies, tried = search.label_energies, [usual]
    spread = math.exp(1.5 * float(energies.std()) / math.sqrt(terms.shape[1]))
    for gain in (mean, mean * spread, mean / spread) if spread > 1.03 else (mean,):
        for _ in range(_ROUNDS * (spread > 1.03)):
            labels, projections = search.decide(terms, search.state(antennas, 1.0, gain))
            excess = float(projections.sum()) / antennas - len(labels)
            gain = max(excess / (float(energies[labels].sum()) + 1e-9), 1e-3)
        if math.isfinite(gain) and all(abs(gain / each - 1) > _SAME_GAIN for each in tried):
            tried.append(gain)
            yield gain
