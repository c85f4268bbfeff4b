"""Designing a constellation with no table: its shaping, reference, levels and code rates."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr, logsumexp

from ..constellation import geometry
from ..constellation.labels import gray
from ..constellation.partition import RATES, SetPartition
from ..constellation.rule import (
    GRASS_LATTICE,
    MAX_LEVEL_BITS,
    REFERENCE_QAM,
    UNIFORM,
    Rule,
    bits_for,
)
from .levels import optimal_levels

_MARGINS = np.array([0.02, 0.03, 0.04, 0.05, 0.065, 0.08, 0.1, 0.125, 0.16, 0.2, 0.27, UNIFORM])
# Each level's rate is its capacity less this many deviations of its information density. From
# 0.04 to 0.28, 48 bytes need the same SNR to 0.2 dB.
_BACK_OFF = 0.15
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(31)
_TYPICAL_BLOCKS = 256


def usual_reference(block_len: int) -> float:
    """The reference's power over a data symbol's. At K=32, from 2.8 to 4 are alike to 0.1 dB."""
    return max(1.0, 0.55 * math.sqrt(block_len))


def reference_qam(block_len: int, bits: int, snr: float, level_bits: int = 0) -> Rule:
    """With the shaping that has the most capacity at `snr`: linear, summed over the antennas."""
    # At a low SNR the data tell little of the phase, so the reference must tell more.
    mean = math.sqrt(usual_reference(block_len) * min(1 + 1.2 / snr, 2))
    places = np.arange(1 << level_bits) - ((1 << level_bits) - 1) / 2

    def with_margin(margin: float, step: float = 0.1) -> Rule:
        levels = np.maximum(mean, step * (1 - places[0])) + step * places
        return Rule(REFERENCE_QAM, block_len, bits, margin, tuple(levels.tolist()))

    # Where all the bits get through, even spacing wins the tie.
    best = max(
        map(with_margin, _MARGINS[::-1].tolist()),
        key=lambda rule: round(float(_level_rates(rule, snr, 0).sum()), 4),
    )
    # The reference's levels are as far apart as an axis's points.
    step = np.ptp(best.positions[:, 0]) / ((1 << int(best.axis_widths[0])) - 1)
    return with_margin(best.margin, float(step))


class Allocation(NamedTuple):
    rule: Rule
    min_kl_distance: float


def grass_lattice(
    block_len: int, bits: int, noise_var: float, level_bits: int | None
) -> Allocation:
    """The paper's design: the split of the bits, and the levels, with the most KL distance."""
    possible = [n for n in range(MAX_LEVEL_BITS + 1) if bits in bits_for(block_len, n)]
    found = []
    for count in (possible or [0]) if level_bits is None else [level_bits]:
        # This checks the sizes.
        Rule(GRASS_LATTICE, block_len, bits, UNIFORM, tuple(range(1, 1 + (1 << count))))
        lines = _directions(block_len, bits - count)
        amplitudes, distance = optimal_levels(count, _typical_separation(lines), noise_var)
        levels = np.maximum(amplitudes, 1e-3 * np.arange(1, len(amplitudes) + 1))
        levels += 2e-4 * np.arange(len(levels))
        rule = Rule(GRASS_LATTICE, block_len, bits, lines.margin, tuple(levels.tolist()))
        found.append(Allocation(rule, distance))
    return max(found, key=lambda each: each.min_kl_distance)


def _typical_indices(rule: Rule) -> np.ndarray:
    """By a hash, as NumPy's generators may change."""
    places = np.arange(_TYPICAL_BLOCKS * len(rule.widths), dtype=np.uint64) + np.uint64(1)
    for _ in range(2):
        places = (places ^ places >> np.uint64(29)) * np.uint64(0x9E3779B97F4A7C15)
    ranks = (places >> np.uint64(59)).astype(int).reshape(_TYPICAL_BLOCKS, -1) % (1 << rule.widths)
    return ranks << rule.shifts


def _directions(block_len: int, bits: int) -> Rule:
    """With the margin that gives the first symbol the usual reference's mean power."""
    wanted = usual_reference(block_len) / (usual_reference(block_len) + block_len - 1)

    def excess(margin: float) -> float:
        rule = Rule(GRASS_LATTICE, block_len, bits, margin, (1,))
        return float(np.mean(np.abs(rule.blocks_at(_typical_indices(rule))[:, 0]) ** 2)) - wanted

    margin = round(brentq(excess, 1e-3, UNIFORM, xtol=1e-4), 3)
    return Rule(GRASS_LATTICE, block_len, bits, margin, (1,))


