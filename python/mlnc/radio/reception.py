"""Receiving packets: the counts, the payloads, and advice when they do not come."""

import functools
from typing import Any

import numpy as np

from ..constellation import presets
from ..link.frames import Frame
from ..recordings.export import Export
from ..recordings.settings import Settings
from ..transport.delivery import Delivery
from ..transport.known_packets import blocks_of
from ..transport.nodes.hub import Hub
from ..transport.receiver import Receiver
from ..transport.statistics import Tally
from .listening import feed
from .sources import Source


def receiver_for(
    source: Source, settings: Settings, effort: str | None = None, **options: Any
) -> Receiver:
    return Receiver(
        settings.constellations,
        source.antennas,
        **source.layout(),
        control_frames=True,
        effort=effort or ("live" if source.is_live else "full"),
        sample_rate=source.rate or None,
        **options,
    )


class Reception:
    """What `receive` has received, while it runs and afterwards.

    Attributes:
        interrupted: whether Ctrl-C or its like ended it.
    """

    interrupted = has_output = False
    # The packets that were sent, where this end sent them too.
    packets_sent: int | None = None
    export: Export | None = None
    _findings: tuple[str, ...] = (
        "combining",
        "effort",
        "channel_lags",
        "inverted_channels",
        "devices",
    )

    def __init__(
        self,
        source: Source,
        receiver: Receiver | Hub,
        settings: Settings,
        delivery: Delivery,
        packets: int | None,
        sender: int | None = None,
    ) -> None:
        # A radio waits for `packets`: None for a whole transfer, and 0 for no end.
        self._sender = sender
        self.source, self._settings, self._packets = source, settings, packets
        self._receiver = receiver
        self._tally, self._delivery = Tally(settings.test), delivery

    @property
    def is_complete(self) -> bool:
        if self._packets is None:
            return self._delivery.is_whole
        return 0 < self._packets <= self._receiver.counters["packets_ok"]

    def process(self, samples: np.ndarray, lost: int, device: int | None = None) -> list[Frame]:
        assert isinstance(self._receiver, Receiver)
        return self._noted(feed(self._receiver, samples, lost, device))

    def finish(self) -> list[Frame]:
        frames = self._receiver.finish()
        # The frame that is on the air when a radio is stopped has not been lost.
        is_stopped = self.source.is_live and frames and frames[-1].outcome == "cut"
        self._noted(frames[:-1] if is_stopped else frames)
        return frames

    def tick(self) -> None:
        self._delivery.tick()

    def stats(self) -> dict[str, Any]:
        """docs/link.md lists the fields."""
        symbol_rate = self.source.rate and self.source.rate / self._settings.sps
        stats = self._tally.stats(
            dict(self._receiver.counters), symbol_rate, self._receiver.senders
        )
        stats |= {name: getattr(self._receiver, name) for name in self._findings}
        if (sent := self.packets_sent) is not None:
            lost = sent - stats["packets_ok"]
            stats |= {"packets_lost": lost, "packet_error_rate": lost / max(sent, 1)}
        return stats | {"transfer": self._delivery.stats()} | self.source.levels()

    @property
    def bytes_written(self) -> int:
        return self._delivery.written

    @property
    def is_right(self) -> bool:
        """Whether a file came whole, or else no packet is known to be lost: exit status 0."""
        if self._delivery.stats():
            return not self.advice()
        is_cut_short = self.source.fault or (self.interrupted and self.source.recording)
        return not (self.advice() or is_cut_short or self._lost() or self._unjoined)

    def notes(self) -> list[str]:
        """What was left out, what went wrong, and what to try."""
        stats, advice = self.stats(), self.advice()
        # Counts of test packets, for one, would be of each channel alone.
        if stats["sequence_restarts"] and not (advice or stats["transfer"]):
            advice = self.source.stacking()
        return list(
            filter(None, [self._unjoined, *self._delivery.notes(), self.source.fault, advice])
        )

    def advice(self) -> str:
        """At the end: what went wrong, or "" if the result is right."""
        return self._advice

    # It may read the recording again.
    @functools.cached_property
    def _advice(self) -> str:
        stats = self.stats()
        if stats["packets_ok"] and stats.get("foreign_packets") == stats["packets_ok"]:
            return "None was a test packet; give `test` at both ends, or at neither."
        if not (stats["packets_ok"] or stats["transfer"]):
            return self._why_none(stats)
        senders = {each["sender"]: each for each in stats["senders"]}
        if fault := self._delivery.fault():
            if len(senders) > 1 and self._sender is None:
                return f"The packets of {len(senders)} senders are mixed; pick one with `sender`."
            return f"{fault} {self.source.stacking()}".strip()
        if stats["transfer"]:
            return ""
        if self._sender is not None:
            return self._senders_fault(senders.get(self._sender))
        is_written = self.has_output and not self._settings.test
        if stats["interleaved_senders"] or (len(senders) > 1 and is_written):
            several = "There are several senders, so " + (
                "the output mixes their packets" if is_written else "the loss is unknown"
            )
            fix = "give each a number, and pick one, with `sender`"
            return f"{several}; {fix}. {self.source.stacking(is_repeated=True)}".strip()
        if stats["unexplained_jumps"]:
            jump = "The sequence numbers jump, so how many packets were lost is unknown."
            return f"{jump} {self.source.stacking()}".strip()
        if not is_written:
            return ""
        if stats["sequence_restarts"]:
            again = "The sequence numbers start again, so the output joins several runs."
            return f"{again} {self.source.stacking(is_repeated=True)}".strip()
        if stats["packets_late"]:
            return "Some packets came after later ones, so the output is out of order."
        if first := stats["first_sequence"]:
            return f"The first good packet is number {first}, so the start is missing."
        if self.source.recording and self.source.recording.is_cut:
            return "The recording seems cut off, so the end of the output may be missing."
        return ""

    @functools.cached_property
    def _unjoined(self) -> str:
        return self.source.unjoined(self.stats().get("devices", []))

    def _lost(self) -> int | None:
        """The packets that were wanted and did not come; None if that is unknown."""
        stats = self.stats()
        wanted = (each for each in stats["senders"] if each["sender"] == self._sender is not None)
        lost: int | None = next(wanted, stats)["packets_lost"]
        return lost

    def _senders_fault(self, counts: dict[str, Any] | None) -> str:
        if counts is None:
            return f"No packet came from sender {self._sender}."
        if (
            counts["packets_missing"] is None
            or counts["sequence_restarts"]
            or counts["packets_late"]
        ):
            return (
                f"Sender {self._sender}'s numbers do not run in order; is that number used twice?"
            )
        first = counts["first_sequence"]
        return f"Its first good packet is number {first}, so the start is missing." * bool(first)

    def _why_none(self, stats: dict[str, Any]) -> str:
        latest = self._tally.latest
        if latest is None:
            return self.source.why_no_frame()
        if latest.kind == "plan":
            return "The frames belong to a measurement; give its `plan`."
        if latest.kind == "stream" and latest.constellation:
            return "The signal is the bare modem's stream; receive it with MLNC Stream Rx."
        if stats["unknown_constellation"] or latest.constellation is None:
            names = "".join(f", which may be {n}" for n in presets.named_by(latest.fingerprint))
            return (
                f"The frames use an unknown constellation{names}; give the sender's "
                "`constellation`."
            )
        return self.source.misreading() or (
            "No payload was good; try more gain, fewer bits, or `fec` conv at the transmitter. If "
            "the signal is strong, check that nothing clips, and that the two ends' symbol rates "
            "agree to 0.25%: headers outlast a mismatch that payloads do not."
        )

    def _noted(self, frames: list[Frame]) -> list[Frame]:
        for frame in frames:
            self._tally.add(frame)
            if self.export and (blocks := blocks_of(frame, self._settings.test)):
                self.export.add(blocks)
            if self._sender in (None, frame.sender):
                self._delivery.add(frame)
        return frames
