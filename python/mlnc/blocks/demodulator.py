"""The demodulator block."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike

from .. import checks
from ..constellation.bitstream import Packer, scrambling_bits, scrambling_bytes
from ..constellation.value import Constellation, with_table
from ..detection.beams import BeamTracker
from ..detection.covariance import MAX_ANTENNAS as MAX_CORRELATED
from ..detection.covariance import checked as checked_covariance
from ..detection.search import Search, search_for
from ..detection.tracker import Tracker
from ..detection.watch import SEGMENT
from ..kernels.arguments import Streams
from ..radio import tags as radio_tags
from . import monitor, signal_tag
from .base import Block, antenna_ports, antenna_streams, buffer_items, log, tag_key
from .modulator import same_shape
from .outlets import Outlets

# Python cannot see a stream end, so blocks held at the start leave after a pause this long.
_PAUSE_SECONDS = 0.25
_LONG_CALL_SEGMENTS = 256


class demodulator(Block):
    """One complex stream per antenna in; packed bytes, or soft bits, out.

    A tag moves to the first byte that starts at or after its block, or to its block's first soft
    bit. Bits that fill no byte at the end of a stream are the modulator's padding, and are dropped.
    After `stream_rx`, the tag `mlnc_lost` says how many items are missing before its own.

    Args:
        constellation: what was sent.
        antennas: M; up to 256, or 4,096 with `vector_input`.
        noise_var: σ² at each antenna, or None to estimate and track it.
        gain: the power gain g, or None to estimate and track it.
        fading: "rayleigh", "steady", or None for the constellation's own.
        output: "bytes", or "soft" for one float per bit, positive for 1.
        vector_input: take one stream of M-vectors, which is faster for large arrays.
        scramble: undo the modulator's `scramble`. "auto" follows the modulator's tag, and
            descrambles if there is none.
        align_tag: a symbol with this tag starts a block and a byte, and restarts the scrambler.
        backend: "auto", "native" or "numpy".
        search: "ml", or "greedy" for Cube-Split's decoder.
        covariance: for correlated antennas: R = E[h·hᴴ], or "learn" to estimate it blindly.
        antennas_in_use: detect from this many alone, the first; None for all.
    """

    def __init__(
        self,
        constellation: Constellation,
        antennas: int,
        noise_var: float | None = None,
        gain: float | None = None,
        *,
        fading: str | None = None,
        output: str = "bytes",
        vector_input: bool = False,
        scramble: bool | str = False,
        align_tag: str | None = "block_start",
        backend: str = "auto",
        search: str = "ml",
        covariance: ArrayLike | None = None,
        antennas_in_use: int | None = None,
    ) -> None:
        antennas = checks.antennas(antennas)
        soft = checks.choice("output", output, ("bytes", "soft")) == "soft"
        inputs, outputs = antenna_ports(antennas, vector_input), [np.float32 if soft else np.uint8]
        super().__init__("mlnc_demodulator", inputs, outputs, buffer_items(antennas))
        self.ask_for_output_buffer(1 << 18)
        self._antennas, self._soft, self._vector_input = antennas, soft, vector_input
        self._follows_modulator = scramble == "auto"
        self._scramble, self._align_tag = bool(scramble), tag_key("align_tag", align_tag)
        self._warnings: set[str] = set()
        self._search_options = fading, backend, search
        self._search = search_for(constellation, *self._search_options).for_stream()
        self._in_use, self._covariance = self._checked_in_use(antennas_in_use), covariance
        if covariance is not None and not (isinstance(covariance, str) and covariance == "learn"):
            self._covariance = checked_covariance("covariance", covariance, antennas)
        self._tracker = self._new_tracker(noise_var, gain)
        self._monitor = monitor.Monitor(Outlets(self, monitor.PORT))
        self._last_input = 0.0
        self._align()

    def set_noise_var(self, noise_var: float | None) -> None:
        with self.lock:
            self._tracker.tell(noise_var, self._tracker.known_gain)

    def set_gain(self, gain: float | None) -> None:
        with self.lock:
            self._tracker.tell(self._tracker.known_noise_var, gain)

    def set_constellation(self, constellation: Constellation) -> None:
        """Switch to another constellation with the same block length and bits."""
        same_shape(self._search.constellation, constellation)
        search = search_for(constellation, *self._search_options).for_stream()
        with self.lock:
            self._search = self._tracker.search = search

    def set_antennas_in_use(self, count: int | None) -> None:
        """Estimates then start afresh."""
        with self.lock:
            if (count := self._checked_in_use(count)) != self._in_use:
                self._emit(self._tracker.flush())
                self._in_use, old = count, self._tracker
                self._tracker = self._new_tracker(old.known_noise_var, old.known_gain)

    def _checked_in_use(self, count: int | None) -> int:
        most = self._antennas
        return most if count is None else checks.integer("antennas_in_use", count, 1, most)

    def _new_tracker(self, noise_var: float | None, gain: float | None) -> Tracker | BeamTracker:
        count, told = self._in_use, self._covariance
        if told is None:
            return Tracker(self._search, count, noise_var, gain, self._soft)
        checks.antennas(count, MAX_CORRELATED)
        search = Search(
            with_table(self._search.constellation, "a `covariance`"), *self._search_options
        )
        matrix = told[:count, :count] if isinstance(told, np.ndarray) else None
        return BeamTracker(search, count, noise_var, gain, self._soft, matrix)

    def _decide(self, streams: Streams) -> None:
        streams = streams[: self._in_use]
        if isinstance(self._tracker, BeamTracker):
            self._emit(self._tracker.process(np.asarray(streams)))
        else:
            self._emit(self._tracker.process(self._search.gram(streams)))

    def gain(self) -> float | None:
        """The power gain in use; None until there is an estimate."""
        estimate = self._tracker.estimate
        return estimate.gain if estimate else None

    def noise_var(self) -> float | None:
        """The noise variance in use; None until there is an estimate."""
        estimate = self._tracker.estimate
        return estimate.noise_var if estimate else None

    def resume(self) -> None:
        self.discard_tags(signal_tag.RESUME)

    def has_work(self) -> bool:
        return self._tracker.held > 0

    def take(self, inputs: Sequence[np.ndarray]) -> int:
        count = len(inputs[0])
        if not count:
            if time.monotonic() - self._last_input > _PAUSE_SECONDS:
                self._emit(self._tracker.flush())
            time.sleep(0.001)
            return 0
        # A long call ends with a segment, so that no stage has leftovers to join to the next.
        segment = SEGMENT * self._search.constellation.block_len
        if count > _LONG_CALL_SEGMENTS * segment:
            count -= (self._symbols_since_alignment + count) % segment
        tags = self.input_tags(count, len(inputs))
        starts = {place for place, tag in tags if str(tag.key) == self._align_tag}
        done = 0
        for place, tag in tags:
            if signal_tag.is_ours(tag):
                self._detect(inputs, done, place)
                done = place
                self._follow_modulator(tag)
                continue
            if pmt.eq(tag.key, signal_tag.POSITION):
                self._detect(inputs, done, place)
                done = place
                self._skip_to(int(radio_tags.as_number(tag.value) or 0))
                continue
            if place in starts:
                self._detect(inputs, done, place)
                self._emit(self._tracker.flush())
                self._align()
                done = place
            self.queue_tag(self._output_offset(place - done), tag.key, tag.value, tag.srcid)
        self._detect(inputs, done, count)
        self._last_input = time.monotonic()
        return count

    def _skip_to(self, position: int) -> None:
        self._emit(self._tracker.flush())
        before = self._aligned_at
        self._align(position)
        if lost := before - self._aligned_at:
            self.queue_tag(self.queued_items, signal_tag.LOST, pmt.from_long(lost), pmt.PMT_F)

    def _follow_modulator(self, tag: Any) -> None:
        offset = self._output_offset(0)
        if signal := signal_tag.described_by(tag):
            self._check_against(signal)
        elif pmt.is_tuple(tag.value):
            symbols, byte = pmt.to_python(tag.value)
            if symbols != self._symbols_since_alignment:
                self._emit(self._tracker.flush())
                self._align(symbols)
            offset = self._aligned_at + byte * (8 if self._soft else 1)
        self.queue_tag(offset, tag.key, tag.value, tag.srcid)

    def _check_against(self, signal: signal_tag.Signal) -> None:
        if self._follows_modulator:
            self._scramble = signal.scrambled
        faults = {
            "has another scramble setting than the modulator; give both the same": (
                signal.scrambled != self._scramble
            ),
            "has another constellation than the modulator; give both the same": (
                signal.fingerprint != self._search.constellation.fingerprint
                and not self._symbols_since_alignment
            ),
        }
        for fault in [fault for fault in faults if faults[fault] and fault not in self._warnings]:
            self._warnings.add(fault)
            log.warning("gr-mlnc: demodulator %s", fault)

    def _align(self, symbols: int = 0) -> None:
        """Take the next symbol as the start of a block, this many symbols after an alignment."""
        constellation = self._search.constellation
        blocks = symbols // constellation.block_len
        self._packer = Packer(constellation.bits, self._search.pack)
        self._packer.process(np.zeros(blocks % 8, np.int32))
        self._has_broken_byte = not self._soft and blocks * constellation.bits % 8 > 0
        self._partial_block = np.empty((self._antennas, 0), np.complex64)
        self._symbols_since_alignment = symbols
        bit = blocks * constellation.bits
        self._aligned_at = self.queued_items - (bit if self._soft else -(-bit // 8))

    def _output_offset(self, symbols_ahead: int) -> int:
        constellation = self._search.constellation
        block = (self._symbols_since_alignment + symbols_ahead) // constellation.block_len
        bit = block * constellation.bits
        return self._aligned_at + (bit if self._soft else -(-bit // 8))

    def _detect(self, inputs: Sequence[np.ndarray], first: int, last: int) -> None:
        def between(start: int, stop: int) -> Streams:
            return antenna_streams([port[start:stop] for port in inputs], self._vector_input)

        block_len = self._search.constellation.block_len
        self._symbols_since_alignment += last - first
        if self._partial_block.size:
            missing = min(block_len - self._partial_block.shape[1], last - first)
            block = np.hstack([self._partial_block, np.asarray(between(first, first + missing))])
            first += missing
            self._decide(block)
            self._partial_block = block[:, : block.shape[1] % block_len]
        whole = last - (last - first) % block_len
        if whole > first:
            streams = between(first, whole)
            self._decide(streams)
            if self._monitor.is_due():
                shown = min(whole - first, monitor.MOST_BLOCKS * block_len)
                end = (self._symbols_since_alignment - last + whole) // block_len
                self._report(between(whole - shown, whole)[: self._in_use], end)
        if last > whole:
            self._partial_block = np.array(between(whole, last))

    def _emit(self, decisions: np.ndarray) -> None:
        position = self.queued_items - self._aligned_at
        items = decisions.ravel() if self._soft else self._packer.process(decisions)
        if self._has_broken_byte and len(items):
            items, self._has_broken_byte = items[1:], False
        if self._scramble and self._soft:
            items = np.where(scrambling_bits(position, len(items)), -items, items)
        elif self._scramble:
            items = items ^ scrambling_bytes(position, len(items))
        self.queue([items])

    def _report(self, streams: Streams, end: int) -> None:
        """`end` counts the blocks up to the last of these."""
        if self._tracker.estimate is None:
            return
        gain, noise_var = self._tracker.estimate
        recent = np.array([stream[-monitor.MOST_BLOCKS :] for stream in streams], complex)
        with np.errstate(all="ignore"):
            snr = np.nan_to_num(np.mean(np.abs(recent) ** 2, axis=1)) / noise_var - 1
        block_len, bits = self._search.constellation.block_len, self._search.constellation.bits
        self._monitor.publish(
            {
                "fingerprint": self._search.constellation.fingerprint,
                "fading": "steady" if self._search.steady else "rayleigh",
                "gram": self._search.gram(streams).ravel(),
                **({} if self._soft else {"end_bit": 8 * self._aligned_at + end * bits}),
                "samples": recent[0].astype(np.complex64),
                "antennas": self._in_use,
                "gain": gain,
                "noise_var": noise_var,
                "snr_db": float(10 * np.log10(gain / (block_len * noise_var))),
                "antenna_snr_db": (10 * np.log10(np.maximum(snr, 1e-3))).astype(np.float32),
            }
        )
