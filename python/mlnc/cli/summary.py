"""Statistics as lines for people."""

import json
from pathlib import Path
from typing import Any

from ..files import data_output
from ..radio import levels
from ..radio.listening import Job
from ..radio.reception import Reception
from .common import aligned, say

# Two crystals differ by less, so more is a wrong or coerced rate.
_CRYSTALS_PPM = 150
# A symbol error, as the paper counts them, is a wrong block of K symbols.
UNITS = {"symbol": " blocks", "bit": ""}
_NODE_FAULTS, _MOST_NODES_SHOWN = ("frames_late", "messages_lost", "returns"), 8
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
    "messages_malformed",
    "messages_refused",
    "frames_hurried",
)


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
        lines["SNR"] = f"{stats['snr_db']:.1f} dB" + f" (antennas: {spread})" * (
            "nodes" not in stats
        )
        hertz = stats["carrier_offset_hz"]
        lines["Carrier offset"] = f"{stats['carrier_offset']:+.2%} of the symbol rate" + (
            "" if hertz is None else f" ({hertz:+,.0f} Hz)"
        )
    lines |= _receiver_lines(stats) | device_lines(stats) | _node_lines(stats)
    if transfer := stats.get("transfer"):
        length = "an unknown number of" if transfer["length"] is None else f"{transfer['length']:,}"
        lines["File"] = f"{transfer['received']:,} of {length} bytes" + (
            ", and its SHA-256 holds" * transfer["complete"]
        )
    seen = [f"{name.replace('_', ' ')} {stats[name]:,}" for name in _FAULTS if stats.get(name)]
    if "nodes" not in stats:
        lines["Overflows"] = f"{stats['overflows']:,}"
    return lines | ({"Also": ", ".join(seen)} if seen else {})


def _sender_lines(senders: list[dict[str, Any]]) -> dict[str, str]:
    lines = {}
    for each in senders if any(each["sender"] is not None for each in senders) else []:
        name = "Unnamed" if each["sender"] is None else f"Sender {each['sender']}"
        lost = "an unknown number" if each["packets_lost"] is None else f"{each['packets_lost']:,}"
        lines[name] = f"{each['packets_ok']:,} good, {lost} lost, last at {each['snr_db']:.1f} dB"
    return lines


def device_lines(stats: dict[str, Any]) -> dict[str, str]:
    lines = {}
    for number, each in enumerate(stats.get("devices") or []):
        text = "not joined"
        if each["snr_db"] is not None:
            text = (
                "starts at {start:+,.1f}, {ppm:+.2f} ppm, carrier {carrier_offset:+.2%}, ".format(
                    **each
                )
            )
            text += "{snr_db:.1f} dB, in {share:.0%} of the frames".format(**each)
            text += f", slips {each['slips']:,}" * bool(each["slips"])
            text += f", now {each['state']}" * (each["state"] != "locked")
        lines[f"Device {number}"] = text
    return lines


def _node_lines(stats: dict[str, Any]) -> dict[str, str]:
    """Of many nodes, only those with something to remark."""
    if (nodes := stats.get("nodes")) is None:
        return {}
    lines = {"Nodes": f"{len(nodes)}, with {sum(each['antennas'] for each in nodes):,} antennas"}
    for each in nodes:
        faults = [f"{name.replace('_', ' ')} {each[name]:,}" for name in _NODE_FAULTS if each[name]]
        faults += [each["state"]] * (each["state"] not in ("joined", "ended"))
        heard = (
            ["{snr_db:.1f} dB, in {share:.0%} of the frames".format(**each)]
            if each["frames_used"]
            else []
        )
        if faults or len(nodes) <= _MOST_NODES_SHOWN:
            name = f"Node {each['name']}"
            while name in lines:
                name += "′"
            lines[name] = ", ".join(heard + faults) or "waiting"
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


def level_lines(stats: dict[str, list[float]]) -> dict[str, str]:
    if "level_dbfs" not in stats:
        return {}
    rows = zip(stats["level_dbfs"], stats["noise_floor_dbfs"], stats["clipped_share"], strict=True)
    return {
        f"Channel {place}": f"{level:.1f} dBFS, noise floor {floor:.1f} dBFS, {clipped:.2%} clipped"
        for place, (level, floor, clipped) in enumerate(rows)
    } | ({"Gain": "; ".join(fixes)} if (fixes := levels.advice(stats)) else {})


def report(job: Reception) -> int:
    """Say how it went, and return the exit status."""
    stats = job.stats()
    lines = summary(stats) | level_lines(stats)
    if job.bytes_written:
        # Without announcements, only the user can tell that the end is missing.
        check = "; compare with the bytes sent" * (not stats["transfer"] and not job.advice())
        fate = f"written{check}" if job.has_output else "dropped; --output keeps them"
        lines["Payload bytes"] = f"{job.bytes_written:,} {fate}"
    say("\n".join([*["Interrupted."] * job.interrupted, aligned(lines), *job.notes()]))
    return int(not job.is_right)


def write_stats(job: Job, path: Path | None) -> None:
    if path:
        with data_output(path) as stream:
            stream.write(json.dumps(job.stats(), indent=2).encode() + b"\n")
