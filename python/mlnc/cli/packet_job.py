"""Receiving packets: the counts, the payloads, and advice when they do not come."""

from typing import Any

import click
import numpy as np

from ..constellation import presets
from ..link.combining import MODES
from ..link.frames import Frame
from ..link.receiver import Receiver
from ..recordings.settings import Settings
from .delivery import Delivery
from .sources import Source
from .tally import Tally, summary

_FINDINGS = "combining", "channel_lags", "inverted_channels"

combining_option = click.option(
    "--combining",
    type=click.Choice(MODES),
    default="auto",
    help="noncoherent is the paper's receiver; auto adds a linear step where a frame needs one.",
)


class PacketJob:
    """A `Job` that delivers payloads.

    Args:
        packets: how many a radio waits for; None for a whole transfer, and 0 for no end.
        options: the `Receiver`'s.
    """

    def __init__(
        self,
        source: Source,
        settings: Settings,
        delivery: Delivery,
        packets: int | None,
        **options: Any,
    ) -> None:
        self._source, self._settings, self._packets = source, settings, packets
        self._receiver = Receiver(
            settings.constellations,
            source.antennas,
            source.sps,
            offset=source.offset,
            control_frames=True,
            **options,
        )
        self._tally, self._delivery = Tally(settings.test), delivery

    @property
    def is_complete(self) -> bool:
        if self._packets is None:
            return self._delivery.is_whole
        return 0 < self._packets <= self._receiver.counters["packets_ok"]

    def process(self, samples: np.ndarray, lost: int) -> list[Frame]:
        frames = self._receiver.overflow(lost) if lost else []
        return self._noted(frames + self._receiver.process(samples))

    def finish(self) -> list[Frame]:
        frames = self._receiver.finish()
        # The frame that is on the air when a radio is stopped has not been lost.
        is_stopped = self._source.is_live and frames and frames[-1].outcome == "cut"
        self._noted(frames[:-1] if is_stopped else frames)
        return frames

    def tick(self) -> None:
        self._delivery.tick()

    def stats(self) -> dict[str, Any]:
        symbol_rate = self._source.rate and self._source.rate / self._settings.sps
        stats = self._tally.stats(dict(self._receiver.counters), symbol_rate)
        stats |= {name: getattr(self._receiver, name) for name in _FINDINGS}
        return stats | {"transfer": self._delivery.stats()}

    def status(self, stats: dict[str, Any]) -> dict[str, str]:
        return summary(stats | (stats["latest"] or {}))

    def advice(self, has_output: bool) -> str:
        """After the delivery has finished: what went wrong, or "" if the result is right."""
        stats = self.stats()
        if stats["packets_ok"] and stats.get("foreign_packets") == stats["packets_ok"]:
            return "None was a test packet; give --test at both ends, or at neither."
        if not (stats["packets_ok"] or stats["transfer"]):
            return self._why_none(stats)
        if fault := self._delivery.fault():
            return f"{fault} {self._source.stacking()}".strip()
        if stats["unexplained_jumps"] and not stats["transfer"]:
            jump = "The sequence numbers jump, so how many packets were lost is unknown."
            return f"{jump} {self._source.stacking()}".strip()
        if stats["transfer"] or not has_output or self._settings.test:
            return ""
        if stats["interleaved_senders"]:
            several = "There are several senders, so the output mixes their packets."
            return f"{several} {self._source.stacking(is_repeated=True)}".strip()
        if stats["sequence_restarts"]:
            again = "The sequence numbers start again, so the output joins several runs."
            return f"{again} {self._source.stacking(is_repeated=True)}".strip()
        if first := stats["first_sequence"]:
            return f"The first good packet is number {first}, so the start is missing."
        if self._source.recording and self._source.recording.is_cut:
            return "The recording seems cut off, so the end of the output may be missing."
        return ""

    def _why_none(self, stats: dict[str, Any]) -> str:
        latest = self._tally.latest
        if latest is None:
            return self._source.why_no_frame()
        if latest.kind == "plan":
            return "The frames belong to a measurement; give its --plan."
        if stats["unknown_constellation"] or latest.constellation is None:
            names = "".join(f", which may be {n}" for n in presets.named_by(latest.fingerprint))
            return (
                f"The frames use an unknown constellation{names}; give the sender's "
                "--constellation."
            )
        return (
            "No payload was good; try more gain, fewer bits, or --fec conv at the transmitter. If "
            "the signal is strong, check that nothing clips, and that the two ends' symbol rates "
            "agree to 0.25%: headers outlast a mismatch that payloads do not."
        )

    def _noted(self, frames: list[Frame]) -> list[Frame]:
        for frame in frames:
            self._tally.add(frame)
            self._delivery.add(frame)
        return frames
