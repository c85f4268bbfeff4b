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
from ..link.markers.sending import SlotSender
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
    # Samples from its first symbol to its last, where `lead` is not also what follows those.
    span: float | None = None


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
    contents: Contents, transmitter: Transmitter, slots: SlotSender | None = None
) -> Iterator[Burst]:
    """With `slots`, the payloads of its size go in slots, and the rest as frames."""

    def fits(each: tuple[str, bytes]) -> bool:
        return bool(slots and each[0] == "data" and len(each[1]) == slots.size)

    lead = (transmitter.padding + pulse.HALF_SPAN) * transmitter.sps
    for is_slotted, some in itertools.groupby(contents, fits):
        if not (slots and is_slotted):
            yield from _frames_of(some, transmitter, lead)
            continue
        for samples, data in slots.pieces(content for _, content in some):
            notes = (
                _notes(transmitter, transmitter.sequence - 1, data, transmitter.fec) if data else {}
            )
            yield Burst(
                samples, lead, notes, len(data or b""), (slots.length - 1) * transmitter.sps
            )


def _notes(transmitter: Transmitter, sequence: int, content: bytes, fec: str) -> dict[str, Any]:
    return {
        "sequence": sequence % SEQUENCE_NUMBERS,
        "outcome": "sent",
        "length": len(content),
        "fec": fec,
        "constellation": transmitter.constellation.fingerprint,
    }


def _frames_of(contents: Contents, transmitter: Transmitter, lead: float) -> Iterator[Burst]:
    fec = transmitter.fec
    for kind, content in contents:
        # An announcement should outlive the packets that it describes.
        code = "conv" if kind != "data" and fec == "none" else fec
        notes = _notes(transmitter, transmitter.sequence, content, code)
        notes |= {} if kind == "data" else {"kind": kind}
        samples = transmitter.frame(content, kind, fec=code)
        yield Burst(samples, lead, notes, len(content) * (kind == "data"))


def write(plan: Plan, bursts: Iterable[Burst], sent: Sent, is_repeatable: bool) -> None:
    """What can be made again is not kept in part, as it would replace an older file."""
    with interruption() as guard, writing(plan) as writer:
        for samples, lead, notes, load, span in guard.until_interrupted(bursts):
            if notes:
                writer.annotate(writer.length + lead, span or len(samples) - 2 * lead, **notes)
            for first in range(0, len(samples), _SAMPLES_AT_ONCE):
                writer.write(samples[None, first : first + _SAMPLES_AT_ONCE])
            sent.count(load)
        if guard.interrupted and is_repeatable and not is_output_stream(plan.path):
            raise KeyboardInterrupt
    sent.interrupted = guard.interrupted
