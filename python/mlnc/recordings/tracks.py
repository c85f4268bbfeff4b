"""Where a file's samples lie, and reading them in order."""

import collections
import hashlib
import logging
import os
import queue
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from ..files import data_input
from .formats import SampleFormat
from .settings import Settings
from .sigmf_metadata import Metadata

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

# Decades between small and large values. Real signals span a few, and misread bytes dozens.
_IMPLAUSIBLE_DECADES = 14
# How long a pipe's samples wait for more. A signal or a kill loses those that are waiting.
_PIPE_SECONDS = 0.05
_CHUNK_BYTES, _CHUNKS_AHEAD = 1 << 16, 4


def warn(message: str) -> None:
    logging.getLogger("gnuradio.mlnc").warning("Warning: %s", message)


def opener(path: Path) -> Opener:
    return lambda: data_input(path)


class Run(NamedTuple):
    """Bytes that hold samples. A pipe's run has no size."""

    offset: int
    size: int | None


@dataclass
class Track:
    """One or more interleaved channels, in runs of one file."""

    name: str
    open: Opener
    sample_format: SampleFormat
    channels: int
    runs: list[Run]
    sample_rate: float | None = None
    frequency: float | None = None
    # For each sample before which some were lost: how many.
    gaps: dict[int, int] = field(default_factory=dict)
    settings: Settings | None = None
    sha512: str | None = None
    # All that it is read from.
    files: list[Path] = field(default_factory=list)
    metadata: Metadata | None = None
    # Its first sample's place in a recording that is split over files, and in the radio's stream.
    offset: int | None = None
    global_index: int | None = None
    # Its header counts more samples than it has, or has the checksum of others.
    is_cut: bool = False
    # Whether a checksum that fails may mean a cut.
    mismatch_is_cut: bool = True

    def __post_init__(self) -> None:
        self._said: set[str] = set()
        self.item_size = self.channels * self.sample_format.size
        sizes = [run.size or 0 for run in self.runs]
        self.length = sum(size // self.item_size for size in sizes)
        if spare := sum(size % self.item_size for size in sizes):
            self.warn_of_spare(spare)

    def warn(self, message: str) -> None:
        """Once, though the samples may be read again."""
        if message not in self._said:
            self._said.add(message)
            warn(message)

    def warn_of_spare(self, count: int) -> None:
        self.warn(
            f"{self.name} ends {count} bytes into a sample, so it is cut off, or is not "
            f"{self.channels} × {self.sample_format.name}; those bytes are left out"
        )


def _read_ahead(pipe: int) -> "queue.Queue[bytes | OSError]":
    """A thread reads, as Windows cannot wait on a pipe with a time-out. The end is b""."""
    chunks: queue.Queue[bytes | OSError] = queue.Queue(_CHUNKS_AHEAD)

    def read(descriptor: int) -> None:
        try:
            while raw := os.read(descriptor, _CHUNK_BYTES):
                chunks.put(raw)
            chunks.put(b"")
        except OSError as error:
            chunks.put(error)
        finally:
            os.close(descriptor)

    threading.Thread(target=read, args=[os.dup(pipe)], daemon=True).start()
    return chunks


def _next_chunk(chunks: "queue.Queue[bytes | OSError]", seconds: float | None) -> bytes:
    """Nothing at the end, or after this long. Short waits let Ctrl-C through on any system."""
    while True:
        try:
            chunk = chunks.get(timeout=seconds or _PIPE_SECONDS)
        except queue.Empty:
            if seconds is None:
                continue
            return b""
        if isinstance(chunk, OSError):
            raise chunk
        if not chunk:
            chunks.put(chunk)
        return chunk


class TrackReader:
    def __init__(self, track: Track, stream: IO[bytes]) -> None:
        self._track, self._stream = track, stream
        self._runs = collections.deque(track.runs)
        self._left: float = 0
        self._digest = hashlib.sha512() if track.sha512 else None
        self._unchecked = track.sample_format.is_float

    def read(self, count: int) -> np.ndarray:
        """The next samples (channels, count); fewer only at the end."""
        track, parts = self._track, []
        wanted = count * track.item_size
        while wanted > 0 and (self._left or self._next_run()):
            asked = int(min(wanted, self._left))
            raw = self._stream.read(asked)
            self._left = self._left - asked if len(raw) == asked else 0
            if self._digest:
                self._digest.update(raw)
            spare = len(raw) % track.item_size
            if spare and track.runs[0].size is None:
                track.warn_of_spare(spare)
            parts.append(raw[: len(raw) - spare])
            wanted -= len(parts[-1])
        return self._decoded(b"".join(parts))

    def arrivals(self, most: int) -> Iterator[np.ndarray]:
        """A pipe's samples as they come, in pieces (channels, up to about `most`)."""
        item_size, held = self._track.item_size, bytearray()
        chunks, wanted = _read_ahead(self._stream.fileno()), most * item_size
        while raw := _next_chunk(chunks, None):
            held += raw
            deadline = time.monotonic() + _PIPE_SECONDS
            while raw and len(held) < wanted and (left := deadline - time.monotonic()) > 0:
                held += (raw := _next_chunk(chunks, left))
            if whole := len(held) - len(held) % item_size:
                yield self._decoded(bytes(held[:whole]))
                del held[:whole]
        if held:
            self._track.warn_of_spare(len(held))

    def _decoded(self, raw: bytes) -> np.ndarray:
        samples = self._track.sample_format.decode(raw)
        if self._unchecked:
            self._check_range(samples)
        return samples.reshape(-1, self._track.channels).T

    def _next_run(self) -> bool:
        while self._runs:
            offset, size = self._runs.popleft()
            if size is not None:
                self._stream.seek(offset)
            self._left = np.inf if size is None else size
            if self._left:
                return True
        if self._digest and self._digest.hexdigest() != self._track.sha512:
            cause = "it was cut off or changed"
            self._track.warn(f"{self._track.name} does not match its checksum: {cause}")
            self._track.is_cut = self._track.mismatch_is_cut
        self._digest = None
        return False

    def _check_range(self, samples: np.ndarray) -> None:
        values = np.abs(samples[:4096].view(np.float32))
        values = np.fmin(values[values != 0], 3e38)
        if len(values) < 64:
            return
        self._unchecked = False
        low, high = np.log10(np.quantile(values.astype(float), [0.2, 0.8]))
        if high - low > _IMPLAUSIBLE_DECADES or not -30 < high < 30:
            self._track.warn(
                f"{self._track.name} does not look like {self._track.sample_format.name}: its "
                "values are absurd or NaN; check its sample format and byte order (--format)"
            )
