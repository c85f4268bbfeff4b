"""What the search kernels are told, in either back end."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# (antennas, samples) as one array, or as one 1-D array an antenna.
Streams = np.ndarray | Sequence[np.ndarray]


class Codebook(NamedTuple):
    # (directions, K²) float64. A row's dot product with a block's Gram terms is vᴴGv.
    weights: np.ndarray
    # If split, ‖s‖² by level label, and label = level·directions + direction.
    # Otherwise ‖s‖² by label, which is also the direction's row.
    energies: np.ndarray
    split: bool


class ChannelState(NamedTuple):
    steady: bool
    antennas: int
    noise_var: float
    # Power gain: one number, or (blocks,).
    gain: float | np.ndarray
    # Scores are too large for float32 to tell them apart.
    precise: bool
