"""Payloads as bursts of samples, and writing those to a recording."""

import contextlib
import itertools
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from .. import checks
from ..files import data_input, is_output_stream
from ..interruption import interruption
from ..link import pulse
from ..link.formats import MAX_PAYLOAD_BYTES, SEQUENCE_NUMBERS
from ..link.transmitter import MIN_PADDING, Transmitter
from ..progress import Advance, ignore
from ..recordings.writer import Plan, writing
from . import transfer
from .known_packets import known_payload

# Each one's kind and content.
Contents = Iterator[tuple[str, bytes]]

# A transmitter can take 200 µs to come up for a burst.
_RISE_SECONDS = 250e-6
_SAMPLES_AT_ONCE = 1 << 20


class Burst(NamedTuple):
    samples: np.ndarray
    # The samples before its first symbol's centre, and the fields of its annotation.
    lead: float
    notes: dict[str, Any]
    # What progress is counted in: payload bytes, or 1 for a plan's frame. 0 for an announcement.
    load: int


class Sent:
    """What has been sent.

    Attributes:
        bursts: packets, or a plan's frames.
        load: payload bytes, or a plan's frames.
        interrupted: whether Ctrl-C or its like came before the end.
        fault: why a radio stopped by itself, or "".
    """

    def __init__(self, advance: Advance = ignore) -> None:
        self.bursts = self.load = 0
        self.interrupted, self.fault, self._advance = False, "", advance

    def count(self, load: int) -> None:
        self.bursts += load > 0
        self.load += load
        self._advance(load)


def default_padding(symbol_rate: float | None, bursts: bool) -> int:
    return max(MIN_PADDING, round(_RISE_SECONDS * (symbol_rate or 0)) * bursts)


def known_contents(packet_size: int, count: int | None) -> Contents:
    """Test packets; with no end for None."""
    size = checks.integer("packet_size", packet_size, 1, MAX_PAYLOAD_BYTES)
    return (("data", known_payload(n, size)) for n in itertools.islice(itertools.count(), count))


def file_contents(
    path: Path, packet_size: int, passes: int | None, files: contextlib.ExitStack
) -> tuple[Contents, int | None]:
    """A checked transfer, and the payload bytes in all its passes if that is known."""
    size = checks.integer("packet_size", packet_size, 1, MAX_PAYLOAD_BYTES)
    stream: IO[bytes] = files.enter_context(data_input(path))
    is_file = transfer.is_file(stream)
    if passes != 1 and not is_file:
        copy = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(stream, copy)
        copy.seek(0)
        stream = copy
    total = passes * path.stat().st_size if passes and is_file and str(path) != "-" else None
    return transfer.frames_of(stream, size, passes), total


def bursts_of(
    contents: Contents, transmitter: Transmitter, fec: str, padding: int = MIN_PADDING
) -> Iterator[Burst]:
    lead = (padding + pulse.HALF_SPAN) * transmitter.sps
    for kind, content in contents:
        # An announcement should outlive the packets that it describes.
        code = "conv" if kind != "data" and fec == "none" else fec
        notes = {
            "sequence": transmitter.sequence % SEQUENCE_NUMBERS,
            "outcome": "sent",
            "length": len(content),
            "fec": code,
            "constellation": transmitter.constellation.fingerprint,
        } | ({} if kind == "data" else {"kind": kind})
        samples = transmitter.frame(content, kind, fec=code)
        yield Burst(samples, lead, notes, len(content) * (kind == "data"))


def write(plan: Plan, bursts: Iterable[Burst], sent: Sent, is_repeatable: bool) -> None:
    """What can be made again is not kept in part, as it would replace an older file."""
    with interruption() as guard, writing(plan) as writer:
        for samples, lead, notes, load in guard.until_interrupted(bursts):
            writer.annotate(writer.length + lead, len(samples) - 2 * lead, **notes)
            for first in range(0, len(samples), _SAMPLES_AT_ONCE):
                writer.write(samples[None, first : first + _SAMPLES_AT_ONCE])
            sent.count(load)
        if guard.interrupted and is_repeatable and not is_output_stream(plan.path):
            raise KeyboardInterrupt
    sent.interrupted = guard.interrupted
