"""Channel vectors: drawn from a fading model, or replayed from a measurement."""

import math
import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..files import AnyPath

MAX_MEASURED_VALUES = 1 << 27


def complex_normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """CN(0, 1) values, complex64."""
    parts = rng.standard_normal((*shape, 2), np.float32)
    parts *= math.sqrt(0.5)
    return parts.view(np.complex64)[..., 0]


def phasors(turns: np.ndarray) -> np.ndarray:
    """exp(2πj·turns), complex64. NumPy's float32 sine and cosine are far faster than its exp."""
    angles = (turns - np.rint(turns)).astype(np.float32) * np.float32(2 * math.pi)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def measured_vectors(source: AnyPath | ArrayLike, antennas: int | None = None) -> np.ndarray:
    """Channel vectors (snapshots, antennas) with mean power 1, from a .npy file or an array.

    With fewer `antennas` than the measurement has, its first columns are used.
    """
    name = "the channel array"
    if isinstance(source, str | os.PathLike):
        name = str(source)
        try:
            source = np.lib.format.open_memmap(Path(name).expanduser(), mode="r")
        except (ValueError, EOFError) as error:
            raise ValueError(
                f"{name} is not a whole .npy array; use numpy.save ({error})"
            ) from None
    table = np.asarray(source)
    if table.ndim != 2 or table.dtype.kind != "c" or table.size == 0:
        raise ValueError(
            f"{name} must be complex with the shape (snapshots, antennas), "
            f"not {table.dtype} {table.shape}"
        )
    if (antennas or 0) > table.shape[1]:
        raise ValueError(f"{name} has {table.shape[1]} antennas (columns); ask for at most that")
    table = table[:, : checks.antennas(antennas or table.shape[1])]
    if table.size > MAX_MEASURED_VALUES:
        raise ValueError(f"{name} has over {MAX_MEASURED_VALUES} values; use fewer snapshots")
    largest = np.abs(table).max()
    if not 0 < largest < math.inf:
        raise ValueError(f"{name} holds NaN or infinity, or only zeros; remove those rows")
    scaled = (table / largest).astype(np.complex64)
    return scaled / math.sqrt(np.mean(np.abs(scaled) ** 2, dtype=float))


class BlockFading:
    """A channel vector with mean power 1 an antenna, replaced every `hold` samples (0: never)."""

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

    `doppler` is the largest shift, in cycles a sample.
    """

    _WAVES = 24

    def __init__(self, antennas: int, doppler: float, rng: np.random.Generator) -> None:
        bearings = (np.arange(self._WAVES) + rng.random((antennas, self._WAVES))) / self._WAVES
        self._shifts = doppler * np.cos(np.pi * bearings)
        self._phases = rng.random(bearings.shape)
        # Straight lines between 64 knots a cycle are within −58 dB of the waves.
        self._spacing = max(1, int(min(1 / (64 * doppler), 1 << 30)))
        self._position = 0

    def take(self, count: int) -> np.ndarray:
        """The vectors of the next `count` samples: (count, antennas)."""
        knots, within = np.divmod(self._position + np.arange(count + 1), self._spacing)
        times = np.arange(knots[0], knots[-1] + 2)[:, None] * self._spacing
        values = np.zeros((len(times), len(self._shifts)), np.complex64)
        for shifts, phases in zip(self._shifts.T, self._phases.T, strict=True):
            values += phasors(times * shifts + phases)
        values /= math.sqrt(self._WAVES)
        self._position += count
        rows, shares = knots[:-1] - knots[0], (within[:-1] / self._spacing).astype(np.float32)
        return values[rows] + shares[:, None] * np.diff(values, axis=0)[rows]
