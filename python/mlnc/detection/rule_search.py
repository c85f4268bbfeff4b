"""Demapping a constellation that has no table, in a time that is linear in K.

The Gram matrix's dominant eigenvector is one noisy copy of the block, with an unknown phase and
perhaps gain. Given those, every axis is independent, so the likelihood is summed over a grid of
them. No channel is estimated, and nothing is taken from another block.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .. import checks, kernels
from ..constellation import geometry
from ..constellation.labels import packed
from ..constellation.rule import REFERENCE_QAM, Rule
from ..constellation.value import Constellation
from ..kernels.arguments import ChannelState, Streams
from ..kernels.likelihood import log_likelihood
from ..kernels.twins.search import tree_of
from .hypotheses import Heard, hypotheses_for

_BLOCKS_AT_ONCE = 1024
# Nakagami's m for a gain that has been estimated block by block: good to 12% in amplitude.
_TRACKED_SHAPE = 16.0
# Measured: nanoseconds for a symbol and one point of its axis. Rayleigh fading tries more gains.
_POINT_OPERATIONS, _GAINS_TRIED = 20, 13

# Each block's label, and vᴴGv for its direction.
Decided = tuple[np.ndarray, np.ndarray]


class Posteriors(NamedTuple):
    """What some blocks tell of each field's index."""

    # (blocks, indices, fields); its `likelihood_tree` (blocks, fields, 2·indices); the likeliest.
    shares: np.ndarray
    tree: np.ndarray
    best: np.ndarray

    def llrs(self, rule: Rule) -> np.ndarray:
        """(blocks, bits) float32, positive for 1, within ±30."""
        fields, values = rule.bit_table
        shares = self.shares[:, :, fields]
        ones, zeros = (
            np.einsum("bpn,np->bn", shares, each, dtype="f") for each in (values, 1 - values)
        )
        return np.log(ones + np.float32(1e-13)) - np.log(zeros + np.float32(1e-13))


