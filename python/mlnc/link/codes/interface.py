"""What a channel code offers, and what it is given."""

import abc
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...constellation.labels import labels_from_bits
from ...constellation.partition import SetPartition
from ...constellation.rule import Rule
from ...detection.rule_search import Posteriors, RuleSearch
from ...detection.search import AnySearch, Search, free_form_in_order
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

    @property
    def rule(self) -> Rule | None: ...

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
        """The kernel `likelihood_tree` of some blocks, with the labels in its partition's order.

        For a rule it is of some fields, counted through all the blocks.
        """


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


class Fields(NamedTuple):
    """`Evidence` for a constellation with no table."""

    constellation: Labelling
    kernels: ModuleType
    rule: Rule
    posteriors: Posteriors
    decided: np.ndarray

    def labels(self) -> np.ndarray:
        return self.decided

    def llrs(self) -> np.ndarray:
        return self.posteriors.llrs(self.rule)

    def tree(self, order: np.ndarray, span: slice) -> tuple[np.ndarray, np.ndarray]:
        _, tree, best = self.posteriors
        return tree.reshape(best.size, -1)[span], best.ravel()[span]


def demapped(
    search: AnySearch, terms: Sequence[np.ndarray], states: Sequence[ChannelState]
) -> list[Evidence]:
    """Of payloads of one length. Long blocks are demapped at once, and all together."""
    if not isinstance(search, RuleSearch):
        return [Demapper(search, *each) for each in zip(terms, states, strict=True)]
    whole, count = search.posteriors(terms, states), terms[0].shape[1]
    labels, own = (
        search.rule.labels_of(whole.best),
        (search.constellation, search.kernels, search.rule),
    )
    spans = (slice(first, first + count) for first in range(0, len(labels), count))
    return [Fields(*own, Posteriors(*(each[n] for each in whole)), labels[n]) for n in spans]


def rounded_up(bits: int, block_bits: int, rule: Rule | None) -> int:
    """To what whole blocks hold; or for a rule, whole symbols."""
    return rule.bits_in(rule.symbols_for(bits)) if rule else bits + -bits % block_bits


def as_labels(bits: np.ndarray, constellation: Labelling) -> np.ndarray:
    """The bits that a shorter last block lacks are zeros."""
    if missing := -len(bits) % constellation.bits:
        bits = np.concatenate([bits, np.zeros(missing, bits.dtype)])
    return labels_from_bits(bits, constellation.bits)


def hard_labels(blocks: Evidence, llrs: np.ndarray) -> np.ndarray:
    """The signs of max-log LLRs are the decisions, which saves a second search."""
    return (
        blocks.labels() if blocks.constellation.rule else labels_from_bits(llrs > 0, llrs.shape[1])
    )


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


class Invertible(abc.ABC):
    """A `Code` whose bytes follow from right labels, for far less work than decoding takes."""

    @abc.abstractmethod
    def inverted(self, labels: np.ndarray, size: int, search: Search) -> np.ndarray:
        """Bytes (frames, ≥ size) from hard decisions (frames, blocks)."""


class Code(Protocol):
    """Maps bytes to a constellation's labels and back. The bytes are scrambled and hold a CRC."""

    def coded_bits(self, size: int, constellation: Labelling) -> int:
        """The labels' bits that `size` bytes take, `rounded_up`."""

    def encode(self, data: np.ndarray, constellation: Labelling) -> np.ndarray:
        """Labels (blocks,) for bytes (size,) uint8."""

    def decode(self, blocks: Evidence, size: int, check: Check) -> tuple[np.ndarray, np.ndarray]:
        """The likeliest bytes (size,) uint8, and the labels as decided before any decoding."""
