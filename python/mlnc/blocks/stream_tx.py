"""The block that puts the modulator's symbols on the air."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from ..constellation.value import Constellation, checked
from ..link.markers.sending import StreamSender
from ..link.transmitter import PEAK, Transmitter
from ..radio import rates
from ..radio import tags as radio_tags
from ..radio.pacing import LEAD_IN_SECONDS, flush_samples
from . import signal_tag
from .base import Block, log
from .gateway import KeptAlive

_SAMPLES_AT_ONCE = 1 << 16


class stream_tx(KeptAlive, gr.hier_block2):
    """The modulator's symbols in; shaped samples out, with a marker now and then for `stream_rx`.

    The markers take under 3% of the symbols. The input must not pause: a gap costs the receiver
    what follows it, up to the next marker. Tags are not carried.

    Args:
        constellation: the modulator's.
        sps: samples per symbol, 1.6 to 256; it need not be whole.
        peak: a bound on each sample's magnitude.
        radio, sample_rate: as for `packet_tx`.
    """

    def __init__(
        self,
        constellation: Constellation,
        sps: float = 4,
        *,
        peak: float = PEAK,
        radio: Any = None,
        sample_rate: float | None = None,
    ) -> None:
        sps, sample_rate = rates.coerced(radio, sps, sample_rate)
        transmitter = Transmitter(checked(constellation), sps, peak=peak)
        signatures = (gr.io_signature(1, 1, gr.sizeof_gr_complex) for _ in range(2))
        gr.hier_block2.__init__(self, "mlnc_stream_tx", *signatures)
        # Python cannot ask whether its input has ended, but it can ask a block that it owns.
        inlet = blocks.copy(gr.sizeof_gr_complex)
        ends = (
            (round(LEAD_IN_SECONDS * (sample_rate or 0)), flush_samples(radio)) if radio else (0, 0)
        )
        self._shaper = _Shaper(transmitter, inlet, *ends)
        self.connect(self, inlet, self._shaper, self)

    def power(self) -> float:
        """The samples' mean power."""
        return self._shaper.transmitter.power

    def overhead(self) -> float:
        """The markers' share of the symbols."""
        return self._shaper.sender.overhead


class _Shaper(Block):
    def __init__(self, transmitter: Transmitter, inlet: blocks.copy, lead: int, tail: int) -> None:
        super().__init__("mlnc_stream_tx", [np.complex64], [np.complex64])
        self.ask_for_output_buffer(2 * _SAMPLES_AT_ONCE)
        self.transmitter, self.sender = transmitter, StreamSender(transmitter)
        self._inlet, self._lead, self._tail = inlet, lead, tail
        self._is_open, self._has_warned = False, False

    def resume(self) -> None:
        self._is_open = False
        self.discard_queue()

    def has_work(self) -> bool:
        return self._is_open and self._inlet.detail().done()

    def take(self, inputs: Sequence[np.ndarray]) -> int:
        symbols = inputs[0][: max(1, int(_SAMPLES_AT_ONCE / self.transmitter.sps))]
        if len(symbols) and not self._is_open:
            self._open()
        for place, tag in self.input_tags(len(symbols)):
            if place and signal_tag.is_ours(tag):
                symbols = symbols[:place]
                break
            self._follow(tag, place)
        self.queue([self.sender.process(symbols)])
        if self.has_work() and self.nitems_read(0) + len(symbols) == self._inlet.nitems_written(0):
            self.queue([np.pad(self.sender.finish(), (0, self._tail))])
            self._is_open = False
        return len(symbols)

    def _open(self) -> None:
        self._is_open, made = True, self.transmitter
        signal = signal_tag.describe(made.constellation, made.sps, made.power)
        self.queue_tag(self.queued_items, signal_tag.KEY, signal, pmt.PMT_F)
        # As in packet_tx's continuous stream, these free a timed USRP sink of its stamp.
        for place in (0, self._lead) if self._lead else ():
            self.queue_tag(self.queued_items + place, radio_tags.START_OF_BURST, pmt.PMT_T, signal)
        self.queue([np.zeros(self._lead, np.complex64)])

    def _follow(self, tag: Any, place: int) -> None:
        fault = ""
        if signal := signal_tag.described_by(tag):
            self.sender.is_scrambled = signal.scrambled
            if signal.fingerprint != self.transmitter.constellation.fingerprint:
                fault = "has another constellation than the modulator; give both the same"
        elif pmt.eq(tag.key, signal_tag.RESUME) and pmt.is_tuple(tag.value):
            self.sender.go_on_at(pmt.to_python(tag.value)[0])
        elif str(tag.key) == "block_start" and self.sender.position + place:
            fault = "cannot carry the modulator's alignment tags, so the bytes will be out of step"
        if fault and not self._has_warned:
            self._has_warned = True
            log.warning("gr-mlnc: stream_tx %s", fault)
