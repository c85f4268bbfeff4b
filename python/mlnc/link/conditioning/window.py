"""A stretch of the stream, and filters over it that take the interference out."""

import math
from types import ModuleType
from typing import NamedTuple

import numpy as np

from .. import pulse
from .interference import Interference


class Window(NamedTuple):
    """A stretch of the stream. It counts as zero outside."""

    # (antennas, n) complex64.
    samples: np.ndarray
    # The first sample's index in the whole stream.
    first: int
    kernels: ModuleType

    @property
    def end(self) -> int:
        return self.first + self.samples.shape[1]

    def between(self, first: float, end: float) -> "Window":
        """What it holds of these indices, with no copy."""
        start = max(math.floor(first) - self.first, 0)
        stop = max(math.ceil(end) - self.first, start)
        return Window(self.samples[:, start:stop], self.first + start, self.kernels)

    def filtered(
        self,
        bank: pulse.Bank,
        centres: np.ndarray,
        step: float,
        count: int,
        cfo: float,
        interference: Interference,
    ) -> np.ndarray:
        """A filter's output (antennas, count) at `centres` (antennas,) + i·`step` samples.

        The interference's tones are subtracted first, then a carrier frequency offset (CFO) of
        `cfo` radians per sample.
        """
        return self.kernels.filter_at(
            self.samples,
            bank.taps,
            centres - (self.first + bank.centre),
            step,
            count,
            cfo,
            interference.frequencies,
            interference.amplitudes_at(self.first),
        )
