"""The packet receiver block."""

import collections
import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pmt

from .. import checks
from ..constellation.value import Constellation
from ..link.clock import Clock
from ..link.frames import Frame
from ..link.receiver import Receiver
from . import monitor, radio_tags
from .base import Block, antenna_ports, antenna_streams, buffer_items
from .viterbi import viterbi

PDUS, REPORTS = pmt.intern("pdus"), pmt.intern("reports")
_KEYS = {
    name: pmt.intern(name)
    for name in (
        *("sequence", "snr_db", "antenna_snr_db", "carrier_offset", "carrier_offset_hz"),
        *("arrival_sample", "arrival_time", "rx_time", "constellation", "fec"),
        *("outcome", "length"),
    )
}
_FRAMES_SHOWN = 16


class packet_rx(Block):
    """One complex stream an antenna in; a PDU out on `pdus` for each payload whose CRC holds.

    `reports` has a dict for each good header, whatever became of the payload, and `monitor` feeds
    the live view. docs/link.md lists the metadata and the counters.

    Args:
        constellation: one, or a list from which each header picks.
        antennas: M, 1 to 256.
        sps: samples a symbol, 1.6 to 256; it need not be whole.
        sample_rate: samples a second, for times and offsets in hertz. An `rx_rate` tag sets it too.
        fading: the detector's model within a frame: "steady", or "rayleigh".
        vector_input: take one stream of M-vectors.
        backend: "auto", "native" or "numpy".
        on_frame: called, in the block's thread, with each `Frame`.
    """

    def __init__(
        self,
        constellation: Constellation | Sequence[Constellation],
        antennas: int,
        sps: float = 4,
        *,
        sample_rate: float | None = None,
        fading: str = "steady",
        vector_input: bool = False,
        backend: str = "auto",
        on_frame: Callable[[Frame], None] | None = None,
    ) -> None:
        self._receiver = Receiver(
            constellation, antennas, sps, fading=fading, viterbi=viterbi, backend=backend
        )
        self._clock = Clock(checks.sample_rate(sample_rate) if sample_rate else None)
        antennas = self._receiver.antennas
        ports = antenna_ports(antennas, vector_input)
        super().__init__("mlnc_packet_rx", ports, None, buffer_items(antennas))
        self._vector_input, self._on_frame = vector_input, on_frame
        self._recent: collections.deque[Frame] = collections.deque(maxlen=_FRAMES_SHOWN)
        self.message_port_register_out(PDUS)
        self.message_port_register_out(REPORTS)
        self._monitor = monitor.Monitor(self)

    def counters(self) -> dict[str, int]:
        return dict(self._receiver.counters)

    def set_sample_rate(self, sample_rate: float | None) -> None:
        self._clock.rate = checks.sample_rate(sample_rate) if sample_rate else None

    def take(self, inputs: Sequence[np.ndarray]) -> int:
        count, done = len(inputs[0]), 0
        streams = antenna_streams(inputs, self._vector_input)
        for place, tags in radio_tags.by_place(self.input_tags(count)):
            self._receive([stream[done:place] for stream in streams])
            self._follow(tags)
            done = place
        self._receive([stream[done:] for stream in streams])
        if self._monitor.is_due():
            self._show()
        return count

    def stop(self) -> bool:
        with self.lock:
            self._publish(self._receiver.finish(), self._clock)
            self._show()
        return super().stop()

    def _receive(self, streams: Sequence[np.ndarray]) -> None:
        self._publish(self._receiver.process(streams), self._clock)

    def _follow(self, tags: dict[str, Any]) -> int:
        """Act on the radio's tags at the next sample. Return the samples lost before it."""
        before = copy.copy(self._clock)
        if lost := radio_tags.follow(self._clock, self._receiver.position, tags):
            self._publish(self._receiver.overflow(), before)
        return lost

    def _publish(self, frames: list[Frame], clock: Clock) -> None:
        if not frames:
            return
        gateway = self.gateway
        reporting = not pmt.is_null(gateway.message_subscribers(REPORTS))
        messages = []
        for frame in frames:
            metadata = _metadata(frame, clock)
            if frame.payload:
                data = pmt.init_u8vector(len(frame.payload), list(frame.payload))
                messages.append((PDUS, pmt.cons(metadata, data)))
            if reporting:
                extras = {
                    "outcome": pmt.intern(frame.outcome),
                    "length": pmt.from_long(frame.header.length),
                }
                messages.append((REPORTS, _with(metadata, extras)))
        # Sent together, they wake the next block's thread once, and not once each.
        for port, message in messages:
            gateway.message_port_pub(port, message)
        for frame in frames:
            if frame.decisions:
                self._recent.append(frame)
            if self._on_frame:
                self._on_frame(frame)

    def _show(self) -> None:
        report: dict[str, Any] = {"counters": self.counters()}
        self._monitor.publish(report | (_picture(self._recent) if self._recent else {}))


def _with(metadata: Any, values: dict[str, Any]) -> Any:
    for name, value in values.items():
        metadata = pmt.dict_add(metadata, _KEYS[name], value)
    return metadata


def _metadata(frame: Frame, clock: Clock) -> Any:
    antenna_snr_db = frame.antenna_snr_db.tolist()
    values = {
        "sequence": pmt.from_long(frame.sequence),
        "snr_db": pmt.from_double(frame.snr_db),
        "antenna_snr_db": pmt.init_f32vector(len(antenna_snr_db), antenna_snr_db),
        "carrier_offset": pmt.from_double(frame.carrier_offset),
        "arrival_sample": pmt.from_double(frame.arrival_sample),
    }
    if clock.rate and (time := clock.time_of(frame.arrival_sample)):
        values["carrier_offset_hz"] = pmt.from_double(frame.carrier_offset * clock.rate / frame.sps)
        values["arrival_time"] = pmt.from_double(time[0] + time[1])
        if clock.is_stamped:
            values["rx_time"] = radio_tags.from_time(time)
    return _with(_settings(frame.fingerprint, frame.fec), values)


@functools.lru_cache(maxsize=64)
def _settings(fingerprint: str, fec: str) -> Any:
    values = {"constellation": pmt.intern(fingerprint), "fec": pmt.intern(fec)}
    return _with(pmt.make_dict(), values)


def _picture(frames: Sequence[Frame]) -> dict[str, Any]:
    """The latest frames' blocks, each brought to a gain of 1 on the last frame's antennas."""
    last = frames[-1]
    assert last.decisions
    channel = last.decisions.channel
    terms = [
        (each.terms * (channel.antennas / each.channel.antennas / each.channel.gain))[
            :, -monitor.MOST_BLOCKS :
        ]
        for frame in frames
        if (each := frame.decisions) and frame.constellation is last.constellation
    ]
    return {
        "fingerprint": last.fingerprint,
        "fading": "steady" if channel.steady else "rayleigh",
        "gram": np.hstack(terms)[:, -monitor.MOST_BLOCKS :].astype(np.float32).ravel(),
        "antennas": channel.antennas,
        "gain": 1.0,
        "noise_var": float(channel.noise_var / np.mean(channel.gain)),
        "snr_db": last.snr_db,
        "antenna_snr_db": last.antenna_snr_db,
    }
