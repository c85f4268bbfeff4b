"""The detector for a known gain and noise."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, kernels
from ..constellation.value import Constellation
from ..kernels.arguments import ChannelState
from .search import Search

# Bounds the working memory, and keeps the Gram terms in cache until they are searched.
_BLOCKS_AT_ONCE = 1 << 14
_COPIED_SAMPLES_AT_ONCE = 1 << 16


class Detector:
    """Maximum-likelihood detection of Y = h·sᵀ + N, with no estimate of h.

    Levels × directions are searched direction first, then level, which is exact. Other sets get an
    exact search that prunes. A block that holds NaN or infinity gives label 0 and soft bits of 0.

    Args:
        constellation: what was sent.
        noise_var: σ² (N0), the noise power in one complex sample of one antenna.
        gain: g, the power gain to one antenna.
        fading: "rayleigh" for h ~ CN(0, g·I), "steady" for ‖h‖² = M·g, or None for the
            constellation's own.
        backend: "auto", "native" (the C++ core) or "numpy".
        search: "ml", or "greedy" for Cube-Split's decoder, whose time is independent of the number
            of directions. Soft bits always come from the full search.
    """

    def __init__(
        self,
        constellation: Constellation,
        noise_var: float,
        gain: float = 1.0,
        fading: str | None = None,
        backend: str = "auto",
        search: str = "ml",
    ) -> None:
        self._noise_var = checks.power("noise_var", noise_var)
        self._gain = checks.power("gain", gain)
        self._search = Search(constellation, fading, backend, search)

    @property
    def backend(self) -> str:
        """The back end in use: "native" or "numpy"."""
        return kernels.name_of(self._search.kernels)

    def detect(self, y: ArrayLike) -> np.ndarray:
        """The label of each block, (blocks,) int32, from `y` (antennas, blocks·K) complex."""
        samples, blocks, channel = self._checked(y)
        labels = np.empty(blocks, np.int32)
        for span, terms in self._pieces(samples):
            labels[span] = self._search.decide(terms, channel)[0]
        return labels

    def llrs(self, y: ArrayLike) -> np.ndarray:
        """Max-log soft bits, (blocks, bits) float32, top bit first. Positive means 1."""
        samples, blocks, channel = self._checked(y)
        llrs = np.empty((blocks, self._search.constellation.bits), np.float32)
        for span, terms in self._pieces(samples):
            llrs[span] = self._search.soft_bits(terms, channel)
        return llrs

    def _checked(self, y: ArrayLike) -> tuple[np.ndarray, int, ChannelState]:
        samples = np.atleast_2d(np.asarray(y))
        block_len = self._search.constellation.block_len
        if samples.dtype.kind not in "iufc":
            raise ValueError(f"y must hold complex samples, not {samples.dtype}")
        if (
            samples.ndim != 2
            or samples.shape[1] % block_len
            or not 1 <= len(samples) <= checks.MAX_ANTENNAS
        ):
            raise ValueError(
                f"y must have the shape (antennas, blocks·{block_len}) with 1 to "
                f"{checks.MAX_ANTENNAS} antennas, not {samples.shape}"
            )
        channel = self._search.state(len(samples), self._noise_var, self._gain)
        return samples, samples.shape[1] // block_len, channel

    def _pieces(self, samples: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        block_len = self._search.constellation.block_len
        step = _BLOCKS_AT_ONCE
        if samples.dtype != np.complex64 or self.backend == "numpy":
            step = max(256, _COPIED_SAMPLES_AT_ONCE // (len(samples) * block_len))
        for first in range(0, samples.shape[1] // block_len, step):
            piece = samples[:, first * block_len : (first + step) * block_len]
            yield slice(first, first + step), self._search.gram(np.asarray(piece, np.complex64))
