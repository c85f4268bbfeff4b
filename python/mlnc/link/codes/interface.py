"""What a channel code offers, and what it is given."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ...constellation.value import Constellation
from ...detection.search import Search
from ...kernels.arguments import ChannelState

# Tells whether decoded bytes, uint8, pass the frame's CRC.
Check = Callable[[np.ndarray], bool]


class Demapper(NamedTuple):
    """One payload's received blocks, for a decoder to question as often as it likes."""

    search: Search
    # Gram terms (K², blocks).
    terms: np.ndarray
    channel: ChannelState

    def labels(self) -> np.ndarray:
        """Hard decisions, (blocks,)."""
        return self.search.decide(self.terms, self.channel)[0]

    def llrs(self) -> np.ndarray:
        """Max-log LLRs (blocks, bits), top bit first. Positive means 1."""
        return self.search.soft_bits(self.terms, self.channel)


class Code(Protocol):
    """Maps bytes to a constellation's labels and back. The bytes are scrambled and hold a CRC."""

    def block_count(self, size: int, constellation: Constellation) -> int:
        """The blocks that `size` bytes take."""

    def encode(self, data: np.ndarray, constellation: Constellation) -> np.ndarray:
        """Labels (blocks,) for bytes (size,) uint8."""

    def decode(self, blocks: Demapper, size: int, check: Check) -> tuple[np.ndarray, np.ndarray]:
        """The likeliest bytes (size,) uint8, and the labels as decided before any decoding."""
