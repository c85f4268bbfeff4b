"""What `mlnc rx` and `mlnc loopback` make of received frames: the statistics."""

import collections
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..link.frames import Frame
from ..transport.known_packets import ErrorCounts

STATS_FORMAT = {"format": "gr-mlnc-stats", "version": 1}
# Two crystals differ by less, so more is a wrong or coerced rate.
_CRYSTALS_PPM = 150
# A symbol error, as the paper counts them, is a wrong block of K symbols.
UNITS = {"symbol": " blocks", "bit": ""}
_FAULTS = (
    "packets_bad",
    "frames_cut",
    "unknown_constellation",
    "unknown_format",
    "duplicates",
    "packets_late",
    "gain_steps",
    "work_shed",
    "frames_shed",
    "bad_samples",
    "inverted_frames",
    "foreign_packets",
    "sequence_restarts",
    "interleaved_senders",
    "unexplained_jumps",
)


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
        if frame.kind in ("transfer", "plan"):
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


def summary(stats: dict[str, Any]) -> dict[str, str]:
    """The statistics as lines for people."""
    lines = {
        "Frames": "{frames_detected:,} detected, {headers_ok:,} headers good, "
        "{packets_ok:,} packets good".format(**stats)
    }
    if stats["packet_error_rate"] is not None:
        total = stats["packets_lost"] + stats["packets_ok"]
        lines["Packets lost"] = share(stats["packets_lost"], total)
    elif stats["interleaved_senders"]:
        lines["Packets lost"] = "unknown, as there are several senders; give each a --sender"
    lines |= _sender_lines(stats.get("senders") or [])
    for kind in ("symbol", "bit"):
        if stats.get(f"{kind}s"):
            lines[f"{kind.capitalize()} errors"] = share(
                stats[f"{kind}_errors"], stats[f"{kind}s"], UNITS[kind]
            )
    if stats["snr_db"] is not None:
        each = stats["antenna_snr_db"]
        spread = " ".join(f"{snr:.1f}" for snr in each)
        spread = spread if len(each) <= 8 else f"{min(each):.1f} to {max(each):.1f}"
        lines["SNR"] = f"{stats['snr_db']:.1f} dB (antennas: {spread})"
        hertz = stats["carrier_offset_hz"]
        lines["Carrier offset"] = f"{stats['carrier_offset']:+.2%} of the symbol rate" + (
            "" if hertz is None else f" ({hertz:+,.0f} Hz)"
        )
    lines |= _receiver_lines(stats)
    if transfer := stats.get("transfer"):
        length = "an unknown number of" if transfer["length"] is None else f"{transfer['length']:,}"
        lines["File"] = f"{transfer['received']:,} of {length} bytes" + (
            ", and its SHA-256 holds" * transfer["complete"]
        )
    seen = [f"{name.replace('_', ' ')} {stats[name]:,}" for name in _FAULTS if stats.get(name)]
    lines["Overflows"] = f"{stats['overflows']:,}"
    return lines | ({"Also": ", ".join(seen)} if seen else {})


def _sender_lines(senders: list[dict[str, Any]]) -> dict[str, str]:
    lines = {}
    for each in senders if any(each["sender"] is not None for each in senders) else []:
        name = "Unnamed" if each["sender"] is None else f"Sender {each['sender']}"
        lost = "an unknown number" if each["packets_lost"] is None else f"{each['packets_lost']:,}"
        lines[name] = f"{each['packets_ok']:,} good, {lost} lost, last at {each['snr_db']:.1f} dB"
    return lines


def _receiver_lines(stats: dict[str, Any]) -> dict[str, str]:
    """Which receiver the rates are of, and what it has found out about the channels."""
    prefix, lines = "decoded_", {}
    used = {k.removeprefix(prefix): n for k, n in stats.items() if k.startswith(prefix) and n}
    if stats["headers_ok"]:
        shares = ", ".join(f"{name} {count:,}" for name, count in used.items())
        is_paper = stats["combining"] == "noncoherent"
        lines["Receiver"] = (
            "noncoherent, the paper's" if is_paper else "auto" + f" ({shares})" * bool(used)
        )
    if any(lags := stats.get("channel_lags", [])):
        lines["Channel lags"] = f"{' '.join(map(str, lags))} samples"
    if inverted := stats.get("inverted_channels"):
        lines["Inverted"] = f"channel {', '.join(map(str, inverted))}: I and Q are swapped"
    if abs(ppm := stats.get("clock_ppm") or 0) > _CRYSTALS_PPM:
        lines["Sample clock"] = f"{ppm:+,.0f} ppm: the two ends' symbol rates differ"
    return lines


def share(errors: int, total: int, unit: str = "") -> str:
    return f"{errors:,} of {total:,}{unit} ({errors / max(1, total):.2e})"
