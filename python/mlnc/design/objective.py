"""What the joint design minimises: the logarithm of the predicted block error rate."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import erfcx

from ..constellation import geometry
from .distances import Distances, neighbours_of
from .levels import noise_var_at

# The neighbours of a point, by block length, that can matter. They grow with the dimensions.
_NEIGHBOURS = {1: 4, 2: 20, 3: 44, 4: 64}


class Conditions(NamedTuple):
    snr_db: float
    antennas: int
    steady: bool
    # What the receiver may have wrong, either way: its gain, and a residual CFO in symbol rates.
    gain_error_db: float = 0
    carrier_offset: float = 0
    # Of correlated antennas; see `distances.Array`.
    beams: tuple[tuple[float, int], ...] = ()


class Objective:
    """Sums Q(z) over neighbouring pairs, averaged over the corners of the receiver's errors.

    Attributes:
        hardness: a factor on every z, to search as if there were more or fewer antennas.
        neighbours: (n, L) the pairs that are summed.
        pairs: the number of distances in one evaluation.
    """

    def __init__(self, points: np.ndarray, conditions: Conditions, listed: int = 0) -> None:
        """`listed` is L, the neighbours of each point; 0 takes what suits the block length."""
        count, block_len = self._shape = points.shape
        self._listed = listed or _NEIGHBOURS.get(block_len, 96)
        self._model = conditions.beams or conditions.antennas, conditions.steady
        self._norm = math.sqrt(count / noise_var_at(conditions.snr_db, block_len))
        gain, cfo = conditions.gain_error_db, conditions.carrier_offset * (block_len > 1)
        self._errors = [
            10 ** (decibels / 20) * np.exp(2j * np.pi * offset * np.arange(block_len))
            for decibels, offset in itertools.product(sorted({-gain, gain}), sorted({-cfo, cfo}))
            if gain or cfo
        ]
        self._own = np.arange(count, dtype=np.int32)[:, None]
        self._list_neighbours(self.in_noise_units(points))
        self.hardness, self.pairs = 1.0, self.neighbours.size * (1 + len(self._errors))
        self.pairs *= len(conditions.beams) or 1

    def _list_neighbours(self, scaled: np.ndarray) -> None:
        listed = self._listed
        self.neighbours = neighbours_of(scaled, listed, self._model[1])
        self._with_own, self._listed_at = np.hstack([self._own, self.neighbours]), scaled
        # Lists are made again before a point can travel from outside one to near its front.
        reach = Distances(scaled, scaled, self.neighbours, *self._model).squared.max(axis=1)
        self._free_travel = math.inf if listed >= len(scaled) - 1 else np.median(reach) / 16

    def in_noise_units(self, points: np.ndarray) -> np.ndarray:
        return points * (self._norm / math.sqrt(geometry.energies(points).sum()))

    def typical_margin(self, points: np.ndarray) -> float:
        """The median z to a point's nearest neighbour."""
        scaled = self.in_noise_units(points)
        self._list_neighbours(scaled)
        squared = Distances(scaled, scaled, self.neighbours, *self._model).squared
        return math.sqrt(np.median(squared.min(axis=1)))

    def value(self, points: np.ndarray) -> float:
        return self.evaluate(points)[0]

    def evaluate(self, points: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The value; its gradient (n, K); and each pair's share of the errors (n, neighbours)."""
        scaled = self.in_noise_units(points)
        travel = Distances(scaled, self._listed_at, self._own, *self._model).squared
        if travel.max() > self._free_travel:
            self._list_neighbours(scaled)
        pairs = Distances(scaled, scaled, self.neighbours, *self._model)
        apart = np.sqrt(pairs.squared)
        moved = [
            Distances(scaled * error, scaled, self._with_own, *self._model)
            for error in self._errors
        ]
        # A point that arrives displaced is this far from the plane between it and its neighbour.
        margins = [(each.squared[:, 1:] - each.squared[:, :1]) / apart for each in moved] or [apart]
        margin = np.maximum(self.hardness * np.array(margins), -5)
        lowest = max(margin.min(), 0)
        density = np.exp(np.maximum((lowest**2 - margin**2) / 2, -200))
        tails = density * erfcx(margin / math.sqrt(2)) / 2
        total = tails.sum()
        by_apart_squared = self.hardness * density / (-2 * math.sqrt(2 * math.pi) * total * apart)
        if moved:
            gradient = sum(pairs.gradients(-(by_apart_squared * margins).sum(axis=0) / apart))
        else:
            gradient = sum(pairs.gradients(by_apart_squared[0]))
        for each, error, weights in zip(moved, self._errors, 2 * by_apart_squared, strict=False):
            sent, others = each.gradients(np.hstack([-weights.sum(axis=1, keepdims=True), weights]))
            gradient = gradient + sent * error.conj() + others
        gradient = gradient - scaled * (np.sum((scaled.conj() * gradient).real) / self._norm**2)
        value = math.log(total / (len(margins) * len(points))) - lowest**2 / 2
        scale = self._norm / math.sqrt(geometry.energies(points).sum())
        return value, gradient * scale, tails.sum(axis=0) / total

    def descend(self, points: np.ndarray, steps: int) -> tuple[float, np.ndarray]:
        """L-BFGS from `points`. Returns the value, and points with mean energy 1."""

        def flat(parts: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient, _ = self.evaluate(parts.view(complex).reshape(self._shape))
            return value, gradient.view(float).ravel()

        start = np.ascontiguousarray(points / math.sqrt(geometry.energies(points).mean()))
        options = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-8, "gtol": 1e-7}
        found = optimize.minimize(
            flat, start.view(float).ravel(), jac=True, method="L-BFGS-B", options=options
        )
        points = found.x.view(complex).reshape(self._shape)
        return self.value(points), points / math.sqrt(geometry.energies(points).mean())
