"""The packet transmitter block."""

import collections
import functools
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from .. import checks
from ..constellation.value import Constellation
from ..link.codes import CODES
from ..link.formats import MAX_PAYLOAD_BYTES
from ..link.markers.sending import SlotSender
from ..link.transmitter import MIN_PADDING, PEAK, Transmitter
from ..radio import rates
from ..radio import tags as radio_tags
from ..radio.pacing import BUFFER_SAMPLES, LEAD_IN_SECONDS, Pacer, flush_samples
from ..transport import fragments
from . import signal_tag
from .base import Block, Refusals, log, report_of, tag_key
from .packet_inputs import TX_TIME, ByteCutter, TagCutter, unpacked

PDUS, SELECT = pmt.intern("pdus"), pmt.intern("select")
STREAM_INPUTS = ("none", "bytes", "tagged")

_START, _END = radio_tags.START_OF_BURST, pmt.intern("tx_eob")
_SAMPLES_AT_ONCE = 1 << 16
_SLOT_BURST_SAMPLES = 1 << 18
_BYTES_AT_ONCE = 1 << 13
_MOST_WAITING_BYTES = 1 << 28
_LONGEST_SLEEP = 0.01
# The scheduler ends a block only when it is idle, so a continuous stream idles this often.
_SECONDS_BETWEEN_RESTS, _REST_SECONDS = 0.1, 0.002

_described = functools.lru_cache(maxsize=64)(signal_tag.describe)


