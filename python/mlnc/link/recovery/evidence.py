"""What an attempt's decisions leave unexplained, as evidence for one retry or another."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import gammainccinv

from ...checks import MAX_BLOCK_LEN
from .. import payload
from ..decoding import Attempt
from ..header import TRAINING_SYMBOLS
from ..synchronisation import carrier
from ..synchronisation.training_fit import TRAINING_FREEDOM, fit_training
from .prediction import expected_errors

# The share of frames in white noise in which a line is seen.
_FALSE_LINES = 1e-3
# Enough to see a line at 2% of the noise.
_MOST_SYMBOLS, _MOST_STREAMS = 1024, 8
_ECHO_DELAYS = (-3, -2, -1, 1, 2, 3, 4, 5)
_DELAYED = np.arange(TRAINING_SYMBOLS)[:, None] - np.array(_ECHO_DELAYS)
# The payload's last blocks, whose noise is compared with the training's.
_LAST_BLOCKS = 64


class Evidence(NamedTuple):
    """How a failed frame differs from a steady channel in white noise."""

    # The paper's receiver's.
    attempt: Attempt
    # The antennas share an interferer.
    is_coloured: bool
    has_echoes: bool
    # The training's residual is correlated from symbol to symbol.
    has_tone: bool
    # The payload has more noise than the training, or comes from another direction.
    changes: bool
    # The payload's mean signal power over the training's.
    gain_ratio: float
    # Wrong blocks to expect if the antennas were ideally combined.
    least_errors: float

    @property
    def has_long_blocks(self) -> bool:
        return self.attempt.combined.observation.spec.search.constellation.rule is not None


def evidence_in(attempt: Attempt) -> Evidence:
    """Each test fires on white noise in about one frame of 300."""
    observation = attempt.combined.observation
    spec, training, weights = observation.spec, observation.spec.training, observation.weights
    scales = (weights.antenna_noise + 1e-36) ** -0.5
    white = observation.symbols * scales.astype(np.float32)[:, None]
    if weights.power < weights.noise_var:
        # The differential estimate of the CFO is then too rough for a parabola to make up.
        training = carrier.derotated(training, -carrier.coarse_increment(white, training))
    channel, rest = fit_training(white, training)
    # From here on the residual has power 1.
    rest *= math.sqrt(rest.size / (_energy(rest) + 1e-30))
    body, strength = white[:, TRAINING_SYMBOLS:], _energy(channel) + 1e-30
    total = _energy(body) / body.shape[1]
    along = _energy(channel.conj() @ body) / body.shape[1] / strength
    gain_ratio = max(total - len(white), 0) / spec.payload_power / strength
    snr = sum(weights.antenna_snr.tolist()) * max(gain_ratio, 1.0)
    return Evidence(
        attempt,
        is_coloured=_is_shared(rest),
        has_echoes=_holds_delayed(rest, training),
        has_tone=abs(np.vdot(rest[:, :-1], rest[:, 1:])) ** 2 / rest.size > _limit(1),
        changes=_grows(attempt) or _turns(total, along, *body.shape),
        gain_ratio=gain_ratio,
        least_errors=expected_errors(spec, snr),
    )


def _is_shared(rest: np.ndarray) -> bool:
    """Whether the antennas' residuals are correlated with each other."""
    covariance, antennas = rest @ rest.conj().T / TRAINING_SYMBOLS, len(rest)
    pairs = (_energy(covariance) - _energy(covariance.diagonal())) / 2
    return pairs * TRAINING_FREEDOM > _limit(antennas * (antennas - 1) // 2)


def _holds_delayed(rest: np.ndarray, training: np.ndarray) -> bool:
    echoes = rest @ (training.take(_DELAYED, mode="clip").conj() * (_DELAYED >= 0))
    return _energy(echoes) / TRAINING_SYMBOLS > _limit(echoes.size)


def _turns(total: float, along: float, antennas: int, symbols: int) -> bool:
    """Whether the payload has more power outside the training's direction than noise gives it.

    That direction's own error lets 1/92 of a unit through for each antenna, and rounding a little.
    """
    noise = (antennas - 1) * (_rise(antennas - 1, symbols) + 4 / TRAINING_SYMBOLS)
    return total - along > noise + 1e-4 * total


def _energy(values: np.ndarray) -> float:
    return float(np.vdot(values, values).real)


@functools.cache
def _limit(terms: int) -> float:
    """What a sum of this many unit exponentials passes once in 300 times."""
    return float(gammainccinv(terms, 1 / 300)) if terms else math.inf


def _rise(antennas: int, symbols: int) -> float:
    """A bound on the ratio of a later noise estimate to the training's: three deviations."""
    return 1 + 3 * math.sqrt((1 / symbols + 1.5 / TRAINING_SYMBOLS) / max(antennas, 1))


def _grows(attempt: Attempt) -> bool:
    """Whether the payload's end has more noise than the training."""
    search, channel = attempt.combined.observation.spec.search, attempt.decisions.channel
    block_len = search.constellation.block_len
    if block_len == 1:
        return True
    last = (
        _LAST_BLOCKS
        if block_len <= MAX_BLOCK_LEN
        else _LAST_BLOCKS * MAX_BLOCK_LEN // block_len // 2
    )
    terms, channel = (
        attempt.decisions.terms[:, -last:],
        channel._replace(gain=float(np.mean(channel.gain))),
    )
    left = terms[:block_len].sum(dtype=float) - search.decide(terms, channel)[1].sum(dtype=float)
    freedom = terms.shape[1] * (block_len - 1)
    return left > _rise(channel.antennas, freedom) * freedom * channel.antennas * channel.noise_var


def has_line(attempt: Attempt) -> bool:
    """Whether the spectrum of the residual, summed over the streams, has a line."""
    spec, symbols = attempt.combined.observation.spec, attempt.combined.symbols
    constellation = spec.search.constellation
    labels = attempt.decisions.labels[: _MOST_SYMBOLS // constellation.block_len]
    known = np.append(spec.training, payload.to_symbols(labels, spec.header, constellation))
    # A shorter last block is left out.
    known = known[: len(known) - constellation.block_len * (len(known) > spec.length)]
    # Each stream keeps its gain and phase for one block's length.
    size = constellation.block_len
    if size == 1:
        size, known = 2, known[:TRAINING_SYMBOLS]
    lead = TRAINING_SYMBOLS % size
    blocks = known[lead:].reshape(-1, size).astype(np.complex64)
    received = symbols[:_MOST_STREAMS, lead : len(known)].reshape(-1, *blocks.shape)
    energies = np.einsum("nk,nk->n", blocks, blocks.conj()).real + 1e-12
    gains = np.einsum("mnk,nk->mn", received, blocks.conj()) / energies
    rest = (received - gains[..., None] * blocks).reshape(len(received), -1)
    spectra = fft.fft(rest, 1 << (rest.shape[1] * 3 // 2).bit_length())
    powers = np.einsum("mn,mn->n", spectra, spectra.conj()).real
    streams = min(len(received), attempt.combined.antennas)
    height = gammainccinv(streams, _FALSE_LINES / len(powers)) / streams
    return bool(powers.max() > height * powers.mean())
