"""Channel vectors: drawn from a fading model, or replayed from a measurement."""

import math

import numpy as np

from .. import checks


def complex_normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """CN(0, 1) values, complex64."""
    parts = rng.standard_normal((*shape, 2), np.float32)
    parts *= math.sqrt(0.5)
    return parts.view(np.complex64)[..., 0]


def phasors(cycles: np.ndarray) -> np.ndarray:
    """exp(2πj·cycles), complex64. NumPy's float32 sine and cosine are far faster than its exp."""
    angles = (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * math.pi)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


class BlockFading:
    """A channel vector with mean power 1 per antenna, replaced every `hold` samples (0: never)."""

    def __init__(
        self,
        antennas: int,
        fading: str,
        hold: int,
        rng: np.random.Generator,
        measured: np.ndarray | None = None,
    ) -> None:
        self._antennas, self._hold, self._rng, self._measured = antennas, hold, rng, measured
        self._steady = checks.choice("fading", fading, checks.FADINGS) == "steady"
        self._drawn = self._position = 0
        self._last = self._draw(1)

    def take(self, count: int) -> np.ndarray:
        """The vectors of the next `count` samples: (count, antennas), or one row for all."""
        if not self._hold or not count:
            return self._last
        rows = (self._position + np.arange(count)) // self._hold - (self._drawn - 1)
        vectors = np.concatenate([self._last, self._draw(int(rows[-1]))])
        self._position += count
        self._last = vectors[-1:]
        return vectors[rows]

    def replace(self) -> None:
        self._position = self._drawn * self._hold
        self._last = self._draw(1)

    def _draw(self, count: int) -> np.ndarray:
        first, self._drawn = self._drawn, self._drawn + count
        if self._measured is not None:
            return self._measured[np.arange(first, self._drawn) % len(self._measured)]
        vectors = complex_normal(self._rng, count, self._antennas)
        if self._steady:
            vectors *= math.sqrt(self._antennas) / np.linalg.norm(vectors, axis=1, keepdims=True)
        return vectors


class DopplerFading:
    """Rayleigh fading with Clarke's spectrum, as a sum of plane waves at each antenna.

    `doppler` is the largest shift, in cycles per sample.
    """

    _WAVES = 24

    def __init__(self, antennas: int, doppler: float, rng: np.random.Generator) -> None:
        self._bearings = np.arange(self._WAVES) + rng.random((antennas, self._WAVES))
        self._bearings /= self._WAVES
        self._phases = rng.random(self._bearings.shape)
        self._doppler, self._position = 0.0, 0
        self.set_doppler(doppler)

    def set_doppler(self, doppler: float) -> None:
        """The waves go on from the phases that they have reached."""
        if doppler == self._doppler:
            return
        self._phases += self._position * self._doppler * np.cos(np.pi * self._bearings)
        self._doppler = doppler
        # Straight lines between 64 knots a cycle are within −58 dB of the waves.
        self._spacing = max(1, int(min(1 / (64 * doppler), 1 << 30)))
        self._position = 0

    def take(self, count: int) -> np.ndarray:
        """The vectors of the next `count` samples: (count, antennas)."""
        knots, within = np.divmod(self._position + np.arange(count + 1), self._spacing)
        times = np.arange(knots[0], knots[-1] + 2)[:, None] * self._spacing
        values = np.zeros((len(times), len(self._phases)), np.complex64)
        all_shifts = self._doppler * np.cos(np.pi * self._bearings)
        for shifts, phases in zip(all_shifts.T, self._phases.T, strict=True):
            values += phasors(times * shifts + phases)
        values /= math.sqrt(self._WAVES)
        self._position += count
        rows, shares = knots[:-1] - knots[0], (within[:-1] / self._spacing).astype(np.float32)
        return values[rows] + shares[:, None] * np.diff(values, axis=0)[rows]
