"""Channel vectors: drawn from a fading model, or replayed from a measurement."""

import math
from dataclasses import dataclass

import numpy as np

from .. import checks
from ..constellation import geometry
from ..detection.covariance import Correlation, covariance, line_of_sight
from ..mixer import phasors
from ..parts import ChannelDraw, finite


def complex_normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """CN(0, 1) values, complex64."""
    parts = rng.standard_normal((*shape, 2), np.float32)
    parts *= math.sqrt(0.5)
    return parts.view(np.complex64)[..., 0]


@dataclass(frozen=True, eq=False)
class Fading:
    """The law of h across the antennas, for the channel block, the link and the simulator alike.

    h = √(κ/(1 + κ))·a + √(1/(1 + κ))·R^½·w, where w ~ CN(0, I) holds or moves. Steady fading then
    scales h to ‖h‖² = M. Measured vectors, or a user's function, replace all that.

    Attributes:
        root, sight: the two terms' factors, (antennas, antennas) for rows w, and (antennas,).
        is_replayed: measured vectors come in their order, and not at random.
    """

    antennas: int
    is_steady: bool
    root: np.ndarray | None = None
    sight: np.ndarray | None = None
    channels: np.ndarray | ChannelDraw | None = None
    is_replayed: bool = False

    @classmethod
    def of(
        cls,
        antennas: int,
        fading: str,
        channels: np.ndarray | ChannelDraw | None = None,
        correlation: Correlation | None = None,
        rician_db: float | None = None,
    ) -> "Fading":
        is_steady = checks.choice("fading", fading, checks.FADINGS) == "steady"
        if correlation is None and rician_db is None:
            return cls(antennas, is_steady, channels=channels)
        if channels is not None:
            raise ValueError(
                "`channels` replaces the model; leave out `correlation` and `rician_db`"
            )
        factor = 0 if rician_db is None else 10 ** (rician_db / 10)
        values, vectors = np.linalg.eigh(
            covariance(0 if correlation is None else correlation, antennas)
        )
        root = (vectors * np.sqrt(values.clip(0) / (1 + factor))) @ vectors.conj().T
        sight = line_of_sight(correlation, antennas) * math.sqrt(factor / (1 + factor))
        return cls(antennas, is_steady, root.T.astype(np.complex64), sight.astype(np.complex64))

    @property
    def is_plain(self) -> bool:
        """Whether the antennas are independent and alike, as the theory has them."""
        return self.root is None and self.channels is None

    def covariance(self) -> np.ndarray:
        """E[h·hᴴ]; of a user's function, from its draws."""
        if self.channels is not None:
            h = (
                self.draw(np.random.default_rng(0), 1 << 15)
                if callable(self.channels)
                else self.channels
            )
            return h.T @ h.conj() / len(h)
        if self.root is None or self.sight is None:
            return np.eye(self.antennas, dtype=complex)
        return self.root.T @ self.root.conj() + np.outer(self.sight, self.sight.conj())

    def correlated(self, white: np.ndarray) -> np.ndarray:
        """From CN(0, I) vectors (…, antennas)."""
        return white if self.root is None else white @ self.root + self.sight

    def shaped(self, white: np.ndarray) -> np.ndarray:
        h = self.correlated(white)
        if self.is_steady:
            h = h * (math.sqrt(self.antennas) / np.linalg.norm(h, axis=-1, keepdims=True))
        return h

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """(count, antennas)."""
        if self.channels is None:
            return self.shaped(complex_normal(rng, count, self.antennas))
        if not callable(self.channels):
            return self.channels[rng.integers(len(self.channels), size=count)]
        if not count:
            return np.empty((0, self.antennas), np.complex64)
        shape: dict[str, int | None] = {"blocks": count, "antennas": self.antennas}
        return finite("the channel", self.channels, self.channels(rng, count, self.antennas), shape)

    def powers(self, rng: np.random.Generator, count: int) -> float | np.ndarray | None:
        """‖h‖², as `GramDraws` takes it."""
        if self.channels is None and (self.is_steady or self.root is None):
            return self.antennas if self.is_steady else None
        return geometry.energies(self.draw(rng, count))


class BlockFading:
    """A channel vector that is replaced every `hold` samples (0: never)."""

    def __init__(self, model: Fading, hold: int, rng: np.random.Generator) -> None:
        self._model, self._hold, self._rng = model, hold, rng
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
        if self._model.is_replayed and isinstance(vectors := self._model.channels, np.ndarray):
            return vectors[np.arange(first, self._drawn) % len(vectors)]
        return self._model.draw(self._rng, count)


class DopplerFading:
    """White vectors that move with Clarke's spectrum, as a sum of plane waves at each antenna.

    `doppler` is the largest shift, in cycles per sample.
    """

    _WAVES = 24

    def __init__(self, antennas: int, doppler: float, rng: np.random.Generator) -> None:
        self._shape, self._rng, self._doppler = (antennas, self._WAVES), rng, 0.0
        self.replace()
        self.set_doppler(doppler)

    def replace(self) -> None:
        """New waves, which owe nothing to the last."""
        self._bearings = (np.arange(self._WAVES) + self._rng.random(self._shape)) / self._WAVES
        self._phases, self._position = self._rng.random(self._shape), 0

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
