"""Drawing a block's Gram terms directly, in time that is independent of the number of antennas.

With N's columns rotated so that the first lies along s, Y is one column of signal and noise and
K − 1 of noise alone. Bartlett's decomposition then gives G = L·Lᴴ from a few χ² and normal draws.
"""

import itertools

import numpy as np

from ..constellation import geometry


class GramDraws:
    """Gram terms of Y = h·sᵀ + N for the `points` (n, K), with a noise variance of 1."""

    def __init__(self, points: np.ndarray, antennas: int) -> None:
        self._antennas, self._block_len = antennas, points.shape[1]
        self._energies = geometry.energies(points)
        # Any unitary matrix whose first column is the direction will do: a reflection is cheap.
        directions = geometry.unit(points)
        directions = -directions * np.exp(-1j * np.angle(directions[:, :1]))
        mirrors = geometry.unit(np.eye(1, self._block_len) - directions) * np.sqrt(2)
        self._mirrors = np.ascontiguousarray(mirrors.T, np.complex64)

    def draw(
        self, rng: np.random.Generator, labels: np.ndarray, powers: float | np.ndarray | None
    ) -> np.ndarray:
        """(K², blocks) float32. `powers` is ‖h‖², all that matters of h; None for h ~ CN(0, I)."""
        energies, count = self._energies.take(labels), len(labels)
        if powers is None:
            return self._terms(
                rng, labels, rng.standard_gamma(self._antennas, count) * (1 + energies)
            )
        real = np.sqrt(powers * energies) + rng.standard_normal(count) * np.sqrt(0.5)
        return self._terms(rng, labels, real**2 + rng.standard_gamma(self._antennas - 0.5, count))

    def _terms(self, rng: np.random.Generator, labels: np.ndarray, along: np.ndarray) -> np.ndarray:
        block_len, count = self._block_len, len(labels)
        mirrors = self._mirrors.take(labels, axis=1)
        terms = np.zeros((block_len**2, count), np.float32)
        for rank in range(min(block_len, self._antennas)):
            column = np.zeros((block_len, count), np.complex64)
            column[rank] = np.sqrt(
                rng.standard_gamma(self._antennas - rank, count) if rank else along
            )
            below = rng.standard_normal((block_len - 1 - rank, 2 * count), np.float32)
            column[rank + 1 :] = (below * np.float32(np.sqrt(0.5))).view(np.complex64)
            column -= mirrors * (mirrors[rank:].conj() * column[rank:]).sum(axis=0)
            terms[:block_len] += column.real**2 + column.imag**2
            for place, (j, k) in enumerate(itertools.combinations(range(block_len), 2)):
                cross = column[j] * column[k].conj()
                terms[block_len + 2 * place] += cross.real
                terms[block_len + 2 * place + 1] += cross.imag
        return terms
