"""The channel from one transmit antenna to many."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..files import AnyPath
from .fading import BlockFading, complex_normal, measured_vectors


class Channel:
    """Y = √g·(h·sᵀ + N), seeded. The output does not depend on how the input is cut into calls.

    Args:
        antennas: M, 1 to 4,096.
        snr_db: 1/(K·σ²) at each antenna, for symbols with the modulator's power of 1/K.
        block_len: K, the symbols over which h holds.
        fading: "rayleigh" draws h ~ CN(0, I); "steady" draws only its direction, with ‖h‖² = M.
        seed: the same seed gives the same fading and noise.
        gain: g, the receiver's power gain. It scales signal and noise alike.
        coherence_blocks: blocks for which each h holds; 0 for ever.
        channels: a .npy file or an array (snapshots, antennas) of channel vectors to replay in a
            loop, scaled to mean power 1. It replaces `fading`.
    """

    def __init__(
        self,
        antennas: int,
        snr_db: float,
        block_len: int = 2,
        fading: str = "rayleigh",
        seed: int = 0,
        *,
        gain: float = 1.0,
        coherence_blocks: int = 1,
        channels: AnyPath | ArrayLike | None = None,
    ) -> None:
        self.antennas = checks.antennas(antennas)
        block_len = checks.integer("block_len", block_len, 1, checks.MAX_BLOCK_LEN)
        self._symbol_energy = 1 / block_len
        hold = block_len * checks.integer("coherence_blocks", coherence_blocks, 0, 2**40)
        fading_rng, self._noise_rng = (
            np.random.default_rng([checks.seed(seed), stream]) for stream in range(2)
        )
        measured = None if channels is None else measured_vectors(channels, self.antennas)
        self._fading = BlockFading(self.antennas, fading, hold, fading_rng, measured)
        self.set_snr_db(snr_db)
        self.set_gain(gain)

    def set_snr_db(self, snr_db: float) -> None:
        snr_db = checks.number("snr_db", snr_db, -100, 200)
        self._noise_scale = math.sqrt(self._symbol_energy * 10 ** (-snr_db / 10))

    def set_gain(self, gain: float) -> None:
        self._scale = math.sqrt(checks.power("gain", gain))

    def process(self, samples: np.ndarray) -> np.ndarray:
        """(n,) complex in, (antennas, n) complex64 out."""
        received = complex_normal(self._noise_rng, len(samples), self.antennas)
        received *= self._noise_scale
        with np.errstate(invalid="ignore", over="ignore"):
            received += self._fading.take(len(samples)) * samples.astype(np.complex64)[:, None]
            received *= self._scale
        return received.T
