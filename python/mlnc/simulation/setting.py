"""What a simulated scheme is up against: antennas, SNR, packet size and the channel's motion."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..mixer import phasors
from ..parts import ChannelDraw
from .fading import DopplerFading, Fading, complex_normal

# Beyond this many waves, the few of random phase in `DopplerFading` cost less.
_MOST_WAVES = 512


@dataclass(frozen=True)
class Setting:
    antennas: int
    snr_db: float
    fading: str
    packet_size: int
    # Measured vectors (snapshots, antennas) with mean power 1, in place of the fading model.
    channels: np.ndarray | ChannelDraw | None
    # Fields of `Impairments`.
    impairments: dict[str, Any]

    @functools.cached_property
    def model(self) -> Fading:
        correlation, rician_db = (
            self.impairments.get(name) for name in ("correlation", "rician_db")
        )
        return Fading.of(self.antennas, self.fading, self.channels, correlation, rician_db)

    @property
    def moves(self) -> bool:
        return any(self.impairments.get(name) for name in ("doppler", "phase_noise"))

    def label_count(self, bits: int) -> int:
        return -(-8 * self.packet_size // bits)

    def frames(self, rng: np.random.Generator, count: int, length: int) -> np.ndarray:
        """h (count, length, antennas) for frames that each start with a channel of their own."""
        if doppler := self.impairments.get("doppler"):
            paths = _clarke_fading(rng, length, count * self.antennas, doppler)
            h = self.model.shaped(paths.reshape(length, count, -1).transpose(1, 0, 2))
        else:
            h = self.model.draw(rng, count)[:, None]
        if walk := self.impairments.get("phase_noise"):
            steps = rng.standard_normal((count, length, self.antennas), np.float32)
            h = h * phasors(steps.cumsum(axis=1) * (walk / (2 * math.pi)))
        return h

    @property
    def motion(self) -> "Motion":
        doppler, walk = (self.impairments.get(name, 0.0) for name in ("doppler", "phase_noise"))
        return Motion(doppler, walk, self.antennas if self.fading == "steady" else 0)


@dataclass(frozen=True)
class Motion:
    """The statistics of one antenna's channel in time."""

    # In symbol rates, and in radians per symbol.
    doppler: float
    phase_noise: float
    # The antennas whose total power is held constant, or 0.
    steady_antennas: int

    def autocorrelation(self, count: int) -> np.ndarray:
        """At lags of 0 to count − 1 symbols: Clarke's, times that of a random walk in phase."""
        lags, antennas = np.arange(count), self.steady_antennas
        correlation = special.j0(2 * np.pi * self.doppler * lags)
        # Holding the power widens the spectrum, by a share that falls as 1/antennas.
        if 0 < antennas <= 64:
            # E[aᴴb/(‖a‖‖b‖)] for Gaussian vectors is ρ·₂F₁(½, ½; M + 1; ρ²), scaled to 1 at ρ = 1.
            widening = special.hyp2f1(0.5, 0.5, antennas + 1, correlation**2)
            correlation = correlation * widening / widening[0]
        return correlation * np.exp(-(self.phase_noise**2) * lags / 2)


def _clarke_fading(rng: np.random.Generator, length: int, paths: int, doppler: float) -> np.ndarray:
    """(length, paths): waves of Gaussian size, from the bearings of Gauss–Chebyshev quadrature.

    Their autocorrelation is J₀ at every lag x = 2π·doppler·length up to nearly twice their number.
    """
    waves = math.ceil(3.6 * doppler * length) + 6
    if waves > _MOST_WAVES:
        return DopplerFading(paths, doppler, rng).take(length)
    shifts = doppler * np.cos(np.pi * (np.arange(waves) + 0.5) / waves)
    sizes = complex_normal(rng, waves, paths) / math.sqrt(waves)
    return phasors(np.arange(length)[:, None] * shifts) @ sizes


def in_batches(blocks: int, most: int) -> list[int]:
    most = max(1, most)
    return [min(most, blocks - first) for first in range(0, blocks, most)]