def _typical_separation(rule: Rule) -> float:
    """A typical direction's T_v to its neighbour. The least of all is that of freak labels."""
    indices = _typical_indices(rule)
    moved = indices.copy()
    moved[:, 0] ^= 1 << rule.shifts[0]
    overlaps = np.sum(rule.blocks_at(indices) * rule.blocks_at(moved).conj(), axis=1)
    return float(np.median(1 - np.abs(overlaps) ** 2))


def _normalised_axes(rule: Rule) -> list[tuple[np.ndarray, int]]:
    """Each kind of axis: its points by index, for a mean power of 1 in a symbol; and how many."""
    _, firsts, counts = np.unique(rule.axis_widths, return_index=True, return_counts=True)
    scale = math.sqrt(2 * np.mean(rule.positions**2))
    return [(rule.positions[:, n] / scale, int(c)) for n, c in zip(firsts, counts, strict=True)]


def _level_rates(rule: Rule, snr: float, back_off: float) -> np.ndarray:
    """(levels,) bits in a block, for a receiver that knows the gain and the phase."""
    total, sent = np.zeros(rule.depth), np.arange(1 << rule.depth)
    for points, count in _normalised_axes(rule):
        # (sent, noise, other): each point's likelihood, by Gauss–Hermite quadrature.
        apart = (points[:, None, None] - points) * math.sqrt(2 * snr) + _NODES[:, None]
        likelihoods = np.exp(np.maximum(-(apart**2) / 2, -200))
        sums = [
            np.einsum("sno,so->sn", likelihoods, (sent[:, None] - sent) % (1 << level) == 0)
            for level in range(rule.depth + 1)
        ]
        densities = 1 + np.diff(np.log2(sums), axis=0)
        mean, square = (np.mean(densities**n @ _WEIGHTS, axis=1) / _WEIGHTS.sum() for n in (1, 2))
        deviation = np.sqrt(np.maximum(square - mean**2, 0))
        total += count * np.maximum(mean - back_off * deviation, 0)
    return total


def partition_for(rule: Rule) -> SetPartition:
    """An axis in natural order is set-partitioned. The shares are each level's code rate."""
    axes = np.array([np.sum(rule.axis_widths >= rule.depth - n) for n in range(rule.depth)])
    shares = []
    for rate in map(Fraction, RATES):

        def excess(snr_db: float, rate: Fraction = rate) -> float:
            return (
                _level_rates(rule, 10 ** (snr_db / 10), _BACK_OFF).sum() - float(rate) * axes.sum()
            )

        rates = _level_rates(rule, 10 ** (brentq(excess, -20, 60, xtol=1e-6) / 10), _BACK_OFF)
        rates = np.where(axes > 0, rates / np.maximum(axes, 1), float(rate))
        shares.append(tuple(np.rint(1000 * rates).astype(int).tolist()))
    return SetPartition(tuple(gray(np.arange(1 << rule.depth)).tolist()), tuple(shares))


def log_error_rates(rule: Rule, snrs: np.ndarray, antennas: int) -> np.ndarray:
    """Of a block in steady fading, from each axis's neighbours. `snrs` are summed and linear."""
    blocks = rule.blocks_at(_typical_indices(rule))
    power = float(geometry.energies(blocks[:, 1:]).mean()) * rule.block_len / (rule.block_len - 1)
    snrs = snrs * power * float(rule.amplitudes[0]) ** (2 * (rule.family == GRASS_LATTICE))
    # What the block leaves unknown of the channel adds noise: its direction, and its phase.
    snrs = snrs / (1 + (antennas - 1) / (rule.block_len * snrs)) / (1 + 1 / rule.block_len)
    terms = []
    for points, count in _normalised_axes(rule):
        gaps = np.diff(np.unique(points))
        terms += [
            math.log(2 * count / (len(gaps) + 1)) + log_ndtr(-np.outer(gaps, np.sqrt(snrs / 2)))
        ]
    return np.minimum(logsumexp(np.vstack(terms), axis=0), 0)
