"""The block that receives and keeps what it received."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from .. import checks
from ..constellation.value import Constellation, as_list
from ..files import AnyPath, check_outputs
from ..link.clock import Clock
from ..link.frames import Frame
from ..recordings.settings import Settings
from ..recordings.writer import Plan, Writer, writing
from . import radio_tags
from .base import log
from .packet_rx import packet_rx


class recorder(packet_rx):
    """A packet_rx that also writes its input to a recording, whole once the flowgraph has stopped.

    SigMF keeps the link's settings, the overflows and retunings, and an annotation for each frame.

    Args:
        path: ends in .sigmf-meta, .sigmf or .npy, or names a raw file.
        frequency: in hertz. An `rx_freq` tag overrides it.
        sample_format: "cf32", "ci16" and so on; None for what the suffix names, or else cf32.
        test: the frames carry test packets.

    The other arguments are packet_rx's.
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
        super().__init__(constellation, antennas, sps, **options)
        self._plan = Plan.checked(
            path,
            antennas,
            sample_format,
            settings=Settings(as_list(constellation), float(sps), bool(test)),
            frequency=checks.number("frequency", frequency, -1e12, 1e12) if frequency else None,
        )
        check_outputs(self._plan.files)
        self._files = contextlib.ExitStack()
        self._writer: Writer | None = None
        self._first = 0

    def stop(self) -> bool:
        super().stop()
        try:
            self._opened().sample_rate = self._clock.rate
            self._files.close()
        except (OSError, ValueError) as error:
            log.error("gr-mlnc: cannot complete %s: %s", self._plan.path, error)
            self.failure = error
        self._writer, self._first = None, self._receiver.position
        return True

    def _opened(self) -> Writer:
        self._writer = self._writer or self._files.enter_context(writing(self._plan))
        return self._writer

    def _receive(self, streams: Sequence[np.ndarray]) -> None:
        self._opened().write(np.stack(streams, axis=1).T)
        super()._receive(streams)

    def _follow(self, tags: dict[str, Any]) -> int:
        lost = super()._follow(tags)
        frequency = radio_tags.as_number(tags.get(radio_tags.RX_FREQ, pmt.PMT_NIL))
        self._opened().begin_capture(lost, frequency, live=True)
        return lost

    def _publish(self, frames: list[Frame], clock: Clock) -> None:
        super()._publish(frames, clock)
        for frame in frames:
            self._opened().annotate(
                frame.arrival_sample - self._first, frame.duration, **frame.notes()
            )