class packet_tx(Block):
    """Payloads in, as messages on `pdus` or as a stream of bytes; a frame of samples out for each.

    A message is a PDU of 1 to 4,096 bytes, or a PMT symbol, which is sent as UTF-8. A message on
    `select`, a place in the list of constellations or a fingerprint, alone or as the second of a
    pair, switches the constellation between frames. A dict may hold `constellation` and `fec`;
    with a `sender` too, only that one obeys it.

    By default each frame is a burst, with the length tag and `tx_sob` on its first sample, and
    `tx_eob` on its last. A PDU's `tx_time` becomes a tag too.

    Args:
        constellation: one, or a list. The first is used at the start.
        sps: samples per symbol, 1.6 to 256; it need not be whole.
        fec: the name of a code, as for `Transmitter`.
        peak: a bound on each sample's magnitude.
        padding: symbols of zeros at each end of a frame, 2 or more.
        length_tag: the key that a USRP sink has as its "TSB tag name".
        queue_length: PDUs that may wait, up to 256 MiB in all. Further ones are dropped, and
            counted.
        continuous: fill the pauses with zeros at `sample_rate`, for sinks that know no tags and
            for channel models. Frames then have only the length tag, and `tx_sob` marks both ends
            of the zeros that open the stream. When the input ends, the block sends zeros until
            the last frame has left any radio's buffers.
        sample_rate: samples per second, which `continuous` needs. With a `radio`, None sets a
            rate that suits it, and the symbol rate is 1e6/sps.
        latency: seconds by which the zeros run ahead of the clock. A frame waits that long.
        radio: the gr-uhd or gr-soapy sink. The symbol rate is then `sample_rate/sps`, whatever
            sample rate the device took, and `tx_time` is refused if the sink would ignore it.
        split: send a PDU of up to 16 MiB in several frames, which packet_rx joins.
        stream_input: "bytes" adds an input that is cut into payloads of `packet_size`, with a
            shorter one where the stream pauses. "tagged" adds one whose packets are marked by
            the length tag `input_tag`. Either holds its source back, and so drops nothing.
        sender: 0 to 255, to name this sender in each frame.
        slots: send payloads of `packet_size` in slots, with no preamble each. Those that wait
            together make one burst, and any other payload goes as a frame. With `continuous`
            the slots never stop, and a payload of another size is refused.
        slot_period: symbols from one slot to the next. None is back to back.
    """

    def __init__(
        self,
        constellation: Constellation | Sequence[Constellation],
        sps: float = 4,
        fec: str = "none",
        *,
        peak: float = PEAK,
        padding: int = MIN_PADDING,
        length_tag: str | None = "packet_len",
        queue_length: int = 65536,
        continuous: bool = False,
        sample_rate: float | None = None,
        latency: float = 0.05,
        radio: Any = None,
        split: bool = False,
        stream_input: str = "none",
        packet_size: int = 256,
        input_tag: str = "packet_len",
        sender: int | None = None,
        slots: bool = False,
        slot_period: int | None = None,
    ) -> None:
        sps, sample_rate = rates.coerced(radio, sps, sample_rate)
        self._transmitter = Transmitter(
            constellation, sps, fec, peak=peak, padding=padding, sender=sender
        )
        self._queue_length = checks.integer("queue_length", queue_length, 1, 1 << 24)
        length_tag = tag_key("length_tag", length_tag)
        self._length_key = pmt.intern(length_tag) if length_tag else None
        self._longest = fragments.MAX_PDU_BYTES if split else MAX_PAYLOAD_BYTES
        self._stream_input = checks.choice("stream_input", stream_input, STREAM_INPUTS)
        self._bytes = ByteCutter(checks.integer("packet_size", packet_size, 1, MAX_PAYLOAD_BYTES))
        self._tagged, self._input_tag = TagCutter(self._longest), tag_key("input_tag", input_tag)
        self._pacer: Pacer | None = None
        self._slots = SlotSender(self._transmitter, packet_size, slot_period) if slots else None
        self._why_untimed, self._flush, self._is_led_in = "", flush_samples(radio), False
        if radio is not None and not rates.is_usrp(radio):
            self._why_untimed = "gr-soapy's sink ignores tx_time"
        if continuous:
            if not sample_rate:
                raise ValueError("a continuous stream needs sample_rate, to pace its zeros")
            self._rate = checks.sample_rate(sample_rate)
            self._pacer = Pacer(self._rate, checks.number("latency", latency, 0.005, 10))
            self._why_untimed = "a continuous stream cannot honour tx_time; send bursts"
        super().__init__("mlnc_packet_tx", [np.uint8] * (stream_input != "none"), [np.complex64])
        self.ask_for_output_buffer(2 * _SAMPLES_AT_ONCE)
        if continuous:
            self.gateway.set_blkd_input_timer_value(1)
        # Each frame's content, kind and time.
        self._waiting: collections.deque[tuple[bytes, str, Any]] = collections.deque()
        # The frames of the last `take`: where each ends, and the arguments of `_queue_burst`.
        self._queued: list[tuple[int, np.ndarray, Any, Any]] = []
        self._sent = self._waiting_bytes = 0
        self._has_timed = self._has_mixed = self._is_starved = False
        self._next_rest = self._rest_ends = 0.0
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
        with self.lock:
            self._transmitter.set_fec(fec)

    def resume(self) -> None:
        # A frame that was half handed out has lost its start, and so is sent again.
        unfinished = [frame[1:] for frame in self._queued if frame[0] > self._given_items]
        self.discard_queue()
        self._queued.clear()
        self._lead_in()
        for frame in unfinished:
            self._queue_burst(*frame)

    def has_work(self) -> bool:
        return bool(self._waiting) or (self._pacer is not None and not self._rests())

    def general_work(self, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> int:
        # Waiting here, outside the lock, keeps the setters quick.
        if self._is_starved and not self._waiting:
            pause = self._pacer.seconds_to_wait() if self._pacer else _LONGEST_SLEEP
            time.sleep(min(pause, _LONGEST_SLEEP))
        return super().general_work(inputs, outputs)

    def take(self, inputs: Sequence[np.ndarray]) -> int:
        # A message that came just after the scheduler looked would wait 250 ms, or miss the end.
        if not self._waiting:
            self._accept_all(self.gateway.delete_head_nowait(PDUS))
        taken = self._read(inputs[0]) if inputs and not self._waiting else 0
        before = self.queued_items
        self._queued.clear()
        if not self._is_led_in:
            self._lead_in()
        self._is_starved = not (self._waiting or taken) and bool(inputs or self._pacer)
        while self._waiting and self.queued_items < before + _SAMPLES_AT_ONCE:
            if self._slots and self._fits_slot(*self._waiting[0]):
                self._send_slots(self._slots)
            elif self._slots and self._pacer:
                self._waiting_bytes -= len(self._waiting.popleft()[0])
                cause = f"a slot's payload must have {self._slots.size} bytes; set packet_size"
                self._refusals.add("pdus_refused", f"refused a payload: {cause}")
            else:
                self._send(*self._waiting.popleft())
        if self._pacer and self._is_starved and not self._rests():
            # One sample at least, as the scheduler may end a source that gives none.
            self._queue_idle(min(max(1, self._pacer.zeros_due()), BUFFER_SAMPLES * 8))
        return taken

    def _lead_in(self) -> None:
        self._is_led_in, made = True, self._transmitter
        if self._pacer:
            signal = _described(made.constellation, made.sps, made.power)
            self.queue_tag(self.queued_items, _START, pmt.PMT_T, signal)
            self._queue_zeros(round(LEAD_IN_SECONDS * self._rate))
            self.queue_tag(self.queued_items, _START, pmt.PMT_T, signal)

    def _rests(self) -> bool:
        """Whether to give nothing for now, so that the scheduler may end a finished stream."""
        now = time.monotonic()
        if now >= self._next_rest:
            self._rest_ends, self._next_rest = now + _REST_SECONDS, now + _SECONDS_BETWEEN_RESTS
        return now < self._rest_ends

    def _read(self, data: np.ndarray) -> int:
        data = data[:_BYTES_AT_ONCE]
        if self._stream_input == "bytes":
            payloads, count = self._bytes.cut(data)
        else:
            tags, count = self.input_tags(len(data)), len(data)
            lengths = {place: tag.value for place, tag in tags if str(tag.key) == self._input_tag}
            payloads, causes = self._tagged.cut(data, lengths)
            for cause in causes:
                self._refusals.add("pdus_refused", f"refused part of its stream: {cause}")
        for payload in payloads:
            self._enqueue(payload, None)
        return count

    def _queue_idle(self, count: int) -> None:
        if not self._slots:
            return self._queue_zeros(count)
        assert self._pacer
        end = self.queued_items + count
        # A slot may be long, and the stream must not run ahead by one in each call.
        while self.queued_items < end and (count > 1 or not self._pacer.seconds_to_wait()):
            self.queue([samples := self._slots.next(None)])
            self._pacer.count(len(samples))

    def _fits_slot(self, content: bytes, kind: str, stamp: Any) -> bool:
        return bool(self._slots and len(content) == self._slots.size and kind == "data")

    def _send_slots(self, slots: SlotSender) -> None:
        """A burst starts at its first payload's `tx_time`, so no later one may have a time."""
        made, waiting, (first, _, stamp) = self._transmitter, self._waiting, self._waiting.popleft()
        payloads, most = (
            [first],
            _SLOT_BURST_SAMPLES / (slots.period * made.sps) * (not self._pacer),
        )
        while (
            waiting
            and len(payloads) < most
            and self._fits_slot(*waiting[0])
            and waiting[0][2] is None
        ):
            payloads.append(waiting.popleft()[0])
        samples = slots.next(first) if self._pacer else slots.burst(payloads)
        self._queue_burst(samples, _described(made.constellation, made.sps, made.power), stamp)
        self._sent += len(payloads)
        self._waiting_bytes -= len(payloads) * slots.size

    def _queue_zeros(self, count: int) -> None:
        assert self._pacer
        self.queue([np.zeros(count, np.complex64)])
        self._pacer.count(count)

    def _send(self, content: bytes, kind: str, stamp: Any) -> None:
        made = self._transmitter
        signal = _described(made.constellation, made.sps, made.power)
        self._queue_burst(made.frame(content, kind), signal, stamp)
        self._sent += 1
        self._waiting_bytes -= len(content)

    def _queue_burst(self, burst: np.ndarray, signal: Any, stamp: Any) -> None:
        first = self.queued_items
        self._queued.append((first + len(burst), burst, signal, stamp))
        if self._length_key is not None:
            source = signal if self._pacer else pmt.PMT_F
            self.queue_tag(first, self._length_key, pmt.from_long(len(burst)), source)
        if self._pacer:
            self._pacer.count(len(burst))
            flushed = self._pacer.due + self._flush / self._rate
            self._rest_ends, self._next_rest = 0.0, flushed + _SECONDS_BETWEEN_RESTS
        else:
            self._stamp(first, stamp)
            self.queue_tag(first, _START, pmt.PMT_T, signal)
            self.queue_tag(first + len(burst) - 1, _END, pmt.PMT_T, pmt.PMT_F)
        self.queue([burst])

    def _stamp(self, place: int, stamp: Any) -> None:
        if stamp is not None:
            self.queue_tag(place, TX_TIME, stamp, pmt.PMT_F)
            self._has_timed = True
        elif self._has_timed and not self._has_mixed:
            self._has_mixed = True
            log.warning("gr-mlnc: packet_tx mixes timed and untimed bursts; time all or none")

    def _accept_all(self, message: Any) -> None:
        """Take this message and those behind it, which saves the scheduler a call for each."""
        take_next = self.gateway.delete_head_nowait
        while message is not None:
            if (
                len(self._waiting) >= self._queue_length
                or self._waiting_bytes > _MOST_WAITING_BYTES
            ):
                self._drop_all()
                return
            try:
                self._enqueue(*self._checked(*unpacked(message)))
            except ValueError as error:
                self._refusals.add("pdus_refused", f"refused a message: {error}")
                # A flood of bad messages must not keep this loop from ending.
                return
            message = take_next(PDUS)

    def _drop_all(self) -> None:
        """Drop the message in hand and those behind it, faster than any block can send them."""
        dropped, take_next = 1, self.gateway.delete_head_nowait
        # Not by `nmsgs`, which reads the queue's length without its lock, and so can be garbage.
        while take_next(PDUS) is not None:
            dropped += 1
        before = self._refusals["pdus_dropped"]
        self._refusals["pdus_dropped"] = total = before + dropped
        if total.bit_length() > before.bit_length():
            log.warning(
                "gr-mlnc: packet_tx dropped a PDU, as %d wait; send slower, raise queue_length, or "
                "use its stream input (%d so far)",
                *(len(self._waiting), total),
            )

    def _checked(self, data: bytes, stamp: Any) -> tuple[bytes, Any]:
        if not 1 <= len(data) <= self._longest:
            fix = "; turn split on" * (self._longest < len(data) <= fragments.MAX_PDU_BYTES)
            raise ValueError(f"a PDU must have 1 to {self._longest} bytes, not {len(data)}{fix}")
        if stamp is not None and (self._why_untimed or len(data) > MAX_PAYLOAD_BYTES):
            raise ValueError(self._why_untimed or "a PDU with tx_time must fit in one frame")
        return data, stamp

    def _enqueue(self, data: bytes, stamp: Any) -> None:
        is_long = len(data) > MAX_PAYLOAD_BYTES
        for content in fragments.split(data) if is_long else [data]:
            self._waiting.append((content, "fragment" if is_long else "data", stamp))
            self._waiting_bytes += len(content)

    def _switch(self, message: Any) -> None:
        entries = report_of(message)
        if (
            "sender" in entries
            and radio_tags.as_number(entries["sender"]) != self._transmitter.sender
        ):
            return
        value = pmt.cdr(message) if pmt.is_pair(message) else message
        value = entries.get("constellation") if entries else value
        try:
            fec = checks.choice("fec", str(entries["fec"]), CODES) if "fec" in entries else None
            with self.lock:
                if value is not None or fec is None:
                    self.select(_choice_in(value))
                if fec:
                    self.set_fec(fec)
        except ValueError as error:
            self._refusals.add("selections_refused", f"kept its constellation: {error}")


def _choice_in(value: Any) -> Any:
    """A fingerprint, a place, or None."""
    if value is None:
        return None
    return str(value) if pmt.is_symbol(value) else radio_tags.as_number(value)
