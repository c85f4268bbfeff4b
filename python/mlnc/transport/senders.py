"""From the physical layer's frames to the ones that users get, and the counts of both."""

import math
from collections.abc import Callable
from typing import Any

from ..link import receiver
from ..link.formats import SEQUENCE_NUMBERS, USER_KINDS
from ..link.frames import Frame
from ..link.header import TRAINING_SYMBOLS
from ..link.recovery.retries import COMBINERS
from ..link.transmitter import SYMBOLS_BETWEEN_FRAMES
from . import sequences
from .duplicates import Duplicates
from .order import Packet, Resequencer

# How a frame with a good header ends, and the counter for it.
OUTCOMES = {
    "ok": "packets_ok",
    "bad": "packets_bad",
    "cut": "frames_cut",
    "unknown_constellation": "unknown_constellation",
    "unknown_format": "unknown_format",
}
_DECODED_BY = {name: f"decoded_{name}" for name in ("noncoherent", *(c.name for c in COMBINERS))}
COUNTERS = (
    *("frames_detected", "headers_ok", *OUTCOMES.values(), "duplicates"),
    *_DECODED_BY.values(),
    "control_frames",
    *sequences.COUNTERS,
    *receiver.COUNTERS,
)


class Sender:
    """One that names itself, or all that do not."""

    def __init__(self, sps: float, is_named: bool) -> None:
        self.ledger = sequences.SequenceLedger(TRAINING_SYMBOLS * sps, is_named)
        self.order = Resequencer()
        self.packets_ok = self.packets_failed = 0
        self.latest: Frame | None = None
        self.first_sequence: int | None = None

    def summary(self) -> dict[str, Any]:
        """docs/link.md lists the fields."""
        counts = self.ledger.counts
        is_unknown = counts["interleaved_senders"] or counts["unexplained_jumps"]
        return {
            "packets_ok": self.packets_ok,
            "packets_failed": self.packets_failed,
            "packets_missing": None if is_unknown else counts["packets_missing"],
            "packets_late": counts["packets_late"],
            "sequence_restarts": counts["sequence_restarts"],
            "first_sequence": self.first_sequence,
            "snr_db": self.latest and round(self.latest.snr_db, 2),
        }


class Senders:
    """Every frame with a good header ends in one counter: an outcome's, or `duplicates`.

    Args:
        keeps_control: whether frames that describe a transfer or a plan are handed out too.
        on_copy: called with a frame's first arrival, and a copy whose antennas all missed that.
    """

    def __init__(
        self, sps: float, keeps_control: bool, on_copy: Callable[[float, Frame], None]
    ) -> None:
        self.counters = dict.fromkeys(COUNTERS, 0)
        self.by_name: dict[int | None, Sender] = {}
        self._sps, self._keeps_control, self._on_copy = sps, keeps_control, on_copy
        self._duplicates, self._deadline = Duplicates(), math.inf
        self._ready: list[Frame] = []

    def add(self, frame: Frame, lost_samples: int, is_aligned: bool) -> None:
        """Take what `PhysicalReceiver` reports."""
        if frame.arrival_sample > self._deadline:
            self.release(frame.arrival_sample)
        name, (earlier, is_copy) = frame.header.sender, self._duplicates.earlier(frame)
        if earlier and is_copy:
            self._count("duplicates")
            if not frame.heard_by & ~earlier.missed_by:
                self._on_copy(earlier.arrival_sample, frame)
            if (sender := self.by_name.get(name)) and frame.kind in USER_KINDS:
                self._deliver(sender, sender.order.add_copy(frame))
            return
        if frame.header.kind and frame.kind not in (*USER_KINDS, "unknown"):
            self.counters["control_frames"] += 1
            self._ready += [frame] * self._keeps_control
        elif frame.outcome != "ok":
            self._add_failed(frame)
        else:
            if not (sender := self.by_name.get(name)):
                sender = self.by_name[name] = Sender(self._sps, name is not None)
            packet = Packet(frame, frame.arrival_sample + lost_samples, earlier is not None)
            if sender.ledger.counts["interleaved_senders"]:
                self._deliver(sender, [*sender.order.flush(), packet])
            else:
                self._deliver(sender, sender.order.add(packet, is_aligned))
                self._deadline = min(self._deadline, sender.order.deadline)

    def release(self, now: float) -> None:
        """Stop waiting for the packets that should have come by this sample."""
        if now < self._deadline:
            return
        for sender in self.by_name.values():
            if now >= sender.order.deadline:
                if sender.order.overtaken > 1:
                    sender.ledger.note_second_run()
                    self._sum_ledgers()
                self._deliver(sender, sender.order.flush())
        self._deadline = min((s.order.deadline for s in self.by_name.values()), default=math.inf)

    def take(self) -> list[Frame]:
        frames, self._ready = self._ready, []
        return frames

    def _add_failed(self, frame: Frame) -> None:
        """Only a payload's CRC proves a header, so a failed frame makes no new sender."""
        self._count(OUTCOMES[frame.outcome])
        if sender := self.by_name.get(frame.sender):
            sender.packets_failed += 1
            sender.latest, expected = frame, sender.ledger.expected
            if expected is not None and frame.header.format.trailer_bytes:
                # The header has the number's low bits alone.
                span = 1 << frame.header.format.fields["sequence"]
                nearest = expected + (frame.sequence - expected + span // 4) % span - span // 4
                header = frame.header._replace(sequence=nearest % SEQUENCE_NUMBERS)
                frame = frame._replace(header=header)
        self._ready.append(frame)

    def _deliver(self, sender: Sender, packets: list[Packet]) -> None:
        counters = self.counters
        for frame, time, is_repeat in packets:
            self._count("packets_ok")
            counters[_DECODED_BY.get(frame.combiner, "decoded_own")] += 1
            if not sender.packets_ok:
                sender.first_sequence = frame.sequence
            sender.packets_ok, sender.latest = sender.packets_ok + 1, frame
            airtime = frame.duration + SYMBOLS_BETWEEN_FRAMES * frame.sps
            if sender.ledger.book(frame.header.sequence, time, airtime, is_repeat):
                self._sum_ledgers()
            self._ready.append(frame)

    def _sum_ledgers(self) -> None:
        ledgers = [each.ledger.counts for each in self.by_name.values()]
        self.counters |= {name: sum(each[name] for each in ledgers) for name in ledgers[0]}

    def _count(self, ending: str) -> None:
        counters = self.counters
        counters["frames_detected"] += 1
        counters["headers_ok"] += 1
        counters[ending] += 1
