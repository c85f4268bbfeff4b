"""A receiver's message ports: `pdus`, `reports` and `monitor`."""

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
from .pmt_bytes import dictionary, double, floats, integer, pdu, symbol

PDUS, REPORTS = pmt.intern("pdus"), pmt.intern("reports")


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
                messages.append((PDUS, pdu(metadata, data)))
            if reporting:
                extras = {"outcome": symbol(frame.outcome), "length": integer(frame.header.length)}
                messages.append((REPORTS, dictionary(extras | metadata)))
            self._report.add(frame)
        # Sent together, they wake the next block's thread once, and not once each.
        for port, message in messages:
            self.outlets.publish(port, pmt.deserialize_str(message))
        self.monitor.note_news()

    def show(
        self,
        counters: dict[str, int],
        senders: dict[int | None, dict[str, Any]],
        devices: list[dict[str, Any]],
        streams: Sequence[np.ndarray],
    ) -> None:
        self.monitor.publish(self._report.message(counters, senders, devices, streams))


def _metadata(frame: Frame, clock: Clock, lags: list[int]) -> dict[str, bytes]:
    values = {
        "sequence": integer(frame.sequence),
        "snr_db": double(frame.snr_db),
        "antenna_snr_db": floats(frame.antenna_snr_db.tolist()),
        "carrier_offset": double(frame.carrier_offset),
        "clock_ppm": double(frame.clock_ppm),
        "arrival_sample": double(frame.arrival_sample),
        "constellation": symbol(frame.fingerprint),
        "fec": symbol(frame.fec),
        "combiner": symbol(frame.combiner),
    }
    if frame.sender is not None:
        values["sender"] = integer(frame.sender)
    if clock.rate and (time := clock.time_of(frame.arrival_sample, heard_at(frame, lags))):
        values["carrier_offset_hz"] = double(frame.carrier_offset * clock.rate / frame.sps)
        values["arrival_time"] = double(time[0] + time[1])
        if clock.is_stamped:
            values["rx_time"] = pmt.serialize_str(radio_tags.from_time(time))
    return values
