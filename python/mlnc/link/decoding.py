"""Estimate, combine, demap and decode, as pure functions of samples, synchronisation and format."""

import functools
import itertools
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import kernels
from ..constellation import geometry
from ..detection.search import AnySearch, Search
from ..kernels.arguments import AntennaWeights, ChannelState
from ..mixer import phasors
from . import payload
from .cancellation import overlap
from .codes.interface import Invertible, demapped
from .conditioning.window import Window
from .formats import Header
from .header import TRAINING_SYMBOLS
from .jobs import FrameSpec
from .synchronisation.carrier import block_increments
from .synchronisation.sync import Sync, frame_batch, matched

# Operations for one frame, below which threads would mostly wait for the GIL.
_LEAST_SHARED = 60e3
_NO_OFFSET = np.zeros(1)


@dataclass
class Observation:
    """A frame in its samples, and what is known of its channel. Every combiner starts here."""

    window: Window
    sync: Sync
    spec: FrameSpec
    # What the training symbols show of each antenna.
    weights: AntennaWeights

    @functools.cached_property
    def symbols(self) -> np.ndarray:
        """(antennas, length)."""
        return matched(self.window, self.sync, self.spec.length)

    def at(self, sync: Sync) -> "Observation":
        """With other synchronisation, and the same weights."""
        return Observation(self.window, sync, self.spec, self.weights)


class Combined(NamedTuple):
    """A combiner's output: streams that the detector may treat as equal antennas."""

    # With the synchronisation that the streams were sampled at.
    observation: Observation
    # (streams, length).
    symbols: np.ndarray
    antennas: int
    # In one training symbol of one of those antennas.
    noise_var: float
    power: float
    # (blocks,) power gains, where the one that the training shows does not hold.
    gains: np.ndarray | None = None
    # Whether more than the frame's own echoes lies on its training, if the combiner can tell.
    is_overlaid: bool | None = None
    # The payload's, where they are not those of its streams alone.
    terms: np.ndarray | None = None

    @property
    def snr(self) -> float:
        """Es/N0 summed over the antennas, linear."""
        return self.antennas * self.power / self.noise_var


class Decisions(NamedTuple):
    """A payload as it was decided, right or wrong."""

    # With all that follows it, up to the CRC's end.
    data: bytes
    # The blocks' labels, before any decoding.
    labels: np.ndarray
    # Gram terms (K², blocks) of the combined streams, and what the search was told of them.
    terms: np.ndarray
    channel: ChannelState
    is_intact: bool


class Attempt(NamedTuple):
    combined: Combined
    decisions: Decisions
    # Whether the payload's noise rises over the training's: anywhere, and at its end.
    rises: Sequence[bool] = (True, True)


class Decoded(NamedTuple):
    """The best that has been made of a frame. Unlike an attempt, it holds no samples."""

    sync: Sync
    weights: AntennaWeights
    decisions: Decisions
    overlap: overlap.Overlap
    # The weakest antenna's.
    least_snr: float
    # (antennas, length), as the matched filter gave them.
    heard: np.ndarray
    combiner: str = "noncoherent"
    # The combined streams, unless they are the antennas with `weights`.
    symbols: np.ndarray | None = None


def first_attempts(
    window: Window, syncs: Sequence[Sync], specs: Sequence[FrameSpec], ends: Sequence[int]
) -> list[Decoded]:
    """The paper's receiver, on frames of one shape, interference and clock offset."""
    spec = specs[0]
    search, block_len = spec.search, spec.search.constellation.block_len
    trainings = np.array([each.training for each in specs])
    # Long blocks' terms are made below, once their carrier is known better.
    summed = 1 if search.constellation.rule else block_len
    heard, terms, extremes, fields = window.kernels.gram_frames(
        window.samples,
        frame_batch(window, syncs, ends),
        trainings,
        (spec.length - TRAINING_SYMBOLS) // summed,
        summed,
        syncs[0].interference.floors,
        overlap.DISTORTION,
        spec.payload_power,
    )
    if search.constellation.rule:
        with np.errstate(all="ignore"):
            increments = block_increments(
                heard[..., :TRAINING_SYMBOLS] * fields[0], trainings, block_len
            )
            heard *= phasors(np.outer(increments / (-2 * np.pi), np.arange(spec.length)))[:, None]
            terms = batch_terms(search, heard[..., TRAINING_SYMBOLS:] * fields[0])
        syncs = [
            each.corrected(_NO_OFFSET, n)
            for each, n in zip(syncs, increments.tolist(), strict=True)
        ]
    columns = (each.tolist() if each.ndim == 1 else each for each in fields)
    weights = list(map(AntennaWeights._make, zip(*columns, strict=True)))
    scale = spec.payload_power * block_len
    channels = [search.state(w.antennas, w.noise_var, w.power * scale) for w in weights]
    decisions, labels = decided(specs, terms, channels)
    rises = overlap.payload_rises(spec, terms, labels, [each[1:4] for each in weights])
    rows = extremes.tolist()
    overlaps, least_snrs = map(overlap.from_extremes, rows, rises), [row[3] for row in rows]
    return list(map(Decoded, syncs, weights, decisions, overlaps, least_snrs, heard))


