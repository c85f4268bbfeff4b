"""What a long block's gain and phase may be, from its reference, its energy and the fading.

All that the data can add narrows each by about √(K/reference), at any SNR. So a grid of a fixed
size covers what is possible, finely enough for the data.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from ..constellation import geometry
from ..constellation.rule import REFERENCE_QAM, Rule, data_share
from ..kernels.arguments import Hypotheses

# A grid reaches this many deviations from its centre. With steps of this many of the deviation
# that the data leave, the error of the nearest point adds 0.26/K to the noise.
_REACH, _STEP = 4.0, 2.5
# Noise is taken as no less than gives neighbours this log-likelihood ratio, so that distortion at a
# high SNR does not rule out the truth.
_SURE_NATS = 50
# At a low SNR, 6 would miss the next peak of QPSK, and cost 0.3 dB. This costs nothing.
_GIVE_UP_NATS = 12.0
_ENERGY_GRID = np.array([0, -1, 1, -2, 2.0])


class Heard(NamedTuple):
    """Blocks as one stream. All but `z` (blocks, K) are (blocks,)."""

    z: np.ndarray
    lengths: np.ndarray
    noise_var: np.ndarray
    # The mean of ‖h‖², and the m of its Nakagami law; None where it is known.
    power: np.ndarray
    shape: np.ndarray | None
    is_phase_known: bool


def hypotheses_for(rule: Rule, heard: Heard) -> tuple[np.ndarray, Hypotheses]:
    """The data symbols in units of the noise, and the grid, in which levels change fastest."""
    first = heard.z[:, :1].real
    data = geometry.energies(heard.z) - first[:, 0] ** 2 - (heard.lengths - 1) * heard.noise_var
    make = _of_reference_qam if rule.family == REFERENCE_QAM else _of_grass_lattice
    gains, references, priors = make(rule, heard, np.maximum(data, 0.1 * heard.noise_var))
    noise_var = np.maximum(heard.noise_var, (gains[:, 0] * _least_gap(rule)) ** 2 / _SURE_NATS)[
        :, None
    ]
    priors = priors - (first - references) ** 2 / noise_var
    priors -= priors.max(axis=1, keepdims=True)
    concentrations = 2 * np.abs(first) * references / noise_var
    phases = np.zeros((len(first), 1))
    if not heard.is_phase_known:
        grid = _grid(rule)
        deviation = (concentrations[:, :1] + 1e-9) ** -0.5
        phases = grid * np.minimum(deviation, math.pi * (1 - 1 / len(grid)) / _REACH)
    # A weak reference leaves several peaks in the phase.
    give_up = _GIVE_UP_NATS if rule.family == REFERENCE_QAM else math.inf
    root = np.sqrt(noise_var)
    return heard.z[:, 1:] * (1 / root), Hypotheses(
        gains / root, priors, concentrations, phases, give_up
    )


@functools.lru_cache(maxsize=256)
def _least_gap(rule: Rule) -> float:
    gaps = np.diff(rule.positions, axis=0)
    return float(gaps[gaps > 0].min())


@functools.lru_cache(maxsize=256)
def _grid(rule: Rule) -> np.ndarray:
    """In deviations, from the centre outwards. Grass-Lattice's reference may be far weaker."""
    share = float(rule.amplitudes[0]) ** 2 if rule.family == REFERENCE_QAM else 0.5 / rule.block_len
    half = max(4, math.ceil(_REACH / _STEP / math.sqrt(share)))
    return np.array(sorted(range(-half, half + 1), key=abs)) * (_REACH / half)


@functools.lru_cache(maxsize=256)
def _energy_moments(rule: Rule) -> tuple[np.ndarray, np.ndarray]:
    """(K + 1,) each: the mean and the variance of the axes' energy, in a block of each length."""
    squares = rule.positions**2
    sums = (np.append([1, 1], each.cumsum()[1::2]) for each in (squares.mean(0), squares.var(0)))
    return next(sums), next(sums) + 1e-9


def _of_reference_qam(rule: Rule, heard: Heard, data: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each hypothesis's gain, reference and log-prior, (blocks, hypotheses)."""
    levels, gains = np.array(rule.levels), (np.sqrt(heard.power) * rule.scale)[:, None]
    priors = np.zeros(gains.shape)
    if heard.shape is not None:
        mean, variance = (each[heard.lengths] for each in _energy_moments(rule))
        snr, usual = data / heard.noise_var, gains[:, 0]
        first = np.maximum(heard.z[:, 0].real, 0.3 * np.sqrt(heard.noise_var))
        # Three estimates of the gain's logarithm, and their precisions.
        estimates = np.log([usual, np.sqrt(data / mean), first / levels.mean()])
        precisions = np.array(
            [
                4 * heard.shape,
                4 / (variance / mean**2 + 2 / snr + heard.lengths / snr**2),
                1 / (heard.noise_var / (2 * first**2) + levels.var() / levels.mean() ** 2),
            ]
        )
        total = precisions.sum(axis=0)
        centre = np.sum(estimates * precisions, axis=0) / total
        gains = np.exp(centre[:, None] + _grid(rule) / np.sqrt(total)[:, None])
        ratios = (gains / usual[:, None]) ** 2
        priors = heard.shape[:, None] * (np.log(ratios) - ratios)
    references = (gains[..., None] * levels).reshape(len(gains), -1)
    return gains.repeat(len(levels), axis=1), references, priors.repeat(len(levels), axis=1)


def _of_grass_lattice(rule: Rule, heard: Heard, data: np.ndarray) -> tuple[np.ndarray, ...]:
    """The block's own energy stands for its level and its fading, and the axes' energy is unknown.

    The reference's share tells of that, through the inverse of the map.
    """
    count, first = np.maximum(heard.lengths - 1, 1)[:, None], heard.z[:, :1].real
    mean, variance = (each[heard.lengths, None] for each in _energy_moments(rule))
    firsts = np.maximum(first + np.sqrt(heard.noise_var / 2)[:, None] * [-1, 1], 0)
    shares = data[:, None] / (data[:, None] + firsts**2)
    high, low = 2 * gammaincinv(count, (shares**count).clip(1e-300, 1 - 1e-9)).T[..., None]
    weight = variance / (variance + (high - low) ** 2 / 4)
    centre = mean + weight * ((high + low) / 2 - mean)
    energies = centre + _ENERGY_GRID * np.sqrt(variance * (1 - weight))
    energies = np.maximum(energies, 0.05 * mean)
    share, total = data_share(energies, count), data[:, None] + first**2
    return np.sqrt(total * share / energies), np.sqrt(total * (1 - share)), np.zeros(share.shape)
