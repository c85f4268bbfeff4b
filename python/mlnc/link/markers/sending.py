"""Markers, with slots or a stream between them, as one train of pulses."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from ... import checks, kernels
from ...constellation.bitstream import scrambling_bytes
from .. import payload, pulse
from ..formats import MAX_PAYLOAD_BYTES, SEQUENCE_NUMBERS, header_of
from ..header import QPSK
from . import layouts
from .layouts import MARKER_CODE, SlotLayout, StreamLayout

if TYPE_CHECKING:
    from ..transmitter import Transmitter

# A run of slots lasts this many symbols, or more if a marker would take over one slot in 17.
_RUN_SYMBOLS, _SLOTS_A_SKIPPED = 4096, 16
# A stream's data symbols for each of a marker's: under 3% of overhead.
_STREAM_RATIO = 34


class Shaper:
    """Symbols in, samples out. The first symbol's centre is `padding` + 6 symbols in."""

    def __init__(self, sps: float, padding: int) -> None:
        self._sps, self._padding = sps, padding
        self._bank, self._kernels = pulse.shaping_filter(), kernels.select()
        self._held, self._first, self._made = np.empty(0, np.complex64), 0, 0

    def process(self, symbols: np.ndarray) -> np.ndarray:
        held, sps = np.concatenate([self._held, symbols], dtype=np.complex64), self._sps
        count = math.ceil((self._first + len(held) + self._padding) * sps) - self._made
        start = self._made / sps - self._padding - pulse.HALF_SPAN - self._bank.centre - self._first
        samples = self._kernels.filter_at(
            held[None], self._bank.taps, np.array([start]), 1 / sps, count, 0.0, *pulse.NO_TONES
        )[0]
        spent = max(0, len(held) - 2 * self._bank.length)
        self._held, self._first, self._made = held[spent:], self._first + spent, self._made + count
        return samples

    def finish(self) -> np.ndarray:
        return self.process(np.zeros(2 * pulse.HALF_SPAN + self._padding - 1))


def _marker(transmitter: "Transmitter", kind: str, content: bytes, number: int) -> np.ndarray:
    """Its payload has the power of what follows it, so a boosted header has more."""
    constellation, sender = transmitter.constellation, transmitter.sender
    header = header_of(constellation, len(content), MARKER_CODE, kind, sender, number)
    rest = payload.powers(header, constellation, payload.symbol_count(header, constellation))[1]
    return transmitter.symbols(header, content) / np.float32(math.sqrt(rest))


