"""What the kernels are told and what they give, in either back end."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

# (antennas, samples) as one array, or as one 1-D array an antenna.
Streams = np.ndarray | Sequence[np.ndarray]


def between(streams: Streams, first: int, end: int) -> Streams:
    """A matrix stays one, so that the kernels can read its vectors as they lie."""
    if isinstance(streams, np.ndarray):
        return streams[:, first:end]
    return [stream[first:end] for stream in streams]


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


class Hypotheses(NamedTuple):
    """Each block's gain and phase are taken to be one of these, in any pairing."""

    # (blocks, gains) each. A pair's log-prior is prior + concentration·(cos(phase) − 1).
    gains: np.ndarray
    priors: np.ndarray
    concentrations: np.ndarray
    # (blocks, phases) in radians, from 0 outwards.
    phases: np.ndarray
    # The C++ kernel goes no further to one side once that is this many nats less likely.
    give_up: float


class FrameBatch(NamedTuple):
    """Where some frames lie in (antennas, n), and how to filter them; see `filter_at`.

    Places count from the stream's start. A frame reads only its own span, from `lead` samples
    before its first antenna's timing to its end, so the rest of the batch cannot affect it.
    """

    # The place of the first of the n samples.
    origin: int
    # (frames, antennas), or (frames, 1): the first tap's place, plus `shift`.
    timings: ArrayLike
    shift: float
    lead: int
    # (frames,).
    ends: ArrayLike
    cfos: ArrayLike
    inverted: ArrayLike
    bank: np.ndarray
    step: float
    tone_frequencies: np.ndarray
    tone_amplitudes: np.ndarray
    # The place at which the tones have those amplitudes.
    tone_origin: float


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
