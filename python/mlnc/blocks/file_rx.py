"""The block that receives a file."""

import io
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .. import checks
from ..constellation.value import Constellation
from ..files import AnyPath, check_outputs, is_output_stream
from ..link.formats import USER_KINDS
from ..link.frames import Frame
from ..transport.delivery import Delivery
from .base import log
from .packet_rx import packet_rx


class file_rx(packet_rx):
    """A packet_rx that puts together the file that `file_tx` or `mlnc tx` sends.

    The file is written, all at once, as soon as its hash holds. If the flowgraph stops before that,
    it gets the parts that have come, and the log says which bytes are missing.

    Args:
        path: the file to write. The parts wait beside it, so leave room for it twice.
        sender: take only this one's packets.
        ends_when_complete: end the stream then, and so the flowgraph that feeds it.
        **options: those of `packet_rx`.
    """

    _takes_control_frames = True

    def __init__(
        self,
        path: AnyPath,
        constellation: Constellation | Sequence[Constellation],
        antennas: int,
        sps: float = 4,
        *,
        sender: int | None = None,
        ends_when_complete: bool = False,
        **options: Any,
    ) -> None:
        self._path = Path(path).expanduser()
        check_outputs([self._path])
        if is_output_stream(self._path):
            raise ValueError(f"{path} is no plain file; for a pipe, use packet_rx or mlnc rx")
        self._sender = None if sender is None else checks.integer("sender", sender, 0, 255)
        super().__init__(constellation, antennas, sps, **options)
        self._delivery = Delivery(io.BytesIO(), self._path.resolve().parent, is_pipe=False)
        self._ends_when_complete, self._is_complete = bool(ends_when_complete), False
        weakref.finalize(self, self._delivery.close)

    def is_complete(self) -> bool:
        """Whether the file has been written, and its SHA-256 holds."""
        return self._is_complete

    def transfer(self) -> dict[str, Any] | None:
        """Its length, the bytes that came and the missing ranges; None until it is announced."""
        with self.lock:
            return self._delivery.stats()

    def stop(self) -> bool:
        super().stop()
        with self.lock:
            if not self._is_complete:
                try:
                    self._delivery.save(self._path)
                    log.warning("gr-mlnc: file_rx, %s: %s", self._path, self._delivery.shortfall())
                except OSError as error:
                    log.error("gr-mlnc: cannot write %s: %s", self._path, error)
                    self.failure = error
        return True

    def _publish(self, frames: list[Frame]) -> None:
        super()._publish([each for each in frames if each.kind in (*USER_KINDS, "unknown")])
        for frame in frames:
            if self._sender in (None, frame.sender) and not self._is_complete:
                self._delivery.add(frame)
                if self._delivery.is_whole:
                    self._delivery.save(self._path)
                    self._is_complete, self.ended = True, self._ends_when_complete
