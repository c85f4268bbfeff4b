"""What a live display shows of received blocks, as plain arrays."""

import math

import numpy as np

from ..constellation import geometry
from ..constellation.value import Constellation
from ..kernels.arguments import Codebook
from .search import Search

_THRESHOLD_STEPS = 2000
_MOST_SCORES = 1 << 22


class Snapshot:
    """Gram terms (K², blocks) seen against their constellation.

    Attributes:
        amplitudes: (blocks,) each block's apparent ‖s‖.
        span: an amplitude a little above the largest point's.
        thresholds: the apparent amplitudes at which the level changes; none for a set that is not
            levels × directions.
    """

    def __init__(
        self, search: Search, terms: np.ndarray, antennas: int, noise_var: float, gain: float
    ) -> None:
        self._search = search
        self._terms = terms[:, np.isfinite(terms).all(axis=0)]
        state = search.state(antennas, noise_var, gain)
        projections = search.decide(self._terms, state)[1]
        self.amplitudes = np.sqrt(np.maximum(projections / antennas - noise_var, 0) / gain)
        self.span = 1.35 * math.sqrt(search.label_energies.max())
        self.thresholds = np.empty(0)
        if search.codebook.split:
            grid = np.linspace(0, self.span, _THRESHOLD_STEPS)
            levels_alone = Codebook(np.ones((1, 1)), search.codebook.energies, True)
            probes = antennas * (noise_var + gain * grid[None] ** 2)
            levels = search.kernels.decide(probes, levels_alone, state)[0]
            self.thresholds = grid[1:][np.diff(levels) != 0]

    def bloch_vectors(self) -> np.ndarray:
        """For K=2, the received directions on the unit sphere: (blocks, 3)."""
        return geometry.bloch_vectors(self._terms.astype(float))

    def codebook_distances(self) -> np.ndarray:
        """Chordal distances from received directions to the nearest two of the set: (n, 2)."""
        weights = self._search.codebook.weights
        terms = self._terms[:, : _MOST_SCORES // len(weights)]
        dominant = np.linalg.eigh(geometry.gram_matrices(terms))[1][:, :, -1]
        apart = 1 - geometry.outer_terms(dominant, 1) @ weights.T
        apart = np.pad(apart, ((0, 0), (0, 1)), constant_values=1)
        return np.sqrt(np.partition(apart, 1, axis=1)[:, :2].clip(0))


def codebook_bloch_vectors(constellation: Constellation) -> np.ndarray:
    """For K=2, the set's directions on the unit sphere: (directions, 3)."""
    directions = constellation.directions
    rows = constellation.points if directions is None else directions
    return geometry.bloch_vectors(geometry.outer_terms(rows, 1).T)


def flattened(vectors: np.ndarray) -> np.ndarray:
    """Map the sphere (n, 3), keeping areas, to unit discs at x = −1.1 (north) and 1.1: (n, 2)."""
    x, y, z = vectors.T
    shrink = 1 / np.sqrt(1 + np.abs(z))
    return np.column_stack([np.where(z >= 0, x * shrink - 1.1, 1.1 - x * shrink), y * shrink])
