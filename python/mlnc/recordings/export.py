"""Received blocks, with what is known of them, for other programs. See docs/own-parts.md."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..constellation.labels import label_bits
from ..constellation.rule import Rule
from ..constellation.value import Constellation
from ..files import AnyPath
from .growing_arrays import GrowingArrays

VERSION = 1


class ReceivedBlocks(NamedTuple):
    """One frame's. The detector decides on `y` times `weights`, told `noise_var` and `gain`."""

    constellation: Constellation
    # (blocks, antennas, K).
    y: np.ndarray
    # (blocks,) labels; None where they are unknown.
    sent: np.ndarray | None
    decided: np.ndarray
    # (antennas,) each. There are no weights where a retry gave the decisions.
    channel: np.ndarray
    weights: np.ndarray | None
    noise_var: float
    gain: float
    sequence: int
    arrival_sample: float
    snr_db: float


class Export:
    def __init__(self, path: AnyPath, sample_rate: float | None = None) -> None:
        self._arrays, self._suffixes = GrowingArrays(path), dict[str, str]()
        self._arrays.append("version", [VERSION], "i4")
        self._sample_rate, self._frames = sample_rate, 0

    def add(self, blocks: ReceivedBlocks) -> None:
        append, c, count = self._arrays.append, blocks.constellation, len(blocks.y)
        if c.fingerprint not in self._suffixes:
            self._suffixes[c.fingerprint] = f"_{len(self._suffixes) + 1}" * bool(self._suffixes)
            if not c.rule:
                append(f"points{self._suffixes[c.fingerprint]}", c.points, "c8")
        suffix, sent = self._suffixes[c.fingerprint], blocks.sent
        append(f"y{suffix}", blocks.y, "c8")
        decided = blocks.decided
        if c.rule:
            append(f"s{suffix}", _sent_symbols(c.rule, blocks), "c8")
            decided = label_bits(decided, c.bits)
            sent = None if sent is None else label_bits(sent, c.bits)
        append(f"sent{suffix}", np.full(np.shape(decided), -1) if sent is None else sent, "i4")
        append(f"decided{suffix}", decided, "i4")
        append(f"frame{suffix}", np.full(count, self._frames), "i4")
        append("channels", [blocks.channel], "c8")
        unknown = np.full(blocks.y.shape[1], np.nan)
        append("weights", [unknown if blocks.weights is None else blocks.weights], "f4")
        append("sequence", [blocks.sequence], "i4")
        for name in ("noise_var", "gain", "arrival_sample", "snr_db"):
            append(name, [getattr(blocks, name)], "f8")
        append("seconds", [blocks.arrival_sample / (self._sample_rate or np.nan)], "f8")
        self._frames += 1

    def save(self) -> None:
        """With no frame, a file of that name stays as it is."""
        if self._frames:
            self._arrays.save()


def _sent_symbols(rule: Rule, blocks: ReceivedBlocks) -> np.ndarray:
    """(blocks, K), in place of a table of points. A shorter block ends in zeros, as in `y`."""
    if blocks.sent is None:
        return np.full((len(blocks.y), rule.block_len), np.nan)
    lengths = rule.block_len - blocks.y.any(axis=1)[:, ::-1].argmax(axis=1)
    return rule.blocks_at(rule.indices_of(blocks.sent), lengths)


@contextlib.contextmanager
def exporting(path: AnyPath | None, sample_rate: float | None) -> Iterator[Export | None]:
    """What has come is saved after an error too."""
    export = Export(path, sample_rate) if path else None
    try:
        yield export
    finally:
        if export:
            export.save()
