"""K=2 directions that are a split of the power between the symbols, times a phase between them."""

import math

import numpy as np
from scipy.optimize import brentq

from . import geometry
from .labels import gray


def split_psk(bits: int) -> np.ndarray:
    """Unit directions (2**bits, 2), with the share of the bits that gives the largest T_v."""
    sets = (_rings(2**split_bits, 2 ** (bits - split_bits)) for split_bits in range(bits // 2 + 1))
    return max(sets, key=lambda directions: round(geometry.separation(directions), 12))


def _rings(splits: int, phases: int) -> np.ndarray:
    """On the Bloch sphere, evenly spaced rings, as far apart as the points of the smallest one."""

    def imbalance(first: float) -> float:
        within = math.sin(first) * math.sin(math.pi / phases)
        return within - math.sin((math.pi - 2 * first) / (splits - 1) / 2)

    first = brentq(imbalance, 0, math.pi / 2, xtol=1e-15) if splits > 1 else math.pi / 2
    polar = np.linspace(first, math.pi - first, splits)[np.argsort(gray(np.arange(splits))), None]
    psk = np.exp(2j * np.pi * np.argsort(gray(np.arange(phases))) / phases)
    symbols = np.broadcast_arrays(np.cos(polar / 2), np.sin(polar / 2) * psk)
    return np.stack(symbols, axis=-1).reshape(-1, 2)
