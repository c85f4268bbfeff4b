"""A receiver's message ports: `pdus`, `reports` and `monitor`."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from ..link.clock import Clock
from ..link.frames import Frame
from ..link.gaps import heard_at
from ..radio import tags as radio_tags
from ..transport.fragments import Joiner
from . import monitor
from .link_report import LinkReport
from .outlets import Outlets

PDUS, REPORTS = pmt.intern("pdus"), pmt.intern("reports")
_KEYS = {
    name: pmt.intern(name)
    for name in (
        *("sequence", "snr_db", "antenna_snr_db", "carrier_offset", "carrier_offset_hz"),
        *("arrival_sample", "arrival_time", "rx_time", "constellation", "fec"),
        *("combiner", "clock_ppm", "outcome", "length", "sender"),
    )
}


class FramePorts:
    def __init__(self, block: Any, sps: float) -> None:
        self.joiner, self._report = Joiner(), LinkReport(sps)
        self.outlets = Outlets(block, PDUS, REPORTS, monitor.PORT)
        self.monitor = monitor.Monitor(self.outlets)

    def publish(self, frames: Sequence[Frame], clock: Clock, lags: list[int]) -> None:
        reporting, messages = self.outlets.is_heard(REPORTS), []
        for frame in frames:
            metadata = _metadata(frame, clock, lags)
            if data := self.joiner.add(frame) if frame.kind == "fragment" else frame.payload:
                vector = pmt.init_u8vector(len(data), list(data))
                messages.append((PDUS, pmt.cons(metadata, vector)))
            if reporting:
                extras = {
                    "outcome": pmt.intern(frame.outcome),
                    "length": pmt.from_long(frame.header.length),
                }
                messages.append((REPORTS, _with(metadata, extras)))
            self._report.add(frame)
        # Sent together, they wake the next block's thread once, and not once each.
        for port, message in messages:
            self.outlets.publish(port, message)
        self.monitor.note_news()

    def show(
        self,
        counters: dict[str, int],
        senders: dict[int | None, dict[str, Any]],
        devices: list[dict[str, Any]],
        streams: Sequence[np.ndarray],
    ) -> None:
        self.monitor.publish(self._report.message(counters, senders, devices, streams))


def _with(metadata: Any, values: dict[str, Any]) -> Any:
    for name, value in values.items():
        metadata = pmt.dict_add(metadata, _KEYS[name], value)
    return metadata


def _metadata(frame: Frame, clock: Clock, lags: list[int]) -> Any:
    antenna_snr_db = frame.antenna_snr_db.tolist()
    values = {
        "sequence": pmt.from_long(frame.sequence),
        "snr_db": pmt.from_double(frame.snr_db),
        "antenna_snr_db": pmt.init_f32vector(len(antenna_snr_db), antenna_snr_db),
        "carrier_offset": pmt.from_double(frame.carrier_offset),
        "clock_ppm": pmt.from_double(frame.clock_ppm),
        "arrival_sample": pmt.from_double(frame.arrival_sample),
    }
    if frame.sender is not None:
        values["sender"] = pmt.from_long(frame.sender)
    if clock.rate and (time := clock.time_of(frame.arrival_sample, heard_at(frame, lags))):
        values["carrier_offset_hz"] = pmt.from_double(frame.carrier_offset * clock.rate / frame.sps)
        values["arrival_time"] = pmt.from_double(time[0] + time[1])
        if clock.is_stamped:
            values["rx_time"] = radio_tags.from_time(time)
    return _with(_settings(frame.fingerprint, frame.fec, frame.combiner), values)


@functools.lru_cache(maxsize=64)
def _settings(fingerprint: str, fec: str, combiner: str) -> Any:
    values = {"constellation": pmt.intern(fingerprint), "fec": pmt.intern(fec)}
    return _with(pmt.make_dict(), values | {"combiner": pmt.intern(combiner)})
