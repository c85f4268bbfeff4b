"""Bursts of samples, and taking them to a file or to a radio."""

import collections
import itertools
import time
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..experiment.sender import MARGIN, Sender
from ..files import is_output_stream
from ..link import pulse
from ..link.formats import SEQUENCE_NUMBERS
from ..link.transmitter import MIN_PADDING, Transmitter
from ..progress import Advance
from ..recordings.writer import Plan, writing
from ..transport.known_packets import known_payload
from .common import interruption, say

if TYPE_CHECKING:
    from .devices import Device

# A transmitter can take 200 µs to come up for a burst.
_RISE_SECONDS = 250e-6
_ZEROS_AT_ONCE = 1 << 16


class Burst(NamedTuple):
    samples: np.ndarray
    # The samples before its first symbol's centre, and the fields of its annotation.
    lead: float
    notes: dict[str, Any]
    # What progress is counted in: payload bytes, or 1 for a plan's frame. 0 for an announcement.
    load: int


class Sent:
    """Counts the bursts that carry a load."""

    def __init__(self, advance: Advance) -> None:
        self.bursts = self.load = 0
        self.interrupted, self.fault, self._advance = False, "", advance

    def count(self, load: int) -> None:
        self.bursts += load > 0
        self.load += load
        self._advance(load)


def default_padding(symbol_rate: float | None, bursts: bool) -> int:
    return max(MIN_PADDING, round(_RISE_SECONDS * (symbol_rate or 0)) * bursts)


def known_frames(size: int, count: int | None) -> Iterator[tuple[str, bytes]]:
    return (("data", known_payload(n, size)) for n in itertools.islice(itertools.count(), count))


def bursts_of(
    frames: Iterable[tuple[str, bytes]], transmitter: Transmitter, fec: str, padding: int
) -> Iterator[Burst]:
    lead = (padding + pulse.HALF_SPAN) * transmitter.sps
    for kind, content in frames:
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


def bursts_of_plan(sender: Sender, passes: int | None) -> Iterator[Burst]:
    notes = {"outcome": "sent", "kind": "plan"}
    return (
        Burst(samples, MARGIN * sender.sps, notes | {"sequence": number % SEQUENCE_NUMBERS}, 1)
        for number, samples in enumerate(sender.frames(passes))
    )


def write(plan: Plan, bursts: Iterable[Burst], sent: Sent, is_repeatable: bool) -> None:
    """What can be made again is not kept in part, as it would replace an older file."""
    with interruption() as guard, writing(plan) as writer:
        for samples, lead, notes, load in guard.until_interrupted(bursts):
            writer.annotate(writer.length + lead, len(samples) - 2 * lead, **notes)
            writer.write(samples[None])
            sent.count(load)
        if guard.interrupted and is_repeatable and not is_output_stream(plan.path):
            raise KeyboardInterrupt
    sent.interrupted = guard.interrupted


def radiate(device: "Device", bursts: Iterable[Burst], interval: float, sent: Sent) -> None:
    """Return once the last burst has left the radio. `interval` is the seconds between packets."""
    from .air import Air, RadioStopped

    # Each burst's last sample, counted without the zeros of idle times, and its load.
    ends: collections.deque[tuple[int, int]] = collections.deque()

    def samples() -> Iterator[np.ndarray]:
        total, due, started = 0, 0.0, time.monotonic()
        for burst in bursts:
            if device.bursts and burst.load:
                time.sleep(max(0, started + due - time.monotonic()))
            while burst.load and not device.bursts and (gap := int(due * device.rate) - total) > 0:
                yield (zeros := np.zeros(min(gap, _ZEROS_AT_ONCE), np.complex64))
                total += len(zeros)
            due += interval * bool(burst.load)
            total += len(burst.samples)
            ends.append((total, burst.load))
            yield burst.samples

    with interruption() as guard, Air(None, device, samples()) as air:
        say("Ctrl-C stops.")
        try:
            for _ in air.pieces():
                is_over = air.seconds_since_sent > 0
                while ends and (is_over or ends[0][0] <= air.samples_sent):
                    sent.count(ends.popleft()[1])
                if is_over or guard.interrupted:
                    sent.interrupted = not is_over
                    break
        except RadioStopped as error:
            sent.fault = str(error)
