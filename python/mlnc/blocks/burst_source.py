"""What the blocks that send a finished piece of work share."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pmt

from ..radio import pacing
from ..radio.tags import START_OF_BURST
from .base import Block

_SAMPLES_AT_ONCE = 1 << 16
_SPARE_SECONDS = 0.5
_LENGTH = pmt.intern("packet_len")


class BurstSource(Block):
    """Bursts back to back, as one continuous stream that ends once the last has left the radio.

    Args:
        rate: samples per second, if it is known.
        signal: see `signal_tag`. With it, each burst has the tag `packet_len`.

    Attributes:
        bursts_sent: those handed on so far.
    """

    def __init__(
        self,
        name: str,
        bursts: Iterator[np.ndarray],
        rate: float | None,
        radio: Any,
        signal: Any = None,
    ) -> None:
        super().__init__(name, [], [np.complex64])
        self.ask_for_output_buffer(2 * _SAMPLES_AT_ONCE)
        self._bursts, self._radio, self._signal, self.bursts_sent = bursts, radio, signal, 0
        self._pacer = pacing.Pacer(rate, _SPARE_SECONDS) if rate and radio is not None else None
        self._lead_in = round(pacing.LEAD_IN_SECONDS * (rate or 0))
        self._ends_at: float | None = None
        self.resume()

    def resume(self) -> None:
        if self._lead_in:
            source = pmt.PMT_F if self._signal is None else self._signal
            for place in (self.queued_items, self.queued_items + self._lead_in):
                self.queue_tag(place, START_OF_BURST, pmt.PMT_T, source)
            self._send(np.zeros(self._lead_in, np.complex64))

    def take(self, inputs: Sequence[np.ndarray]) -> int:
        if self._ends_at is not None:
            # A sink that closes drops what it has queued.
            self.ended = time.monotonic() > self._ends_at
            return 0
        end = self.queued_items + _SAMPLES_AT_ONCE
        for burst in self._bursts:
            if self._signal is not None:
                self.queue_tag(self.queued_items, _LENGTH, pmt.from_long(len(burst)), self._signal)
            self._send(burst)
            self.bursts_sent += 1
            if self.queued_items >= end:
                return 0
        zeros = pacing.flush_samples(self._radio) if self._pacer else pacing.BUFFER_SAMPLES
        self._send(np.zeros(zeros, np.complex64))
        self._ends_at = self._pacer.due + _SPARE_SECONDS if self._pacer else 0.0
        return 0

    def _send(self, samples: np.ndarray) -> None:
        self.queue([samples])
        if self._pacer:
            self._pacer.count(len(samples))
