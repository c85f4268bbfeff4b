"""The block that sends a measurement plan."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import checks
from ..experiment.plan import MeasurementPlan
from ..experiment.sender import Sender
from ..files import AnyPath
from ..link.transmitter import PEAK
from . import radios
from .base import Block
from .pacing import FLUSH_SAMPLES, LEAD_IN_SECONDS, Pacer

_SAMPLES_AT_ONCE = 1 << 16
_SPARE_SECONDS = 0.5


class plan_tx(Block):
    """A source of a plan's frames, as one continuous stream that ends after the last.

    Args:
        plan: the file that `mlnc plan` made.
        sps: samples per symbol, 1.6 to 256; it need not be whole.
        repeat: passes of the plan; 0 for no end.
        peak: a bound on each sample's magnitude.
        sample_rate: samples per second, which `radio` needs.
        radio: the gr-uhd or gr-soapy sink. The symbol rate is then `sample_rate/sps`, whatever
            sample rate the device took, and the stream ends only once its airtime has passed.
    """

    def __init__(
        self,
        plan: AnyPath,
        sps: float = 4,
        *,
        repeat: int = 1,
        peak: float = PEAK,
        sample_rate: float | None = None,
        radio: Any = None,
    ) -> None:
        sps, rate = radios.coerced(radio, sps, sample_rate)
        self._sender = Sender(MeasurementPlan.load(plan), sps, peak)
        self._frames = self._sender.frames(checks.integer("repeat", repeat, 0, 2**32) or None)
        self._pacer = Pacer(rate, _SPARE_SECONDS) if rate and radio is not None else None
        super().__init__("mlnc_plan_tx", [], [np.complex64])
        self.ask_for_output_buffer(2 * _SAMPLES_AT_ONCE)
        self._sent = 0
        self._ends_at: float | None = None
        self._send(np.zeros(round(LEAD_IN_SECONDS * (rate or 0)), np.complex64))

    def power(self) -> float:
        """The power of the markers and the pilots, from which the payloads are backed off."""
        return self._sender.power

    def progress(self) -> float:
        """Passes sent so far."""
        return self._sent / self._sender.plan.frames

    def take(self, inputs: Sequence[np.ndarray]) -> int:
        if (frame := next(self._frames, None)) is not None:
            self._send(frame)
            self._sent += 1
        elif self._ends_at is None:
            self._send(np.zeros(FLUSH_SAMPLES, np.complex64))
            self._ends_at = self._pacer.due + _SPARE_SECONDS if self._pacer else 0.0
        else:
            # A sink that closes drops what it has queued.
            self.ended = time.monotonic() > self._ends_at
        return 0

    def _send(self, samples: np.ndarray) -> None:
        self.queue([samples])
        if self._pacer:
            self._pacer.count(len(samples))
