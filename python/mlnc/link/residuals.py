"""What an attempt's decisions leave unexplained, as evidence for one retry or another."""

import functools
import math

import numpy as np
from scipy import fft
from scipy.special import gammainccinv

from . import carrier, payload
from .decoding import Attempt, Evidence
from .header import TRAINING_SYMBOLS
from .outlook import expected_errors

# The share of frames in white noise in which a line is seen.
_FALSE_LINES = 1e-3
_MOST_SYMBOLS = 1024
# Each antenna's gain may follow a parabola over the training, for leftover CFO and Doppler.
_POLYNOMIALS = np.linalg.qr(np.vander(np.linspace(-1, 1, TRAINING_SYMBOLS), 3, True))[0].T.astype(
    np.float32
)
TRAINING_FREEDOM = TRAINING_SYMBOLS - len(_POLYNOMIALS)
_ECHO_DELAYS = (-3, -2, -1, 1, 2, 3, 4, 5)
_DELAYED = np.arange(TRAINING_SYMBOLS)[:, None] - np.array(_ECHO_DELAYS)
# The payload's last blocks, whose noise is compared with the training's.
_LAST_BLOCKS = 64


def fit_training(symbols: np.ndarray, training: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (antennas, ≥ 92): the mean channel (antennas,) and the residual (antennas, 92)."""
    basis, received = _POLYNOMIALS * training, symbols[:, :TRAINING_SYMBOLS]
    fitted = received @ basis.conj().T
    return fitted[:, 0] * _POLYNOMIALS[0, 0], received - fitted @ basis


def evidence_in(attempt: Attempt) -> Evidence:
    """Each test fires on white noise in about one frame of 300."""
    observation, spec = attempt.observation, attempt.observation.spec
    training, weights = observation.spec.training, observation.weights
    scales = (weights.antenna_noise + 1e-36) ** -0.5
    white = observation.symbols * scales.astype(np.float32)[:, None]
    if weights.power < weights.noise_var:
        # The differential estimate of the CFO is then too rough for a parabola to make up.
        training = carrier.derotated(training, -carrier.coarse_increment(white, training))
    channel, rest = fit_training(white, training)
    antennas, energy = len(rest), _energy(rest) + 1e-30
    covariance = rest @ rest.conj().T
    shared = (_energy(covariance) - _energy(covariance.diagonal())) / 2
    echoes = rest @ (training.take(_DELAYED, mode="clip").conj() * (_DELAYED >= 0))
    body = white[:, TRAINING_SYMBOLS:]
    total = _energy(body) / body.shape[1]
    along = _energy(channel.conj() @ body) / body.shape[1] / (_energy(channel) + 1e-30)
    gain_ratio = max(total - antennas, 0) / spec.payload_power / (_energy(channel) + 1e-30)
    return Evidence(
        is_coloured=shared * TRAINING_FREEDOM * (antennas / energy) ** 2
        > _limit(antennas * (antennas - 1) // 2),
        has_echoes=_energy(echoes) * antennas / energy > _limit(echoes.size),
        has_tone=abs(np.vdot(rest[:, :-1], rest[:, 1:])) ** 2 * rest.size / energy**2 > _limit(1),
        changes=_grows(attempt)
        or total - along
        > (antennas - 1) * (_rise(antennas - 1, body.shape[1]) + 4 / TRAINING_SYMBOLS)
        + 1e-4 * total,
        gain_ratio=gain_ratio,
        least_errors=expected_errors(
            spec, sum(weights.antenna_snr.tolist()) * max(gain_ratio, 1.0)
        ),
    )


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
    search, channel = attempt.observation.spec.search, attempt.decisions.channel
    block_len, terms = search.constellation.block_len, attempt.decisions.terms[:, -_LAST_BLOCKS:]
    if block_len == 1:
        return True
    left = terms[:block_len].sum(dtype=float) - search.decide(terms, channel)[1].sum(dtype=float)
    freedom = terms.shape[1] * (block_len - 1)
    return left > _rise(channel.antennas, freedom) * freedom * channel.antennas * channel.noise_var


def has_line(attempt: Attempt) -> bool:
    """Whether the spectrum of the residual, summed over the streams, has a line."""
    spec, symbols = attempt.observation.spec, attempt.combined.symbols
    constellation = spec.search.constellation
    known = np.append(
        spec.training,
        payload.to_symbols(
            attempt.decisions.labels[: _MOST_SYMBOLS // constellation.block_len],
            spec.header,
            constellation,
        ),
    )
    # Each stream keeps its gain and phase for one block's length.
    size = constellation.block_len
    if size == 1:
        size, known = 2, known[:TRAINING_SYMBOLS]
    lead = TRAINING_SYMBOLS % size
    blocks = known[lead:].reshape(-1, size).astype(np.complex64)
    received = symbols[:8, lead : len(known)].reshape(-1, *blocks.shape)
    energies = np.einsum("nk,nk->n", blocks, blocks.conj()).real + 1e-12
    gains = np.einsum("mnk,nk->mn", received, blocks.conj()) / energies
    rest = (received - gains[..., None] * blocks).reshape(len(received), -1)
    spectra = fft.fft(rest, 1 << (rest.shape[1] * 3 // 2).bit_length())
    powers = np.einsum("mn,mn->n", spectra, spectra.conj()).real
    streams = min(len(received), attempt.combined.antennas)
    return bool(
        powers.max() > powers.mean() * gammainccinv(streams, _FALSE_LINES / len(powers)) / streams
    )
