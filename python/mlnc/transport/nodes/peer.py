"""What the hub knows of one node."""

import collections
import math
from typing import Any

from .matching import NEAR, Track
from .messages import Message, Report

# Two crystals of ±100 ppm part by this much in a symbol.
_DRIFT = 2e-4
# What Python's objects add to each report.
_REPORT_BYTES = 1200
_COUNTS = ("frames", "frames_used", "frames_late", "messages_lost", "bytes", "returns")


class Peer:
    """Attributes:
    offset: the hub's time less the node's, in symbols.
    group: nodes whose offsets are known against one another share it.
    arrivals: when each report in `track` came, in seconds, and its share of its message's bytes.
    """

    def __init__(self, first: Message) -> None:
        self.name, self.antennas, self.is_live = first.name, first.antennas, first.is_live
        self.track, self.arrivals = Track(), collections.deque[tuple[float, int]]()
        self.offset, self.group = 0.0, object()
        self.progress, self.heard_at, self.has_ended = -math.inf, 0.0, False
        self.matched_at, self.has_company, self.is_late = -math.inf, False, False
        self.counts: dict[str, float] = dict.fromkeys((*_COUNTS, "snr"), 0)
        self.serial, self.waiting_bytes = first.serial, 0

    @property
    def time(self) -> float:
        """The hub's, of its first report."""
        return self.track.reports[0].place + self.offset

    def has(self, header: int, time: float) -> bool:
        """Whether its first report is of this frame."""
        first = self.track.reports[0]
        if first.header != header:
            return False
        error = abs(first.place + self.offset - time)
        return error < NEAR or error < NEAR + _DRIFT * (first.place - self.matched_at) < math.inf

    def add(self, message: Message, size: int, now: float) -> None:
        self.counts["messages_lost"] += message.serial - self.serial
        self.counts["frames"] += len(message.reports)
        self.counts["bytes"] += size
        self.serial, self.progress = message.serial + 1, message.progress
        self.heard_at, self.has_ended = now, message.has_ended
        self.track.reports += message.reports
        if count := len(message.reports):
            share = size // count + _REPORT_BYTES
            self.arrivals.extend([(now, share)] * count)
            self.waiting_bytes += share * count

    def pop(self, time: float) -> Report:
        """Its first report, which is of the frame at this time of the hub's."""
        self.waiting_bytes -= self.arrivals.popleft()[1]
        report = self.track.pop()
        self.offset, self.matched_at = time - report.place, report.place
        return report

    def succeed(self, earlier: "Peer") -> None:
        """Carry on the counts of the same node before it started again."""
        for name, count in earlier.counts.items():
            self.counts[name] += count
        self.counts["returns"] += 1

    def summary(self, frames: int, is_missing: bool, has_others: bool) -> dict[str, Any]:
        """docs/nodes.md lists the fields."""
        counts, used = self.counts, self.counts["frames_used"]
        state = "ended" if self.has_ended else "joined"
        if is_missing or not counts["frames"]:
            state = "missing" if is_missing else "silent"
        elif self.is_late or (has_others and used and not self.has_company):
            state = "late" if self.is_late else "unmatched"
        snr = counts["snr"] / max(used, 1) / self.antennas
        return {
            "name": self.name,
            "antennas": self.antennas,
            "state": state,
            "snr_db": round(10 * math.log10(max(snr, 1e-3)), 2) if used else None,
            "share": round(min(used / max(frames, 1), 1), 4),
        } | {name: counts[name] for name in _COUNTS}
