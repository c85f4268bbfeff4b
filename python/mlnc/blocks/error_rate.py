"""The error counter. GNU Radio's own counts bits only, and cannot forget old errors."""

import collections
from collections.abc import Sequence

import numpy as np
import pmt
from gnuradio import gr

from .. import checks
from ..constellation.bitstream import Unpacker
from ..constellation.labels import label_bits
from ..radio import tags as radio_tags
from . import monitor, signal_tag
from .base import Block
from .outlets import Outlets

_STEPS_A_WINDOW, _BYTES_REPORTED = 10, 1 << 16


class error_rate(Block):
    """Compares the bytes sent (input 0) with the bytes received (input 1).

    The two optional outputs are the bit and the block error rate over the last `window` blocks,
    ten times per window. The paper calls a block a symbol, and so do the keys of `counts`.
    At a tag `mlnc_lost` on input 1 it skips that many bytes of input 0, and so stays in step.
    Its `monitor` port lets the live view mark the blocks that were decided wrongly.

    Args:
        bits: bits per block.
        window: blocks over which the outputs average.
        period: the bytes after which what is sent repeats, if it does. The counter then also
            follows a sender that starts again.
    """

    def __init__(self, bits: int, window: int = 100_000, period: int | None = None) -> None:
        self._bits = checks.integer("bits", bits, 1, checks.MAX_RULE_BITS)
        self._step = checks.integer("window", window, _STEPS_A_WINDOW, 2**40) // _STEPS_A_WINDOW
        self._period = period and checks.integer("period", period, 1, 2**40)
        # Bytes to skip: of those sent, or if negative of those received. The last tag obeyed.
        self._skip, self._obeyed = 0, -1
        outputs = gr.py_io_signature(0, 2, [np.float32])
        super().__init__("mlnc_error_rate", [np.uint8, np.uint8], outputs)
        self._unpacker = Unpacker(self._bits)
        self._outlets, self._recent = Outlets(self, monitor.PORT), np.empty(0, np.uint8)
        self._monitor = monitor.Monitor(self._outlets)
        self._follows_modulator = self._has_resumed = False
        self.reset()

    def reset(self) -> None:
        with self.lock:
            self._counts = dict.fromkeys(("bits", "bit_errors", "symbols", "symbol_errors"), 0)
            self._lost = 0
            self._marks = collections.deque([dict(self._counts)], _STEPS_A_WINDOW + 1)

    def counts(self) -> dict[str, int]:
        """Totals since the start or `reset`: bits, bit_errors, symbols and symbol_errors."""
        with self.lock:
            counts = dict(self._counts)
            # The bits of a last, unfinished block count as bits, and not yet as a symbol.
            counts["bits"] += self._unpacker.waiting_bits
            counts["bit_errors"] += self._unpacker.waiting_ones
            return counts

    def bytes_lost(self) -> int:
        """Those that were sent, and never came to be compared."""
        return self._lost

    def resume(self) -> None:
        # Each input lost other bytes. The next one sent is that which the demodulator will tag.
        self._has_resumed = True

    def take(self, inputs: Sequence[np.ndarray]) -> int:
        if stale := self._count_stale(len(inputs[1])):
            self.gateway.consume(1, stale)
            return 0
        count = self._until_loss(len(inputs[1]))
        differences = inputs[0][:count] ^ inputs[1][:count]
        self._report(differences)
        wrong = self._unpacker.process(differences)
        counts = self._counts
        while len(wrong):
            piece, wrong = np.split(wrong, [self._step - counts["symbols"] % self._step])
            errors = piece[piece != 0]
            counts["symbols"] += len(piece)
            counts["symbol_errors"] += len(errors)
            counts["bits"] += len(piece) * self._bits
            counts["bit_errors"] += int(label_bits(errors, self._bits).sum())
            if counts["symbols"] % self._step == 0:
                self._marks.append(dict(counts))
                new = {name: total - self._marks[0][name] for name, total in counts.items()}
                rates = [new["bit_errors"] / new["bits"]], [new["symbol_errors"] / new["symbols"]]
                self.queue(list(np.array(rates)))
        return count

    def _report(self, differences: np.ndarray) -> None:
        if self._outlets.is_heard(monitor.PORT):
            self._recent = np.concatenate([self._recent, differences])[-_BYTES_REPORTED:]
            if self._monitor.is_due():
                end = 8 * (self.gateway.nitems_read(1) + len(differences))
                self._monitor.publish({"wrong_bits": self._recent, "end_bit": end})

    def read(self, inputs: Sequence[np.ndarray]) -> None:
        if not self._skip:
            return super().read(inputs)
        port = int(self._skip < 0)
        count = min(abs(self._skip), len(inputs[port]))
        self.gateway.consume(port, count)
        self._skip += count if port else -count

    def _until_loss(self, count: int) -> int:
        """How many of the next bytes are in step."""
        first = self.gateway.nitems_read(1)
        for tag in self.gateway.get_tags_in_range(1, first, first + count, signal_tag.LOST):
            if tag.offset > first:
                return int(tag.offset - first)
            if tag.offset > self._obeyed:
                lost, self._obeyed = int(radio_tags.as_number(tag.value) or 0), tag.offset
                self._lost += max(lost, 0)
                self._skip = lost % self._period if self._period else lost
                if self._skip:
                    return 0
        return count

    def _count_stale(self, count: int) -> int:
        """How many of the next bytes received were sent before a restart."""
        first = self.gateway.nitems_read(1)
        tags = self.gateway.get_tags_in_range(1, first, first + count)
        self._follows_modulator |= any(map(signal_tag.is_ours, tags))
        places = [tag.offset - first for tag in tags if pmt.eq(tag.key, signal_tag.RESUME)]
        if not (self._has_resumed and self._follows_modulator):
            self._has_resumed &= not count
            return 0
        self._has_resumed = not places
        return places[0] if places else count
