"""Error rates without simulation, for a detector that is told the gain and the noise."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from .. import checks
from ..constellation import geometry
from ..constellation.value import Constellation, with_table
from ..design import pairwise
from ..design.levels import noise_var_at
from .setting import Setting


def pairwise_error(
    constellation: Constellation,
    sent: int,
    other: int,
    antennas: int,
    snr_db: float,
    fading: str | None = None,
) -> float:
    """The exact probability that the label `other` is more likely than the label `sent`."""
    points, antennas, steady = _checked(constellation, antennas, snr_db, fading)
    first, second = (
        checks.integer("a label", label, 0, len(points) - 1) for label in (sent, other)
    )
    if first == second:
        raise ValueError("a pairwise error needs two different labels")
    return float(_pair_errors(points[[first]], points[[second]], antennas, steady)[0])


def union_bound(
    constellation: Constellation, antennas: int, snr_db: float, fading: str | None = None
) -> float:
    """An upper bound on the block error rate, at most 1: the sum of the pairwise errors.

    Above 8 bits it is estimated from a sample of the points sent.
    """
    return min(1.0, pairwise.union_bound(*_checked(constellation, antennas, snr_db, fading)))


def energy_error_rate(
    constellation: Constellation, antennas: int, snr_db: float, fading: str | None = None
) -> float:
    """The exact block error rate for K=1, where each error passes the next level's threshold."""
    points, antennas, steady = _checked(constellation, antennas, snr_db, fading)
    if constellation.block_len != 1:
        raise ValueError("only K=1 has a closed form; use union_bound")
    levels = np.sort(np.abs(points), axis=0)
    sent, others = np.vstack([levels[1:], levels[:-1]]), np.vstack([levels[:-1], levels[1:]])
    pieces = np.array_split(np.arange(len(sent)), 1 + len(sent) * max(antennas, 64) // 2**20)
    return float(
        sum(_pair_errors(sent[p], others[p], antennas, steady).sum() for p in pieces)
    ) / len(levels)


def _pair_errors(sent: np.ndarray, others: np.ndarray, antennas: int, steady: bool) -> np.ndarray:
    overlaps = np.abs(np.sum(sent.conj() * others, axis=1)) ** 2
    return pairwise.pair_errors(
        geometry.energies(sent), geometry.energies(others), overlaps, antennas, steady
    )


def _checked(
    constellation: Constellation, antennas: int, snr_db: float, fading: str | None
) -> tuple[np.ndarray, int, bool]:
    """The points in units of the noise, the antennas, and whether the fading is steady."""
    block_len = with_table(constellation, "the theory").block_len
    noise_var = noise_var_at(checks.number("snr_db", snr_db, -100, 100), block_len)
    fading = checks.choice("fading", fading or constellation.fading, checks.FADINGS)
    return constellation.points / np.sqrt(noise_var), checks.antennas(antennas), fading == "steady"


def coherent_limit_db(setting: Setting, bits: float, symbols: int, loss: float) -> float:
    """The least SNR at which any code carries `bits` in `symbols`, if the receiver knows h.

    It is the normal approximation of Polyanskiy, Poor and Verdú, averaged over draws of the
    setting's channel. The setting's own SNR is not used.
    """
    rng, moves = np.random.default_rng(0), setting.moves
    pieces = [
        setting.frames(rng, 100, symbols if moves else 1) for _ in range(10 if moves else 200)
    ]
    gains = np.concatenate([geometry.energies(piece) for piece in pieces]).astype(float)

    def excess(snr_db: float) -> float:
        ratios = 1 + gains * 10 ** (snr_db / 10)
        capacity = symbols * np.log2(ratios).mean(axis=1)
        deviation = np.sqrt(symbols * (1 - ratios**-2).mean(axis=1)) * math.log2(math.e)
        return float(ndtr((bits - capacity - math.log2(symbols) / 2) / deviation).mean()) - loss

    return float(brentq(excess, -80, 120, xtol=1e-3))
