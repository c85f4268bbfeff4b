"""The statistics of a run, whose format docs/link.md specifies."""

import collections
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..link.formats import USER_KINDS
from ..link.frames import Frame
from .known_packets import ErrorCounts

STATS_FORMAT = {"format": "gr-mlnc-stats", "version": 1}


class Tally:
    """Keeps the sums that the receiver's counters lack."""

    def __init__(self, test: bool = False) -> None:
        self._errors = ErrorCounts() if test else None
        self._frames = self._bytes = self._inverted = 0
        self._snr: np.ndarray | float = 0.0
        self._offset = 0.0
        # By sender, the failures that no gap between two delivered packets accounts for.
        self._lost_before_first: dict[int | None, int] = {}
        self._failed_since_good: collections.Counter[int | None] = collections.Counter()
        self._first_sequence: int | None = None
        self.latest: Frame | None = None

    def add(self, frame: Frame) -> None:
        self._snr = self._snr + frame.antenna_snr
        self._offset += frame.carrier_offset
        self._inverted += frame.inverted
        self._frames += 1
        self.latest = frame
        if frame.kind not in (*USER_KINDS, "unknown"):
            return
        if self._errors is not None:
            self._errors.count(frame)
        if frame.content is None:
            self._failed_since_good[frame.sender] += 1
            return
        if self._first_sequence is None:
            self._first_sequence = frame.sequence
        self._lost_before_first.setdefault(frame.sender, self._failed_since_good[frame.sender])
        self._failed_since_good[frame.sender] = 0
        self._bytes += len(frame.content)

    def add_all(self, frames: Sequence[Frame]) -> int:
        """Returns their number."""
        for frame in frames:
            self.add(frame)
        return len(frames)

    def stats(
        self,
        counters: dict[str, int],
        symbol_rate: float | None = None,
        senders: dict[int | None, dict[str, Any]] | None = None,
    ) -> dict[str, Any]:
        """Totals, and means over all frames. docs/link.md lists the fields."""
        unseen = self._failed_since_good + collections.Counter(self._lost_before_first)
        lost = counters["packets_missing"] + unseen.total()
        is_known = not counters["interleaved_senders"]
        stats: dict[str, Any] = STATS_FORMAT | counters
        stats |= {
            "packets_lost": lost if is_known else None,
            "packet_error_rate": _rate(lost, lost + counters["packets_ok"]) if is_known else None,
            "senders": [
                {
                    "sender": name,
                    **each,
                    "packets_lost": _sum(each["packets_missing"], unseen[name]),
                }
                for name, each in (senders or {}).items()
            ],
            "first_sequence": self._first_sequence,
            "bytes": self._bytes,
            "inverted_frames": self._inverted,
            "clock_ppm": self.latest and round(float(self.latest.clock_ppm), 1),
        }
        stats |= _measurements(self._snr, self._offset, self._frames, symbol_rate)
        last = self.latest
        stats["latest"] = last and _measurements(
            last.antenna_snr, last.carrier_offset, 1, symbol_rate
        )
        if (errors := self._errors) is not None:
            stats |= errors
            stats["symbol_error_rate"] = _rate(errors["symbol_errors"], errors["symbols"])
            stats["bit_error_rate"] = _rate(errors["bit_errors"], errors["bits"])
        return stats


def _measurements(
    snr_sum: np.ndarray | float, offset_sum: float, frames: int, symbol_rate: float | None
) -> dict[str, Any]:
    if not frames:
        return dict.fromkeys(["snr_db", "antenna_snr_db", "carrier_offset", "carrier_offset_hz"])
    snr, offset = np.maximum(np.asarray(snr_sum) / frames, 1e-3), offset_sum / frames
    return {
        "snr_db": round(10 * math.log10(snr.mean()), 2),
        "antenna_snr_db": (10 * np.log10(snr)).round(2).tolist(),
        "carrier_offset": round(offset, 6),
        "carrier_offset_hz": round(offset * symbol_rate, 1) if symbol_rate else None,
    }


def _sum(known: int | None, more: int) -> int | None:
    return None if known is None else known + more


def _rate(errors: int, total: int) -> float | None:
    return errors / total if total else None