def observe(window: Window, sync: Sync, spec: FrameSpec) -> Observation:
    symbols = matched(window, sync, spec.length)
    weights = AntennaWeights(*window.kernels.training_weights(symbols, spec.training))
    observation = Observation(window, sync, spec, weights)
    observation.symbols = symbols
    return observation


def weighted(observation: Observation, gains: np.ndarray | None = None) -> Combined:
    """The paper's combining: a real weight for each antenna, and no channel estimate."""
    scales, antennas, noise_var, power = observation.weights[:4]
    symbols = observation.window.kernels.scale_rows(observation.symbols, scales)
    return Combined(observation, symbols, antennas, noise_var, power, gains)


def gram_terms(combined: Combined) -> np.ndarray:
    """Of the payload, (terms, blocks)."""
    if combined.terms is not None:
        return combined.terms
    return combined.observation.spec.search.payload_terms(combined.symbols[:, TRAINING_SYMBOLS:])


def batch_terms(search: AnySearch, symbols: np.ndarray) -> np.ndarray:
    """(payloads, terms, blocks) from (payloads, streams, n)."""
    blocks = geometry.in_blocks(symbols.transpose(1, 0, 2), search.constellation.block_len)
    terms = search.gram(np.ascontiguousarray(blocks).reshape(len(blocks), -1))
    return np.ascontiguousarray(terms.reshape(len(terms), len(symbols), -1).transpose(1, 0, 2))


def decide(batch: Sequence[Combined]) -> list[Attempt]:
    """Demap and decode frames of one shape. Only a lone one may have `gains`."""
    specs, terms = [each.observation.spec for each in batch], np.array(list(map(gram_terms, batch)))
    search = specs[0].search
    scale = specs[0].payload_power * search.constellation.block_len
    channels = [
        search.state(antennas, noise_var, power * scale if gains is None else gains)
        for _, _, antennas, noise_var, power, gains, *_ in batch
    ]
    decisions, labels = decided(specs, terms, channels)
    # A filter's error on new symbols is itself an estimate, good to a third.
    levels = [(each.antennas, 1.5 * each.noise_var, each.power) for each in batch]
    rises = overlap.payload_rises(specs[0], terms, labels, levels)
    return list(map(Attempt, batch, decisions, rises))


def _decoded(
    spec: FrameSpec, headers: list[Header], terms: list[np.ndarray], channels: list[ChannelState]
) -> list[Decisions]:
    """By the code's decoder. Its kernels release the GIL, so a long batch uses several threads."""
    search, count = spec.search, len(headers)
    demappers = demapped(search, terms, channels)

    def some(places: range) -> list[Decisions]:
        found = (payload.decode(demappers[n], headers[n], spec.code) for n in places)
        return [
            Decisions(data, labels, terms[n], channels[n], is_intact)
            for n, (data, labels, is_intact) in zip(places, found, strict=True)
        ]

    # A long block's first try is mostly Python.
    is_native = kernels.name_of(search.kernels) == "native" and isinstance(search, Search)
    is_dear = is_native and count > 2 and spec.operations > _LEAST_SHARED
    threads = min(kernels.threads(), count // 2) if is_dear else 1
    if threads == 1:
        return some(range(count))
    parts = [range(n * count // threads, (n + 1) * count // threads) for n in range(threads)]
    with ThreadPoolExecutor(threads - 1) as pool:
        others = pool.map(some, parts[1:])
        return [*some(parts[0]), *itertools.chain.from_iterable(others)]


def decided(
    specs: Sequence[FrameSpec], terms: np.ndarray, channels: list[ChannelState]
) -> tuple[list[Decisions], np.ndarray]:
    """From the terms (frames, K², blocks); and all the labels, (frames, blocks)."""
    spec, headers = specs[0], [each.header for each in specs]
    search, code, is_steady = spec.search, spec.code, not isinstance(channels[0].gain, np.ndarray)
    if not (isinstance(search, Search) and isinstance(code, Invertible) and is_steady):
        decisions = _decoded(spec, headers, list(terms), channels)
        return decisions, np.array([each.labels for each in decisions])
    # With some margin every hard decision is right, and a decoder would only confirm them.
    labels = search.kernels.decide_frames(terms, search.codebook, channels, search.tables)
    data, intact = payload.checked(
        headers, code.inverted(labels, payload.size(spec.header), search)
    )
    decisions = list(map(Decisions, data, labels, terms, channels, intact))
    if spec.header.code and (failed := [n for n, is_intact in enumerate(intact) if not is_intact]):
        some = [headers[n] for n in failed], list(terms[failed]), [channels[n] for n in failed]
        for n, each in zip(failed, _decoded(spec, *some), strict=True):
            decisions[n] = each
    return decisions, labels
