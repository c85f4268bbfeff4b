"""What a channel code offers, and what it is given."""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...constellation.partition import SetPartition
from ...detection.search import Search, free_form_in_order
from ...kernels import twins
from ...kernels.arguments import ChannelState
from ...kernels.twins.search import llrs_of, tree_of

# Tells whether decoded bytes, uint8, pass the frame's CRC.
Check = Callable[[np.ndarray], bool]


class Labelling(Protocol):
    """All that a code asks of a constellation."""

    @property
    def bits(self) -> int: ...

    @property
    def fingerprint(self) -> str: ...

    @property
    def partition(self) -> SetPartition | None: ...

    def __hash__(self) -> int: ...


class Evidence(Protocol):
    """One payload's received blocks, for a decoder to question as often as it likes."""

    @property
    def constellation(self) -> Labelling: ...

    @property
    def kernels(self) -> ModuleType: ...

    def labels(self) -> np.ndarray:
        """Hard decisions, (blocks,)."""

    def llrs(self) -> np.ndarray:
        """Max-log LLRs (blocks, bits), top bit first. Positive means 1."""

    def tree(self, order: np.ndarray, span: slice) -> tuple[np.ndarray, np.ndarray]:
        """The kernel `likelihood_tree` of some blocks, with the labels in its partition's order."""


class Demapper(NamedTuple):
    """`Evidence` from Gram terms (K², blocks)."""

    search: Search
    terms: np.ndarray
    channel: ChannelState

    @property
    def constellation(self) -> Labelling:
        return self.search.constellation

    @property
    def kernels(self) -> ModuleType:
        return self.search.kernels

    def labels(self) -> np.ndarray:
        return self.search.decide(self.terms, self.channel)[0]

    def llrs(self) -> np.ndarray:
        return self.search.soft_bits(self.terms, self.channel)

    def tree(self, order: np.ndarray, span: slice) -> tuple[np.ndarray, np.ndarray]:
        channel, (codebook, tables) = (
            self.channel,
            free_form_in_order(self.search.constellation, order),
        )
        if isinstance(channel.gain, np.ndarray) and channel.gain.size > 1:
            channel = channel._replace(gain=channel.gain[span])
        # The C++ kernel takes whole groups of points.
        kernels: Any = twins if tables.groups is None else self.search.kernels
        return kernels.likelihood_tree(self.terms[:, span], codebook, channel, tables)


class Scored(NamedTuple):
    """`Evidence` from each label's log-likelihood (blocks, points)."""

    constellation: Labelling
    kernels: ModuleType
    scores: np.ndarray

    def labels(self) -> np.ndarray:
        return self.scores.argmax(axis=1).astype(np.int32)

    def llrs(self) -> np.ndarray:
        return llrs_of(self.scores)

    def tree(self, order: np.ndarray, span: slice) -> tuple[np.ndarray, np.ndarray]:
        return tree_of(self.scores[span].take(order, axis=1))


class Code(Protocol):
    """Maps bytes to a constellation's labels and back. The bytes are scrambled and hold a CRC."""

    def block_count(self, size: int, constellation: Labelling) -> int:
        """The blocks that `size` bytes take."""

    def encode(self, data: np.ndarray, constellation: Labelling) -> np.ndarray:
        """Labels (blocks,) for bytes (size,) uint8."""

    def decode(self, blocks: Evidence, size: int, check: Check) -> tuple[np.ndarray, np.ndarray]:
        """The likeliest bytes (size,) uint8, and the labels as decided before any decoding."""
