"""The block that receives and keeps what it received."""

import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from .. import checks
from ..constellation.value import Constellation, as_list
from ..files import AnyPath, check_outputs
from ..kernels.arguments import Streams
from ..link.frames import Frame
from ..radio import tags as radio_tags
from ..recordings.settings import Settings
from ..recordings.writer import Plan, Writer
from .base import log
from .packet_rx import packet_rx


class recorder(packet_rx):
    """A packet_rx that also writes its input to a recording.

    The recording opens at any time, even after a kill or on a full disk. SigMF keeps the link's
    settings, the overflows and retunings, and, once the flowgraph stops, an annotation per frame.

    Args:
        path: ends in .sigmf-meta, .sigmf or .npy, or names a raw file.
        constellation: one, or a list from which each header picks.
        antennas: M, 1 to 256.
        sps: samples per symbol.
        frequency: in hertz. An `rx_freq` tag overrides it.
        sample_format: "cf32", "ci16" and so on; None for what the suffix names, or else cf32.
        test: the frames carry test packets.
        **options: those of `packet_rx`.
    """

    def __init__(
        self,
        path: AnyPath,
        constellation: Constellation | Sequence[Constellation],
        antennas: int,
        sps: float = 4,
        *,
        frequency: float | None = None,
        sample_format: str | None = None,
        test: bool = False,
        **options: Any,
    ) -> None:
        if options.get("devices") is not None:
            raise ValueError("a recording has one clock; give each device a recorder of its own")
        super().__init__(constellation, antennas, sps, **options)
        offset = float(options.get("offset", 0))
        self._plan = Plan.checked(
            path,
            antennas,
            sample_format,
            settings=Settings(as_list(constellation), self._receiver.sps, bool(test), offset),
            frequency=_checked_frequency(frequency),
        )
        check_outputs(self._plan.files)
        self._writer = Writer(self._plan)
        weakref.finalize(self, self._writer.close)

    def set_frequency(self, frequency: float | None) -> None:
        """Note a retuning at the next sample."""
        if frequency := _checked_frequency(frequency):
            with self.lock:
                self._writer.begin_capture(0, frequency, live=True)

    def resume(self) -> None:
        self._writer.begin_capture(0, live=True)

    def stop(self) -> bool:
        super().stop()
        with self.lock:
            try:
                self._writer.sample_rate = self._clock.rate
                self._writer.abandon() if self.failure else self._writer.complete()
            except OSError as error:
                log.error("gr-mlnc: cannot complete %s: %s", self._plan.path, error)
                self.failure = error
        return True

    def _receive(self, streams: Streams) -> None:
        self._writer.sample_rate = self._clock.rate
        self._writer.write(np.stack(list(streams), axis=1).T)
        super()._receive(streams)

    def _follow(self, tags: dict[str, Any]) -> int:
        lost = super()._follow(tags)
        frequency = radio_tags.as_number(tags.get(radio_tags.RX_FREQ, pmt.PMT_NIL))
        self._writer.begin_capture(lost, frequency, live=True)
        return lost

    def _publish(self, frames: list[Frame]) -> None:
        super()._publish(frames)
        for frame in frames:
            self._writer.annotate(frame.arrival_sample, frame.duration, **frame.notes())


def _checked_frequency(frequency: float | None) -> float | None:
    return checks.number("frequency", frequency, -1e12, 1e12) if frequency else None
