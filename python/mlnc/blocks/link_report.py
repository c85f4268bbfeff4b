"""What the packet receiver tells the live view."""

import collections
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..detection.snapshot import amplified, spectrum
from ..link.frames import Frame
from .monitor import MOST_BLOCKS

_FRAMES_SHOWN = 16


class LinkReport:
    def __init__(self, sps: float) -> None:
        self._sps = sps
        self._recent: collections.deque[Frame] = collections.deque(maxlen=_FRAMES_SHOWN)
        self._payload_bytes = 0
        self._failed_since_good: dict[int | None, int] = collections.Counter()

    def add(self, frame: Frame) -> None:
        if frame.decisions:
            self._recent.append(frame)
        if frame.outcome == "ok":
            self._payload_bytes += frame.header.length
            self._failed_since_good.pop(frame.sender, 0)
        else:
            self._failed_since_good[frame.sender] += 1

    def message(
        self,
        counters: dict[str, int],
        senders: dict[int | None, dict[str, Any]],
        devices: list[dict[str, Any]],
        streams: Sequence[np.ndarray],
    ) -> dict[str, Any]:
        # Missing packets are known only at the next good one, and a fade should show at once.
        lost = counters["packets_missing"] + sum(self._failed_since_good.values())
        report: dict[str, Any] = {"counters": counters}
        report |= {"payload_bytes": self._payload_bytes, "packets_lost": lost}
        if set(senders) - {None} or counters["interleaved_senders"]:
            report["senders"] = np.array([_row(*each) for each in senders.items()], float).ravel()
        if devices:
            rows = [
                [each[name] for name in ("start", "ppm", "snr_db", "share")] for each in devices
            ]
            report["devices"] = np.array(rows, float).ravel()
        if (density := spectrum(streams)) is not None:
            report |= {"spectrum": density, "sps": self._sps}
        return report | (_picture(self._recent) if self._recent else {})


def _row(name: int | None, counts: dict[str, Any]) -> list[float | None]:
    """As floats, None becomes NaN: no name, or an unknown loss."""
    return [name, counts["packets_ok"], counts["packets_missing"], counts["snr_db"]]


def _picture(frames: Sequence[Frame]) -> dict[str, Any]:
    """The latest frames' blocks, each brought to a gain of 1 on the last frame's antennas."""
    last = frames[-1]
    assert last.decisions and last.constellation
    channel = last.decisions.channel
    shown = [n.decisions for n in frames if n.decisions and n.constellation is last.constellation]
    terms = [
        amplified(
            each.terms,
            last.constellation,
            channel.antennas / each.channel.antennas / each.channel.gain,
        )[:, -MOST_BLOCKS:]
        for each in shown
    ]
    noise_vars = [each.channel.noise_var / np.mean(each.channel.gain) for each in shown]
    return {
        "fingerprint": last.fingerprint,
        "fading": "steady" if channel.steady else "rayleigh",
        "gram": np.hstack(terms)[:, -MOST_BLOCKS:].astype(np.float32).ravel(),
        "antennas": channel.antennas,
        "gain": 1.0,
        "noise_var": float(np.median(noise_vars)),
        "snr_db": last.snr_db,
        "antenna_snr_db": last.antenna_snr_db,
    }
