"""The block that sends a file."""

import contextlib
import weakref
from pathlib import Path
from typing import Any

from .. import checks
from ..constellation.value import Constellation
from ..files import AnyPath
from ..link.transmitter import PEAK, Transmitter
from ..radio import rates
from ..transport import bursts
from . import signal_tag
from .burst_source import BurstSource


class file_tx(BurstSource):
    """A source of a file's packets, with its length and SHA-256, for `file_rx` or `mlnc rx`.

    They make one continuous stream, which ends after the last. Each frame has the tag `packet_len`.

    Args:
        path: the file, of up to 1 TiB.
        sps, fec, peak, sender: as for `packet_tx`.
        packet_size: payload bytes, 1 to 4,096.
        repeat: passes of the file, of which later ones fill the receiver's holes; 0 for no end.
        sample_rate, radio: as for `plan_tx`.
    """

    def __init__(
        self,
        path: AnyPath,
        constellation: Constellation,
        sps: float = 4,
        fec: str = "none",
        *,
        packet_size: int = 48,
        repeat: int = 1,
        peak: float = PEAK,
        sender: int | None = None,
        sample_rate: float | None = None,
        radio: Any = None,
    ) -> None:
        sps, rate = rates.coerced(radio, sps, sample_rate)
        self._transmitter = made = Transmitter(constellation, sps, fec, peak=peak, sender=sender)
        passes, files = checks.integer("repeat", repeat, 0, 2**32) or None, contextlib.ExitStack()
        contents, _ = bursts.file_contents(Path(path).expanduser(), packet_size, passes, files)
        frames = (burst.samples for burst in bursts.bursts_of(contents, made))
        signal = signal_tag.describe(made.constellation, made.sps, made.power)
        super().__init__("mlnc_file_tx", frames, rate, radio, signal)
        weakref.finalize(self, files.close)

    def power(self) -> float:
        """The mean power of a frame's samples."""
        return self._transmitter.power
