"""The modulator block."""

from collections.abc import Sequence

import numpy as np
import pmt
from gnuradio import blocks, gr

from ..constellation.bitstream import Unpacker, scrambling_bytes
from ..constellation.value import Constellation, checked
from . import signal_tag
from .base import Block, tag_key
from .gateway import KeptAlive


def same_shape(old: Constellation, new: Constellation) -> Constellation:
    if (checked(new).block_len, new.bits, not new.rule) != (old.block_len, old.bits, not old.rule):
        raise ValueError(
            f"a running stream must keep block_len {old.block_len} and {old.bits} bits, and "
            "a table or none; use packet_tx and packet_rx to change the rate"
        )
    return new


class modulator(KeptAlive, gr.hier_block2):
    """Packed bytes in; K complex symbols out for each `bits` bits, top bit first.

    A finite stream's last block is filled up with zero bits. A tag moves to the first symbol of
    the block that holds its byte's first bit. The first symbol has the tag `mlnc_signal`, from
    which the channel and the demodulator take the settings that are left to them.

    Args:
        constellation: the blocks to send.
        scramble: whiten the bytes, as blind gain estimates need. Set it in the demodulator too.
        align_tag: a byte with this tag starts a new block, and restarts the scrambler.
    """

    def __init__(
        self,
        constellation: Constellation,
        scramble: bool = False,
        align_tag: str | None = "block_start",
    ) -> None:
        signatures = (gr.io_signature(1, 1, size) for size in (1, gr.sizeof_gr_complex))
        gr.hier_block2.__init__(self, "mlnc_modulator", *signatures)
        # Python cannot ask whether its input has ended, but it can ask a block that it owns.
        inlet = blocks.copy(1)
        self._mapper = _Mapper(
            checked(constellation), scramble, tag_key("align_tag", align_tag), inlet
        )
        self.connect(self, inlet, self._mapper, self)

    def set_constellation(self, constellation: Constellation) -> None:
        """Switch to another constellation with the same block length and bits."""
        self._mapper.set_constellation(constellation)


class _Mapper(Block):
    def __init__(
        self, constellation: Constellation, scramble: bool, align_tag: str, inlet: blocks.copy
    ) -> None:
        super().__init__("mlnc_modulator", [np.uint8], [np.complex64])
        self._constellation, self._inlet = constellation, inlet
        self._scramble, self._align_tag = scramble, align_tag
        self._unpacker = Unpacker(constellation.bits)
        self._bytes_since_alignment = self._aligned_at = 0
        self.set_constellation(constellation)

    def set_constellation(self, constellation: Constellation) -> None:
        with self.lock:
            self._constellation = same_shape(self._constellation, constellation)
            self._points = None if constellation.rule else constellation.points.astype(np.complex64)
            self._announce()

    def resume(self) -> None:
        self.discard_queue()
        place = self.queued_items - self._aligned_at, self._bytes_since_alignment
        self.queue_tag(self.queued_items, signal_tag.RESUME, pmt.to_pmt(place), pmt.PMT_F)
        self._announce()

    def has_work(self) -> bool:
        return self._unpacker.waiting_bits > 0 and self._inlet.detail().done()

    def take(self, inputs: Sequence[np.ndarray]) -> int:
        (data,) = inputs
        tags = [each for each in self.input_tags(len(data)) if not signal_tag.is_ours(each[1])]
        aligned = {place for place, tag in tags if str(tag.key) == self._align_tag}
        done = 0
        for place, tag in tags:
            self._map(data[done:place])
            done = place
            if place in aligned:
                self._send(self._unpacker.flush())
                self._bytes_since_alignment, self._aligned_at = 0, self.queued_items
            self.queue_tag(self.queued_items, tag.key, tag.value, tag.srcid)
        self._map(data[done:])
        if self.has_work() and self.nitems_read(0) + len(data) == self._inlet.nitems_written(0):
            self._send(self._unpacker.flush())
        return len(data)

    def _announce(self) -> None:
        power = 1 / self._constellation.block_len
        signal = signal_tag.describe(self._constellation, 1, power, self._scramble)
        self.queue_tag(self.queued_items, signal_tag.KEY, signal, pmt.PMT_F)

    def _map(self, data: np.ndarray) -> None:
        if self._scramble:
            data = data ^ scrambling_bytes(self._bytes_since_alignment, len(data))
        self._bytes_since_alignment += len(data)
        self._send(self._unpacker.process(data))

    def _send(self, labels: np.ndarray) -> None:
        if self._points is None:
            self.queue([self._constellation.blocks_of(labels).astype(np.complex64).ravel()])
        else:
            self.queue([self._points.take(labels, axis=0).ravel()])
