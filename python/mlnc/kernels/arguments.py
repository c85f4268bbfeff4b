"""What the kernels are told and what they give, in either back end."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# (antennas, samples) as one array, or as one 1-D array an antenna.
Streams = np.ndarray | Sequence[np.ndarray]


class Grid(NamedTuple):
    # (2, side, side) int32: a cell's only direction, or −1 − its row in `candidates`.
    cells: np.ndarray
    # (rows, n) int32 directions, rising. A row that starts with −1 stands for all of them.
    candidates: np.ndarray


class Codebook(NamedTuple):
    # (directions, K²) float64. A row's dot product with a block's Gram terms is vᴴGv.
    weights: np.ndarray
    # If split, ‖s‖² by level label, and label = level·directions + direction.
    # Otherwise ‖s‖² by label, which is also the direction's row.
    energies: np.ndarray
    split: bool
    # For a split set with K=2. It only speeds the C++ search up, and the NumPy twin ignores it.
    grid: Grid | None = None


class ChannelState(NamedTuple):
    steady: bool
    antennas: int
    noise_var: float
    # Power gain: one number, or (blocks,).
    gain: float | np.ndarray
    # Scores are too large for float32 to tell them apart.
    precise: bool


class AntennaWeights(NamedTuple):
    """How to weigh the antennas, and the equal antennas that the weighted ones amount to."""

    # (antennas, 1) real factors.
    scales: np.ndarray
    antennas: int
    noise_var: float
    # Signal power in one symbol.
    power: float
    # (antennas,) what each real antenna has in one symbol, before it is weighed.
    antenna_snr: np.ndarray
    antenna_noise: np.ndarray

    @property
    def snr(self) -> float:
        """Es/N0 summed over the antennas, linear."""
        return self.antennas * self.power / self.noise_var
