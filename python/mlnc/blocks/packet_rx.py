"""The packet receiver block."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pmt

from .. import checks, kernels
from ..constellation.value import Constellation
from ..kernels.arguments import Streams, between
from ..link.clock import Clock
from ..link.frames import Frame
from ..parts import BlockDetector, Combiner
from ..radio import rates
from ..radio import tags as radio_tags
from ..transport.receiver import Receiver
from .base import Block, antenna_ports, antenna_streams, buffer_items, log
from .device_inputs import DeviceInputs
from .frame_ports import FramePorts
from .viterbi import viterbi

# A radio's own figure for a rate that it took exactly differs by rounding alone.
_RATE_TOLERANCE = 1e-6


class packet_rx(Block):
    """One complex stream per antenna in; a PDU out on `pdus` for each payload whose CRC holds.

    A PDU that `packet_tx` split comes out whole. `reports` has a dict for each good header,
    whatever became of the payload, and `monitor` feeds the live view.
    docs/link.md lists the metadata and the counters.

    Args:
        constellation: one, or a list from which each header picks.
        antennas: M, 1 to 256.
        sps: samples per symbol, 1.6 to 256; it need not be whole.
        combining: "noncoherent" is the paper's receiver and nothing else. "auto" adds a linear
            step, such as an equaliser, for the frames that need one, and parts frames that collide.
        effort: "full" tries all that may help, and "live" keeps within a budget, so as to keep up
            with the sample rate. None is "live" with a `radio`, and otherwise "full".
        offset: where the signal lies in the samples, in symbol rates from their centre.
        sample_rate: samples per second, for times and offsets in hertz. None takes it from
            `rx_rate` tags, which GNU Radio's filters leave as they were before decimation.
        fading: the detector's model within a frame: "steady", or "rayleigh".
        vector_input: take one stream of M-vectors.
        backend: "auto", "native" or "numpy".
        devices: for radios that share no clock: how many inputs, in order, each one has. They
            need not keep in step. docs/devices.md says more.
        combiner, detector: your own, as for `Receiver`.
        on_frame: called, in the block's thread, with each `Frame`.
        radio: the USRP or Soapy source. `sps` and `sample_rate` then follow the rate that it took.
    """

    _takes_control_frames = False

    def __init__(
        self,
        constellation: Constellation | Sequence[Constellation],
        antennas: int,
        sps: float = 4,
        *,
        combining: str = "auto",
        effort: str | None = None,
        offset: float = 0,
        sample_rate: float | None = None,
        fading: str = "steady",
        vector_input: bool = False,
        backend: str = "auto",
        on_frame: Callable[[Frame], None] | None = None,
        radio: Any = None,
        devices: Sequence[int] | None = None,
        combiner: Combiner | None = None,
        detector: BlockDetector | None = None,
    ) -> None:
        sps, sample_rate = rates.coerced(radio, sps, sample_rate)
        # gr-fec's decoder is faster than the NumPy kernel, and slower than the native one.
        decoder = viterbi if kernels.name_of(kernels.select(backend)) == "numpy" else None
        options: dict[str, Any] = {"offset": offset, "fading": fading, "backend": backend}
        options |= {"control_frames": self._takes_control_frames, "devices": devices}
        options["effort"] = ("full" if radio is None else "live") if effort is None else effort
        options |= {"sps": sps, "combining": combining, "viterbi": decoder}
        options |= {"combiner": combiner, "detector": detector}
        self._receiver = self._make_receiver(constellation, antennas, **options)
        self._radio, self._clock = radio, Clock(None)
        self._given_rate: float | None = None
        self._tagged_rate: float | None = None
        antennas = self._receiver.antennas
        counts = [each["antennas"] for each in self._receiver.devices]
        if counts and vector_input:
            raise ValueError("devices need one input for each antenna; leave vector_input out")
        ports = antenna_ports(antennas, vector_input)
        super().__init__("mlnc_packet_rx", ports, None, buffer_items(antennas))
        self._device_inputs = DeviceInputs(self.gateway, counts) if counts else None
        self._vector_input, self._on_frame = vector_input, on_frame
        self._ports = FramePorts(self, self._receiver.sps)
        self.set_sample_rate(sample_rate)

    def _make_receiver(self, *arguments: Any, **options: Any) -> Receiver:
        return Receiver(*arguments, **options)

    def counters(self) -> dict[str, int]:
        """The receiver's counters, and `pdus_incomplete`: split PDUs that lost a part."""
        return self._receiver.counters | {"pdus_incomplete": self._ports.joiner.dropped}

    def senders(self) -> dict[int | None, dict[str, Any]]:
        """Each sender's counts, as `Receiver.senders` has them."""
        with self.lock:
            return self._receiver.senders

    def devices(self) -> list[dict[str, Any]]:
        """Each device's state and clock, as `Receiver.devices` has them."""
        with self.lock:
            return self._receiver.devices

    def set_sample_rate(self, sample_rate: float | None) -> None:
        """None or 0 goes back to the rate of the `rx_rate` tags."""
        if self._radio:
            sample_rate = rates.rate_of(self._radio)
        with self.lock:
            self._settle_rate(
                checks.sample_rate(sample_rate) if sample_rate else None, self._tagged_rate
            )

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0] * ninputs if self._device_inputs else super().forecast(noutput_items, ninputs)

    def read(self, inputs: Sequence[np.ndarray]) -> None:
        if not self._device_inputs:
            return super().read(inputs)
        for device, streams, lost, rate in self._device_inputs.pieces(inputs, self._given_rate):
            if rate and not device:
                self._settle_rate(self._given_rate, rate)
            if lost:
                self._publish(self._receiver.overflow(lost, device))
            self._publish(self._receiver.process(streams, device))
        if self._ports.monitor.is_due():
            self._show(inputs[:1])

    def take(self, inputs: Sequence[np.ndarray]) -> int:
        count, done = len(inputs[0]), 0
        streams = antenna_streams(inputs, self._vector_input)
        for place, tags in radio_tags.by_place(self.input_tags(count)):
            self._receive(between(streams, done, place))
            self._follow(tags)
            done = place
        self._receive(between(streams, done, count))
        if self._ports.monitor.is_due():
            self._show(list(streams))
        return count

    def start(self) -> bool:
        self._ports.outlets.start()
        return super().start()

    def stop(self) -> bool:
        has_ended = self.has_ended()
        try:
            with self.lock:
                if has_ended:
                    self._publish(self._receiver.finish())
                    self._ports.joiner.finish()
                self._show([])
        except Exception as error:
            # An exception that left here would abort the program.
            log.error("gr-mlnc: packet_rx cannot hand out its last frames: %s", error)
            self.failure = self.failure or error
        if has_ended:
            self._ports.outlets.end()
        return super().stop()

    def _settle_rate(self, given: float | None, tagged: float | None) -> None:
        is_news = (given, tagged) != (self._given_rate, self._tagged_rate)
        if is_news and given and tagged and abs(tagged / given - 1) > _RATE_TOLERANCE:
            log.warning(
                "gr-mlnc: packet_rx uses the sample rate that it was given, %.9g, though the "
                "stream's rx_rate tag says %.9g. That is right after a resampler or a decimating "
                "filter; otherwise correct the rate, or set it to 0",
                *(given, tagged),
            )
        self._given_rate, self._tagged_rate, self._clock.rate = given, tagged, given or tagged
        self._receiver.set_sample_rate(given or tagged)

    def _receive(self, streams: Streams) -> None:
        self._publish(self._receiver.process(streams))

    def _follow(self, tags: dict[str, Any]) -> int:
        """Act on the radio's tags at the next sample. Return the samples lost before it."""
        time = radio_tags.as_time(tags.get(radio_tags.RX_TIME, pmt.PMT_NIL))
        if lost := self._clock.stamp(self._receiver.position, time) if time else 0:
            self._publish(self._receiver.overflow(lost))
        if rate := radio_tags.as_rate(tags):
            self._settle_rate(self._given_rate, rate)
        return lost

    def _publish(self, frames: list[Frame]) -> None:
        if not frames:
            return
        self._ports.publish(frames, self._clock, self._receiver.channel_lags)
        if self._on_frame:
            for frame in frames:
                self._on_frame(frame)

    def _show(self, streams: Sequence[np.ndarray]) -> None:
        self._ports.show(self.counters(), self.senders(), self.devices(), streams)
