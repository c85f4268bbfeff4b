"""The packet transmitter block."""

import collections
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from .. import checks
from ..constellation.value import Constellation
from ..link.header import MAX_PAYLOAD_BYTES
from ..link.transmitter import MIN_PADDING, PEAK, Transmitter
from . import radio_tags
from .base import Block, Refusals, tag_key

PDUS, SELECT = pmt.intern("pdus"), pmt.intern("select")
_START, _END, _TIME = (pmt.intern(key) for key in ("tx_sob", "tx_eob", "tx_time"))
_SAMPLES_AT_ONCE = 1 << 16


class packet_tx(Block):
    """PDUs of 1 to 4,096 bytes in on `pdus`; one tagged burst of shaped samples out for each.

    A burst has the length tag and `tx_sob` on its first sample, and `tx_eob` on its last. A PDU's
    `tx_time` becomes a tag too. A message on `select`, a place in the list of constellations or a
    fingerprint, alone or as the second of a pair, switches the constellation between frames.

    Args:
        constellation: one, or a list. The first is used at the start.
        sps: samples a symbol, 2 to 16.
        fec: "none", or "conv" for the rate-1/2 convolutional code.
        peak: a bound on each sample's magnitude.
        padding: symbols of zeros at each end of a burst, 2 or more.
        length_tag: the key that a USRP sink has as its "TSB tag name".
        queue_length: PDUs that may wait. Further ones are dropped, and counted.
    """

    def __init__(
        self,
        constellation: Constellation | Sequence[Constellation],
        sps: int = 4,
        fec: str = "none",
        *,
        peak: float = PEAK,
        padding: int = MIN_PADDING,
        length_tag: str | None = "packet_len",
        queue_length: int = 65536,
    ) -> None:
        self._transmitter = Transmitter(constellation, sps, fec, peak=peak, padding=padding)
        self._queue_length = checks.integer("queue_length", queue_length, 1, 1 << 24)
        length_tag = tag_key("length_tag", length_tag)
        self._length_key = pmt.intern(length_tag) if length_tag else None
        super().__init__("mlnc_packet_tx", [], [np.complex64])
        self.ask_for_output_buffer(2 * _SAMPLES_AT_ONCE)
        self._waiting: collections.deque[tuple[bytes, Any]] = collections.deque()
        self._sent = 0
        self._refusals = Refusals("packet_tx", "pdus_refused", "pdus_dropped", "selections_refused")
        for port, handler in ((PDUS, self._accept_all), (SELECT, self._switch)):
            self.message_port_register_in(port)
            self.set_msg_handler(port, handler)

    def counters(self) -> dict[str, int]:
        """packets_sent, pdus_waiting, pdus_refused, pdus_dropped and selections_refused."""
        return {"packets_sent": self._sent, "pdus_waiting": len(self._waiting)} | self._refusals

    def power(self) -> float:
        """The mean power of a frame's samples."""
        return self._transmitter.power

    def select(self, which: int | str) -> None:
        """Use another of the constellations from the next frame on."""
        with self.lock:
            self._transmitter.select(which)

    def set_fec(self, fec: str) -> None:
        self._transmitter.set_fec(fec)

    def take(self, inputs: Sequence[np.ndarray]) -> int:
        # A message that came just after the scheduler looked would wait 250 ms, or miss the end.
        if not self._waiting:
            self._accept_all(self.gateway.delete_head_nowait(PDUS))
        enough = self.queued_items + _SAMPLES_AT_ONCE
        while self._waiting and self.queued_items < enough:
            data, time = self._waiting.popleft()
            burst, first = self._transmitter.burst(data), self.queued_items
            if self._length_key is not None:
                self.queue_tag(first, self._length_key, pmt.from_long(len(burst)), pmt.PMT_F)
            if time is not None:
                self.queue_tag(first, _TIME, time, pmt.PMT_F)
            self.queue_tag(first, _START, pmt.PMT_T, pmt.PMT_F)
            self.queue_tag(first + len(burst) - 1, _END, pmt.PMT_T, pmt.PMT_F)
            self.queue([burst])
            self._sent += 1
        return 0

    def _accept_all(self, message: Any) -> None:
        """Take this message and those behind it, which saves the scheduler a call for each."""
        while message is not None:
            self._accept(message)
            message = self.gateway.delete_head_nowait(PDUS)

    def _accept(self, message: Any) -> None:
        try:
            packet = _unpacked(message)
        except ValueError as error:
            self._refusals.add("pdus_refused", f"refused a message: {error}")
            return
        if len(self._waiting) < self._queue_length:
            self._waiting.append(packet)
        else:
            cause = (
                f"dropped a PDU, as {self._queue_length} wait; send slower or raise queue_length"
            )
            self._refusals.add("pdus_dropped", cause)

    def _switch(self, message: Any) -> None:
        value = pmt.cdr(message) if pmt.is_pair(message) else message
        which: Any = str(value) if pmt.is_symbol(value) else radio_tags.as_number(value)
        try:
            self.select(which)
        except ValueError as error:
            self._refusals.add("selections_refused", f"kept its constellation: {error}")


def _unpacked(pdu: Any) -> tuple[bytes, Any]:
    """A PDU's bytes, and its time or None."""
    try:
        metadata, data = pmt.car(pdu), bytes(pmt.u8vector_elements(pmt.cdr(pdu)))
        time = pmt.dict_ref(metadata, _TIME, pmt.PMT_NIL) if pmt.length(metadata) else None
    except (ValueError, TypeError, RuntimeError):
        raise ValueError("it must be a pair of a dict and a vector of bytes") from None
    if not 1 <= len(data) <= MAX_PAYLOAD_BYTES:
        raise ValueError(f"a PDU must have 1 to {MAX_PAYLOAD_BYTES} bytes, not {len(data)}")
    if time is None or pmt.is_null(time):
        return data, None
    if (checked := radio_tags.as_time(time)) is None:
        raise ValueError("tx_time must be a tuple of whole seconds and a fraction")
    return data, radio_tags.from_time(checked)