class RuleSearch:
    """As `Search`. Its terms are those of the kernel `dominant_terms`."""

    def __init__(self, constellation: Constellation, fading: str | None, backend: str) -> None:
        assert constellation.rule
        self.constellation, self.rule = constellation, constellation.rule
        fading = constellation.fading if fading is None else fading
        self.steady = checks.choice("fading", fading, checks.FADINGS) == "steady"
        self.kernels, self.term_count = kernels.select(backend), 3 * self.rule.block_len + 1
        self._positions = self.rule.positions.astype(np.float32)

    def for_stream(self) -> "RuleSearch":
        return self

    def gram(self, streams: Streams) -> np.ndarray:
        return self.kernels.dominant_terms(streams, self.rule.block_len)

    def payload_terms(self, symbols: np.ndarray) -> np.ndarray:
        blocks = np.ascontiguousarray(geometry.in_blocks(symbols, self.rule.block_len))
        return self.gram(blocks.reshape(len(blocks), -1))

    def varying(self, terms: np.ndarray) -> np.ndarray:
        symbols = self.data_symbols(terms)
        return np.array([symbols.real, symbols.imag])

    def data_symbols(self, terms: np.ndarray) -> np.ndarray:
        """(n,): all but the references, in phase with those."""
        symbols = self.streams_in(terms)[:, 1:]
        return symbols[symbols != 0]

    def block_operations(self, per_point: float) -> float:
        gains = 1 if self.steady else _GAINS_TRIED
        return (_POINT_OPERATIONS << self.rule.depth) * self.rule.block_len * gains

    def block_ratios(
        self, terms: np.ndarray, decided: Decided, signal: float, noise: float
    ) -> np.ndarray:
        block_len, (labels, projections) = self.rule.block_len, decided
        totals = terms[:block_len].sum(axis=0)
        expected = signal * geometry.energies(self.constellation.blocks_of(labels))
        with np.errstate(all="ignore"):
            power = totals / (expected + block_len * noise)
            return np.array([power, (totals - projections) / ((block_len - 1) * noise)], "f")

    def coherent_terms(self, stream: np.ndarray) -> np.ndarray:
        """For one stream (n,) whose blocks are known to have no phase of their own."""
        z = geometry.in_blocks(stream, self.rule.block_len).T
        return np.vstack([np.abs(z) ** 2, z.real, z.imag, np.ones(z.shape[1])]).astype(np.float32)

    def summed(self, parts: np.ndarray) -> np.ndarray:
        """The terms of all the antennas, from those of some each (parts, terms, blocks)."""
        terms = self.gram(np.array([self.streams_in(each).ravel() for each in parts], np.complex64))
        terms[: self.rule.block_len] = parts[:, : self.rule.block_len].sum(axis=0)
        return terms

    def streams_in(self, terms: np.ndarray) -> np.ndarray:
        """(blocks, K): each block's one copy, in phase with its reference."""
        real, imaginary = terms[self.rule.block_len : -1].reshape(2, self.rule.block_len, -1)
        z = np.empty(real.shape[::-1], complex)
        z.real, z.imag = real.T, imaginary.T
        return z

    def state(self, antennas: int, noise_var: float, gain: float | np.ndarray) -> ChannelState:
        return ChannelState(self.steady, antennas, noise_var, gain, False)

    def pack(self, labels: np.ndarray, bits: int) -> np.ndarray:
        return packed(labels, bits)

    def decide(self, terms: np.ndarray, channel: ChannelState) -> Decided:
        """Each block's label, from each field's likeliest index; and vᴴGv for its direction."""
        best = np.concatenate([each.best for each in self._in_pieces(terms, channel)])
        return self.rule.labels_of(best), self._projections(terms, best)

    def soft_bits(self, terms: np.ndarray, channel: ChannelState) -> np.ndarray:
        return np.concatenate([each.llrs(self.rule) for each in self._in_pieces(terms, channel)])

    def residual_peaks(self, terms: np.ndarray, labels: np.ndarray, window: int) -> np.ndarray:
        """As the kernel of that name."""
        block_len = self.rule.block_len
        with np.errstate(invalid="ignore", over="ignore"):
            totals, z = terms[:, :block_len].sum(axis=1), terms[:, block_len:-1]
            left = (totals - np.einsum("ftb,ftb->fb", z, z)) * (1 - 1 / block_len)
            # What lies off the eigenvector will do, unless there is only one stream.
            for frame in np.flatnonzero((left < 1e-5 * totals).all(axis=1)):
                indices = self.rule.indices_of(labels[frame])
                left[frame] = totals[frame] - self._projections(terms[frame], indices)
            sums = np.hstack([np.zeros((len(left), 1)), left.cumsum(axis=1)])
            means = (sums[:, window:] - sums[:, :-window]) / window
        return np.column_stack([means.max(axis=1), means[:, -1]])

    def posteriors(self, terms: Sequence[np.ndarray], states: Sequence[ChannelState]) -> Posteriors:
        """Of several runs of as many blocks each, in turn. A block with NaN tells nothing."""
        rule, joined, count = self.rule, np.hstack(list(terms)), terms[0].shape[1]
        joined[:, ~np.isfinite(joined).all(axis=0)] = 0
        antennas, noise_var = np.array([each[1:3] for each in states], float).repeat(count, 0).T
        gains = [each.gain for each in states]
        is_tracked = isinstance(gains[0], np.ndarray)
        power = antennas * (np.concatenate(gains) if is_tracked else np.repeat(gains, count))  # type: ignore[arg-type]
        lengths = self.lengths(joined)
        energy = power * np.maximum(lengths, 1) / rule.block_len
        # The other antennas' noise has turned the eigenvector a little.
        spread = noise_var * (1 + (antennas - 1) * noise_var / energy)
        shape = np.full(len(power), _TRACKED_SHAPE) if is_tracked else None
        shape = shape if states[0].steady else antennas
        heard = Heard(self.streams_in(joined), lengths, spread, power, shape, joined[-1].any())
        symbols, hypotheses = hypotheses_for(rule, heard)
        *axes, of_gains = self.kernels.axis_posteriors(
            symbols, np.maximum(lengths - 1, 0), self._positions, hypotheses
        )
        if not rule.level_bits:
            return Posteriors(*axes)
        if rule.family == REFERENCE_QAM:
            scores = np.log(of_gains.reshape(len(power), -1, len(rule.levels)).sum(axis=1) + 1e-30)
        else:
            excess = np.maximum(geometry.energies(heard.z) - (lengths - 1) * spread, 0) / noise_var
            received = (energy / antennas / noise_var)[:, None] * rule.amplitudes**2
            runs = zip(
                states, *(np.split(each, len(states)) for each in (excess, received)), strict=True
            )
            scores = np.concatenate(
                [
                    log_likelihood(t[:, None] + s.antennas, r, s.antennas, s.steady)
                    for s, t, r in runs
                ]
            )
        scores = np.tile(scores * (lengths > 0)[:, None], 1 << rule.depth - rule.level_bits)
        shares, (tree, best) = np.exp(scores - scores.max(axis=1)[:, None]), tree_of(scores)
        shares = (shares / shares.sum(axis=1)[:, None]).astype(np.float32)
        return Posteriors(
            np.concatenate([shares[..., None], axes[0]], axis=2),
            np.concatenate([tree[:, None], axes[1]], axis=1),
            np.column_stack([best, axes[2]]),
        )

    def _in_pieces(self, terms: np.ndarray, channel: ChannelState) -> Iterator[Posteriors]:
        if not terms.shape[1]:
            fields, count = len(self.rule.widths), 1 << self.rule.depth
            yield Posteriors(
                np.empty((0, count, fields), "f"), np.empty(0), np.empty((0, fields), int)
            )
        for first in range(0, terms.shape[1], _BLOCKS_AT_ONCE):
            some, gain = slice(first, first + _BLOCKS_AT_ONCE), channel.gain
            state = channel._replace(gain=gain[some]) if isinstance(gain, np.ndarray) else channel
            yield self.posteriors([terms[:, some]], [state])

    def lengths(self, terms: np.ndarray) -> np.ndarray:
        """A shorter block has been filled up with zeros."""
        is_there = terms[: self.rule.block_len] != 0
        return (self.rule.block_len - is_there[::-1].argmax(axis=0)) * is_there.any(axis=0)

    def _projections(self, terms: np.ndarray, indices: np.ndarray) -> np.ndarray:
        terms = np.where(np.isfinite(terms).all(axis=0), terms, 0)
        lengths, z = np.maximum(self.lengths(terms), 2), self.streams_in(terms)
        blocks = self.rule.blocks_at(indices, lengths)
        rest = (
            terms[: self.rule.block_len].sum(axis=0, dtype=float) - geometry.energies(z)
        ) / lengths
        along = np.abs(np.einsum("bk,bk->b", z, blocks.conj())) ** 2 / geometry.energies(blocks)
        return (rest + along).astype(np.float32)
