"""The detector for a known gain and noise."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, kernels
from ..constellation.value import Constellation, with_table
from ..kernels.arguments import ChannelState
from ..kernels.twins.search import llrs_of
from .beams import Beams
from .covariance import checked as checked_covariance
from .search import Search, search_for

# Bounds the working memory, and keeps the Gram terms in cache until they are searched.
_BLOCKS_AT_ONCE = 1 << 14
_COPIED_SAMPLES_AT_ONCE = 1 << 16


class Detector:
    """Maximum-likelihood detection of Y = h·sᵀ + N, with no estimate of h.

    Levels × directions are searched direction first, then level, which is exact. Other sets get an
    exact search that prunes. Those with no table get a demapper that is close to ML, whose time is
    linear in K. A block that holds NaN or infinity gives label 0 and soft bits of 0.

    Args:
        constellation: what was sent.
        noise_var: σ² (N0), the noise power in one complex sample of one antenna.
        gain: g, the power gain to one antenna.
        fading: "rayleigh" for h ~ CN(0, g·I), "steady" for ‖h‖² = M·g, or None for the
            constellation's own.
        backend: "auto", "native" (the C++ core) or "numpy".
        search: "ml", or "greedy" for Cube-Split's decoder, whose time is independent of the number
            of directions. Soft bits always come from the full search.
        covariance: R = E[h·hᴴ]/g, (antennas, antennas), for Rayleigh fading on correlated antennas.
    """

    def __init__(
        self,
        constellation: Constellation,
        noise_var: float,
        gain: float = 1.0,
        fading: str | None = None,
        backend: str = "auto",
        search: str = "ml",
        *,
        covariance: ArrayLike | None = None,
    ) -> None:
        self._noise_var = checks.power("noise_var", noise_var)
        self._gain = checks.power("gain", gain)
        self._search = search_for(constellation, fading, backend, search)
        self._beams: Beams | None = None
        if covariance is not None:
            if fading == "steady" or search != "ml":
                raise ValueError("a covariance is for Rayleigh fading, and the search 'ml'")
            with_table(constellation, "a `covariance`")
            matrix = self._gain * checked_covariance("covariance", covariance)
            self._beams = Beams(Search(constellation, fading, backend), matrix, self._noise_var)

    @property
    def backend(self) -> str:
        """The back end in use: "native" or "numpy"."""
        return kernels.name_of(self._search.kernels)

    def detect(self, y: ArrayLike) -> np.ndarray:
        """The label of each block, (blocks,): int32, or over 31 bits Python's own numbers.

        Args:
            y: (antennas, blocks·K) complex, or (blocks, antennas, K).
        """
        samples, blocks, channel = self._checked(y)
        labels = np.empty(blocks, np.int32 if self._search.constellation.bits < 32 else object)
        for span, piece in self._pieces(samples):
            if self._beams:
                labels[span] = self._beams.scores(piece).argmax(axis=1)
            else:
                labels[span] = self._search.decide(self._search.gram(piece), channel)[0]
        return labels

    def llrs(self, y: ArrayLike) -> np.ndarray:
        """Max-log soft bits, (blocks, bits) float32, top bit first. Positive means 1."""
        samples, blocks, channel = self._checked(y)
        llrs = np.empty((blocks, self._search.constellation.bits), np.float32)
        for span, piece in self._pieces(samples):
            if self._beams:
                llrs[span] = llrs_of(self._beams.scores(piece))
            else:
                llrs[span] = self._search.soft_bits(self._search.gram(piece), channel)
        return llrs

    def log_likelihoods(self, y: ArrayLike) -> np.ndarray:
        """Of each point, (blocks, points), in nats: ln p(Y | s) − ln p(Y | noise alone)."""
        samples, blocks, channel = self._checked(y)
        count = len(with_table(self._search.constellation, "log_likelihoods").points)
        scores, search = np.empty((blocks, count)), self._search
        assert isinstance(search, Search)
        for span, piece in self._pieces(samples):
            scores[span] = (
                self._beams.scores(piece)
                if self._beams
                else search.scores(search.gram(piece), channel)
            )
        return scores

    def _checked(self, y: ArrayLike) -> tuple[np.ndarray, int, ChannelState]:
        samples = np.atleast_2d(np.asarray(y))
        block_len = self._search.constellation.block_len
        if samples.dtype.kind not in "iufc":
            raise ValueError(f"y must hold complex samples, not {samples.dtype}")
        if samples.ndim == 3 and samples.shape[2] == block_len:
            samples = samples.transpose(1, 0, 2).reshape(samples.shape[1], -1)
        if self._beams and len(samples) != self._beams.antennas:
            raise ValueError(f"y must have the covariance's {self._beams.antennas} antennas")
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
        step = self._beams.blocks_at_once if self._beams else step
        for first in range(0, samples.shape[1] // block_len, step):
            piece = samples[:, first * block_len : (first + step) * block_len]
            yield slice(first, first + step), np.asarray(piece, np.complex64)


def log_likelihoods(
    y: ArrayLike,
    constellation: Constellation,
    noise_var: float,
    covariance: ArrayLike | None = None,
) -> np.ndarray:
    """Our detector, in the form that `simulate` and `Receiver` take a user's own.

    From `y` (blocks, antennas, K) at a gain of 1, each point's log-likelihood (blocks, points).
    """
    return Detector(constellation, noise_var, covariance=covariance).log_likelihoods(y)
