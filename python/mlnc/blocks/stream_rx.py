"""The block that gives the demodulator a stream from the air."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from .. import checks
from ..constellation.value import Constellation
from ..radio import rates
from ..transport.streams import StreamReceiver
from . import signal_tag
from .base import Block, antenna_ports, antenna_streams, buffer_items
from .device_inputs import DeviceInputs

_TURN_SECONDS = 0.005


class stream_rx(Block):
    """One complex stream per antenna in; the same out, at one sample per symbol, for `demodulator`.

    It holds timing, carrier and clock from `stream_tx`'s markers and from the data, and estimates
    no channel. Where symbols are missing, the next has the tag `mlnc_position`.

    Args:
        constellation: the modulator's.
        antennas: M, 1 to 256.
        vector_input, vector_output: take, and give, one stream of M-vectors.
        sps, offset, sample_rate, radio, devices, backend: as for `packet_rx`.
    """

    def __init__(
        self,
        constellation: Constellation,
        antennas: int,
        sps: float = 4,
        *,
        offset: float = 0,
        sample_rate: float | None = None,
        radio: Any = None,
        devices: Sequence[int] | None = None,
        vector_input: bool = False,
        vector_output: bool = False,
        backend: str = "auto",
    ) -> None:
        sps, sample_rate = rates.coerced(radio, sps, sample_rate)
        self._rate = checks.sample_rate(sample_rate) if sample_rate else None
        options: dict[str, Any] = {"sps": sps, "offset": offset, "devices": devices}
        options |= {"backend": backend, "combining": "noncoherent"}
        self._receiver = StreamReceiver(constellation, antennas, **options)
        antennas = self._receiver.antennas
        counts = [each["antennas"] for each in self._receiver.devices]
        if counts and vector_input:
            raise ValueError("devices need one input for each antenna; leave vector_input out")
        inputs, outputs = (antenna_ports(antennas, each) for each in (vector_input, vector_output))
        super().__init__("mlnc_stream_rx", inputs, outputs, buffer_items(antennas))
        self.ask_for_output_buffer(buffer_items(antennas) // 4)
        self._inputs = DeviceInputs(self.gateway, counts or [1 if vector_input else antennas])
        self._constellation, self._has_devices = constellation, bool(counts)
        self._vector_input, self._vector_output = vector_input, vector_output
        self.gateway.set_blkd_input_timer_value(round(1000 * _TURN_SECONDS) if counts else 250)
        self._is_idle = False
        self._position: int | None = None
        self._is_scrambled: bool | None = None

    def counters(self) -> dict[str, int]:
        """markers, symbols, symbols_lost, stream_restarts, overflows and bad_samples."""
        counters = self._receiver.counters
        names = "symbols", "symbols_lost", "stream_restarts", "overflows", "bad_samples"
        return {"markers": counters["control_frames"]} | {name: counters[name] for name in names}

    def is_locked(self) -> bool:
        return self._receiver.is_locked

    def devices(self) -> list[dict[str, Any]]:
        """Each device's state and clock, as `Receiver.devices` has them."""
        with self.lock:
            return self._receiver.devices

    def resume(self) -> None:
        self.discard_queue()
        self._receiver.overflow()
        self._position = self._is_scrambled = None

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # The scheduler ends a block only while it asks for input, so an idle one asks by turns.
        is_asking = self._is_idle and time.monotonic() % (2 * _TURN_SECONDS) < _TURN_SECONDS
        if self._has_devices and not is_asking:
            return [0] * ninputs
        return super().forecast(noutput_items, ninputs)

    def read(self, inputs: Sequence[np.ndarray]) -> None:
        self._is_idle = not all(map(len, inputs))
        for number, streams, lost, _ in self._inputs.pieces(inputs, self._rate):
            device = number if self._has_devices else None
            if lost:
                self._receiver.overflow(lost, device)
            self._receiver.process(antenna_streams(streams, self._vector_input), device)
        for position, symbols, is_scrambled in self._receiver.stretches():
            if is_scrambled != self._is_scrambled:
                c, self._is_scrambled = self._constellation, is_scrambled
                signal = signal_tag.describe(c, 1, 1 / c.block_len, is_scrambled)
                self.queue_tag(self.queued_items, signal_tag.KEY, signal, pmt.PMT_F)
            if position != self._position:
                place = pmt.from_long(position)
                self.queue_tag(self.queued_items, signal_tag.POSITION, place, pmt.PMT_F)
            self._position = position + symbols.shape[1]
            self.queue([symbols.T] if self._vector_output else list(symbols))