class SlotSender:
    """Call `begin`, then `slot` that many times, and so on; at last `finish`. Each gives samples.

    Attributes:
        length, period: symbols in a slot, and from one to the next.
        usual_count: the slots in a whole run.
        airtime: symbols for each slot of a whole run, with the marker's share.
        left: the slots that the run still has.
    """

    def __init__(self, transmitter: "Transmitter", size: int, period: int | None = None) -> None:
        self.size = checks.integer("packet_size", size, 1, MAX_PAYLOAD_BYTES)
        self._transmitter, self._wanted_period = transmitter, period
        self._shaper = Shaper(transmitter.sps, transmitter.padding)
        self._runs = self.left = self._zeros = 0
        self._follow_transmitter()

    def begin(self, count: int | None, continues: bool) -> np.ndarray:
        """A marker. The transmitter's constellation and code hold from here to the next."""
        made, zeros = self._transmitter, np.zeros(self._zeros, np.complex64)
        self._follow_transmitter()
        count = count or self.usual_count
        layout = SlotLayout(made.sequence, self.size, count, self.period, self._fec, continues)
        marker = _marker(made, "slots", layout.packed(), self._runs)
        self._runs, self.left = self._runs + 1, count
        self._zeros = (self._skipped + 1) * self.period - self.length - len(marker)
        self._scale = np.float32(math.sqrt(made.power))
        return self._shaper.process(np.concatenate([zeros, marker]))

    def slot(self, data: bytes | None) -> np.ndarray:
        """None leaves it empty."""
        made, constellation = self._transmitter, self._constellation
        symbols = np.zeros(self.period, np.complex64)
        if data is not None:
            data = self.checked(data)
            header = self._header._replace(sequence=made.sequence % SEQUENCE_NUMBERS)
            made.sequence = header.sequence + 1
            labels = payload.to_labels(data, header, constellation)
            symbols[: self.length] = payload.in_a_row(labels, header, constellation)
        self.left -= 1
        # The next marker may start in the last gap. What it leaves of that brings the slot out.
        gap = self.period - self.length
        gap = gap if self.left else min(gap, self._zeros)
        self._zeros -= gap * (not self.left)
        return self._shaper.process(symbols[: self.length + gap] * self._scale)

    def next(self, data: bytes | None) -> np.ndarray:
        """As `slot`, in runs that never end, and so with a marker where one is due."""
        marker = [] if self.left else [self.begin(None, True)]
        return np.concatenate([*marker, self.slot(data)])

    def finish(self) -> np.ndarray:
        """What follows is a new transmission."""
        made, samples = self._transmitter, self._shaper.finish()
        self._shaper, self._zeros = Shaper(made.sps, made.padding), 0
        return samples

    def burst(self, payloads: Iterable[bytes | None]) -> np.ndarray:
        return np.concatenate([samples for samples, _ in self.pieces(payloads)])

    def checked(self, data: bytes) -> bytes:
        if len(data := memoryview(data).tobytes()) != self.size:
            raise ValueError(f"each slot's payload must have {self.size} bytes, not {len(data)}")
        return data

    def pieces(self, payloads: Iterable[bytes | None]) -> Iterator[tuple[np.ndarray, bytes | None]]:
        """The whole of a transmission: samples, each with the payload that it holds, if any."""
        source = iter(payloads)
        run = list(itertools.islice(source, self.usual_count))
        while run:
            following = list(itertools.islice(source, self.usual_count))
            yield self.begin(len(run), bool(following)), None
            yield from ((self.slot(data), data) for data in run)
            run = following
        yield self.finish(), None

    def _follow_transmitter(self) -> None:
        made = self._transmitter
        constellation, self._fec = made.constellation, made.fec
        self._header = header_of(constellation, self.size, made.fec, "data", made.sender, 0)
        self._constellation, self.length = (
            constellation,
            payload.symbol_count(self._header, constellation),
        )
        period = self.length if self._wanted_period is None else self._wanted_period
        # A slower constellation that is selected later stretches the period.
        period = max(period, self.length) if self._runs else period
        self.period = checks.integer("the slots' period", period, self.length, layouts.MAX_PERIOD)
        marker = layouts.marker_symbols(constellation, "slots")
        self._skipped = layouts.skipped_slots(marker, self.length, self.period)
        self.usual_count = max(-(-_RUN_SYMBOLS // self.period), _SLOTS_A_SKIPPED * self._skipped)
        self.airtime = self.period * (1 + self._skipped / self.usual_count)


class StreamSender:
    """The modulator's symbols in; samples out, with a marker before each run.

    Attributes:
        overhead: the markers' share of the symbols.
    """

    def __init__(self, transmitter: "Transmitter") -> None:
        self._transmitter, constellation = transmitter, transmitter.constellation
        marker, self._block_len = (
            layouts.marker_symbols(constellation, "stream"),
            constellation.block_len,
        )
        self._octets = math.ceil(max(_STREAM_RATIO * marker, _RUN_SYMBOLS) / (8 * self._block_len))
        self._run = 8 * self._octets * self._block_len
        self._scale = np.float32(math.sqrt(transmitter.power * self._block_len))
        self._shaper, self.position = Shaper(transmitter.sps, transmitter.padding), 0
        self.overhead, self.is_scrambled = marker / (marker + self._run), False
        self._left_out = 0

    def go_on_at(self, position: int) -> None:
        """The symbols before this one have been lost. The rest of its run is left out too."""
        self._left_out = -position % self._run
        self.position = position + self._left_out

    def process(self, symbols: np.ndarray) -> np.ndarray:
        parts, block_len = [np.empty(0, np.complex64)], self._block_len
        symbols, self._left_out = symbols[self._left_out :], max(0, self._left_out - len(symbols))
        while len(symbols):
            number, done = divmod(self.position, self._run)
            if not done:
                layout = StreamLayout(number, self._octets, self.is_scrambled)
                parts.append(_marker(self._transmitter, "stream", layout.packed(), number))
            some, symbols = symbols[: self._run - done], symbols[self._run - done :]
            block, inside = divmod(self.position, block_len)
            turns = QPSK.take(scrambling_bytes(block, len(some) // block_len + 2) >> 6)
            parts.append(
                some * (turns * self._scale).repeat(block_len)[inside : inside + len(some)]
            )
            self.position += len(some)
        return self._shaper.process(np.concatenate(parts))

    def finish(self) -> np.ndarray:
        """With the zeros that bring the last symbol out of a channel's and a receiver's filters."""
        return self._shaper.process(np.zeros(4 * pulse.HALF_SPAN))
