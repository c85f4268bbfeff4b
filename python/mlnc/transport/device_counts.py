"""What each device of an array has added."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..link.devices.device import Device
from ..link.frames import Frame


class DeviceCounts:
    def __init__(self, devices: Sequence[Device]) -> None:
        self._devices, self._frames = devices, 0
        counts = np.array([each.antennas for each in devices])
        self._starts, self._snr = counts.cumsum() - counts, np.zeros(counts.sum())
        self._masks = [
            (1 << int(n)) - 1 << int(s) for n, s in zip(counts, self._starts, strict=True)
        ]
        self._missed = [0] * len(devices)

    def add(self, frame: Frame) -> None:
        self._frames += 1
        self._snr += frame.antenna_snr
        for number, mask in enumerate(self._masks if frame.missed_by else ()):
            self._missed[number] += frame.missed_by & mask == mask

    def summary(self, time: float) -> list[dict[str, Any]]:
        """At the array's `time`, in symbols. docs/devices.md lists the fields."""
        first = next((each.clock for each in self._devices if each.clock), None)
        sums, rows = np.add.reduceat(self._snr, self._starts).tolist(), []
        for device, snr, missed in zip(self._devices, sums, self._missed, strict=True):
            row: dict[str, Any] = {"antennas": device.antennas, "state": _state(device)}
            row |= dict.fromkeys(["start", "ppm", "carrier_offset", "snr_db"])
            if first and (clock := device.clock):
                ratio = clock.rate / first.rate
                carrier = (-clock.carrier if clock.is_mirrored else clock.carrier) - first.carrier
                row["start"] = round(
                    (first.place_at(time) - clock.place_at(time) / ratio) * self._first_sps, 2
                )
                row["ppm"], row["carrier_offset"] = (
                    round(1e6 * (ratio - 1), 2),
                    round(carrier / (2 * math.pi), 6),
                )
                if heard := self._frames - missed:
                    row["snr_db"] = round(
                        10 * math.log10(max(snr / heard / device.antennas, 1e-3)), 2
                    )
            share = (self._frames - missed) / self._frames if self._frames and device.clock else 0.0
            rows.append(row | {"share": round(share, 4), "slips": device.jumps})
        return rows

    @property
    def _first_sps(self) -> float:
        return next(each.sps for each in self._devices if each.clock)


def _state(device: Device) -> str:
    if not device.clock:
        return "unmatched" if device.frames_seen else "silent"
    if not device.is_waited_for:
        return "stalled"
    return "lost" if device.scout else "locked"
