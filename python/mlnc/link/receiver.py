"""Samples to frames: the order in which the stages run on a stream. docs/link.md draws them."""

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import checks, kernels
from ..constellation.value import Constellation
from ..kernels.arguments import AntennaWeights, Streams
from .acquisition.finder import LEAD_SYMBOLS, TAIL_SYMBOLS, Finder
from .acquisition.header_reading import Reading
from .alignment import lags
from .alignment.aligner import Aligner
from .alignment.duplicates import Duplicates
from .catalogue import Catalogue
from .codes.convolutional import Viterbi
from .combining import MODES
from .conditioning.history import History
from .conditioning.interference import WINDOW_SYMBOLS
from .conditioning.window import Window
from .decoding import Attempt, FrameSpec
from .formats import USER_KINDS
from .frames import Counters, Frame, frame_of
from .gaps import Gaps
from .header import TRAINING_SYMBOLS
from .recovery.retries import Hints, best_attempt
from .synchronisation import clock_offset
from .synchronisation.sync import Sync, matched
from .transmitter import MAX_SPS, MIN_SPS

MAX_ANTENNAS = 256

# Keeps the history in cache, and bounds it whatever a call brings.
_SAMPLES_AT_ONCE = 1 << 17
# The search skips a shorter frame that decodes. Inside a longer one it goes on, so that a frame
# which lost its end holds up the next by no more than this.
_SKIPPED_SYMBOLS = 2048
_MOST_WARNINGS = 16

_log = logging.getLogger("gnuradio.mlnc")


class _Pending(NamedTuple):
    """A frame whose header is good. `failed` is its best attempt, once that is known to fail."""

    sync: Sync
    spec: FrameSpec
    end: int
    was_extended: bool = False
    failed: Attempt | None = None


class Receiver:
    """Finds and decodes frames. What it gives does not depend on how the stream is cut into calls.

    Args:
        constellation: one, or a list from which each header picks.
        antennas: M, 1 to 256.
        sps: samples per symbol, 1.6 to 256; it need not be whole.
        combining: "noncoherent" is the paper's receiver and nothing else. "auto" starts as that
            does, and adds a linear step before the Gram terms where a frame calls for one.
        offset: where the signal lies in the samples, in symbol rates from their centre.
        fading: the detector's model within a frame: "steady", or "rayleigh".
        viterbi: a decoder for the convolutional code in place of our own, such as `mlnc.viterbi`.
        backend: "auto", "native" or "numpy".
        control_frames: also return the frames that describe a transfer or a plan.

    Attributes:
        counters: a dict of counts; docs/link.md lists them.
    """

    def __init__(
        self,
        constellation: Constellation | Sequence[Constellation],
        antennas: int,
        sps: float = 4,
        combining: str = "auto",
        *,
        offset: float = 0,
        fading: str = "steady",
        viterbi: Viterbi | None = None,
        backend: str = "auto",
        control_frames: bool = False,
    ) -> None:
        self._catalogue = Catalogue(constellation, fading, backend, viterbi)
        self.antennas = checks.antennas(antennas, MAX_ANTENNAS)
        self.sps = checks.number("sps", sps, MIN_SPS, MAX_SPS)
        self.combining = checks.choice("combining", combining, MODES)
        centre = checks.number("offset", offset, -self.sps / 2, self.sps / 2) / self.sps
        self.counters = Counters(self.sps)
        self._linear, self._control_frames = combining == "auto", control_frames
        self._history = History(self.antennas, kernels.select(backend), centre)
        self._finder = Finder(self._history, self.sps, self.counters, self._catalogue.knows)
        self._aligner, self._duplicates = Aligner(self._history), Duplicates()
        self._aligns = self._linear and 1 < self.antennas <= lags.MAX_ANTENNAS
        self._pending: _Pending | None = None
        self._held: list[Frame] = []
        self._hints = Hints()
        self._gaps = Gaps()
        self._warnings: set[str] = set()
        self._frames: list[Frame] = []

    @property
    def position(self) -> int:
        """Samples taken so far, on each antenna."""
        return self._history.received

    @property
    def channel_lags(self) -> list[int]:
        """Samples by which each channel has been found later than the earliest."""
        return list(self._history.lags)

    @property
    def inverted_channels(self) -> list[int]:
        """The channels whose spectrum has been found mirrored, while others' is not."""
        return [place for place, mirrored in enumerate(self._history.conjugated) if mirrored]

    def process(self, samples: Streams) -> list[Frame]:
        """Take (antennas, n) complex samples, and return the frames that they complete."""
        if len(samples) != self.antennas or np.ndim(samples[0]) != 1:
            raise ValueError(f"samples must have the shape ({self.antennas} antennas, n)")
        step = max(4096, _SAMPLES_AT_ONCE // self.antennas)
        margin = (WINDOW_SYMBOLS + LEAD_SYMBOLS) * self.sps + 2 * lags.MAX_LAG * self._aligns
        for first in range(0, len(samples[0]), step):
            piece = [stream[first : first + step] for stream in samples]
            self.counters["bad_samples"] += self._history.append(piece)
            self._advance()
            oldest = self._pending.sync.arrival if self._pending else math.inf
            oldest = min(oldest, self._finder.cursor, self._aligner.needed_from)
            self._history.forget(oldest - margin)
            self._gaps.forget(oldest - margin)
        frames, self._frames = self._frames, []
        return frames

    def overflow(self, lost: int | None = None) -> list[Frame]:
        """Say that samples were lost here.

        Args:
            lost: how many, by the radio's time stamps. Those can be wrong, so a frame that spans
                the place is still decoded, and counts as cut only if its CRC fails. With None the
                loss is sure, and the frame that it cuts short is returned now.
        """
        self.counters["overflows"] += 1
        if lost is not None:
            self._gaps.add(self.position, lost)
            return []
        frames = self.finish()
        self.counters.ledger.lose_time()
        return frames

    def finish(self) -> list[Frame]:
        """Say that the stream has ended. Returns the frames that were waiting, or are cut short."""
        self._advance(is_final=True)
        self._history.flush()
        self._advance(is_final=True)
        self._history.forget(self._history.end)
        self._finder.restart(self._history.end)
        self._gaps.forget(math.inf)
        frames, self._frames = self._frames, []
        return frames

    def _advance(self, is_final: bool = False) -> None:
        """Take each step whose samples have come, in an order that the samples alone decide."""
        history, aligner = self._history, self._aligner
        while True:
            if not self._held and self._step(min(history.end, aligner.due or history.end)):
                continue
            if aligner.due and (is_final or history.end >= aligner.due):
                self._realign()
            elif is_final and self._pending and history.end == history.received:
                self._abandon(self._pending)
            else:
                return

    def _step(self, available: int) -> bool:
        pending, linear = self._pending, self._linear
        if pending is None:
            reading = self._finder.next(available, linear, linear)
        elif pending.failed or pending.spec.length > _SKIPPED_SYMBOLS:
            is_broken = linear and self._spans_gap(pending)
            reading = self._finder.next(min(available, pending.end), linear, is_broken)
        else:
            reading = None
        if reading:
            if pending:
                # A frame inside another means that samples were lost, or that it is the stronger.
                self._report(pending.sync, pending.spec, "cut")
            self._open(reading)
        elif pending and pending.end <= available:
            self._decode(pending)
        else:
            return False
        return True

    def _open(self, reading: Reading) -> None:
        if spec := self._catalogue.spec_of(reading):
            self._pending = _Pending(reading.sync, spec, self._end(reading.sync, spec.length))
            return
        outcome, message = self._catalogue.refusal(reading.header)
        self._warn(message)
        self._report(reading.sync, reading, outcome)

    def _decode(self, pending: _Pending) -> None:
        sync, spec, end, was_extended, failed = pending
        if failed:
            outcome = "cut" if self._spans_gap(pending) else "bad"
            self._report(failed.observation.sync, spec, outcome, failed)
            return
        attempt, self._hints = best_attempt(
            self._window(sync, end), sync, spec, self._linear, self._hints
        )
        found = attempt.observation.sync
        if attempt.decisions.is_intact:
            self._learn(sync, found, pending)
            self._report(found, spec, "ok", attempt)
            return
        self._finder.conditioner.doubt()
        # The frame may be longer than it seemed, by its clock.
        found = sync._replace(clock_offset=found.clock_offset)
        later = self._end(found, spec.length)
        if later > end + TAIL_SYMBOLS // 2 * self.sps and not was_extended:
            self._pending = _Pending(found, spec, later, True)
        else:
            self._pending = pending._replace(failed=attempt)

    def _learn(self, expected: Sync, found: Sync, pending: _Pending) -> None:
        """Carry what a good frame showed over to the search for the next."""
        finder, length = self._finder, pending.spec.length
        if found.interference is expected.interference:
            finder.conditioner.vouch(pending.end)
        else:
            finder.conditioner.adopt(found.interference, pending.end)
        finder.clock.learn(found.clock_offset, length)
        # A code can restore a tail that a gap took, and the next frame then starts early.
        if length <= _SKIPPED_SYMBOLS and not self._spans_gap(pending):
            finder.skip(found, length, self._hints.combiner == "noncoherent")

    def _abandon(self, pending: _Pending) -> None:
        """At the stream's end: decode a frame whose last symbol has come."""
        last = pending.sync.arrival + (pending.spec.length - 1) * self.sps
        if last < self._history.end:
            self._pending = pending._replace(end=self._history.end, was_extended=True)
        else:
            self._report(pending.sync, pending.spec, "cut")

    def _realign(self) -> None:
        held, self._held = self._held, []
        if (place := self._aligner.resolve()) is None:
            for frame in held:
                self._hand_out(frame)
            return
        self._pending = None
        self._finder.restart(max(self._history.first, math.floor(place - LEAD_SYMBOLS * self.sps)))
        if any(self.channel_lags):
            self._warn(f"the channels are late by {self.channel_lags} samples, and are now aligned")
        for channel in self.inverted_channels:
            self._warn(f"channel {channel} has an inverted spectrum: are its I and Q swapped?")

    def _report(
        self, sync: Sync, known: FrameSpec | Reading, outcome: str, attempt: Attempt | None = None
    ) -> None:
        self._pending = None
        if attempt:
            weights = attempt.observation.weights
        else:
            window = self._window(sync, self._end(sync, TRAINING_SYMBOLS))
            symbols = matched(window, sync, TRAINING_SYMBOLS)
            weights = AntennaWeights(*window.kernels.training_weights(symbols, known.training))
        spec = known if isinstance(known, FrameSpec) else None
        constellation = self._catalogue.constellation_of(known.header)
        frame = frame_of(outcome, known.header, constellation, sync, spec, weights, attempt)
        if self._aligns:
            self._aligner.notice(sync, known.training, weights)
        if self._held or self._aligner.must_wait(frame):
            self._held.append(frame)
        else:
            self._hand_out(frame)

    def _hand_out(self, frame: Frame) -> None:
        lost = self._gaps.lost_before(frame, self._history.lags)
        is_packet = frame.outcome == "ok" and frame.kind in USER_KINDS
        if is_packet and self._gaps.is_overtaken(frame.sequence, lost):
            return
        if not self._aligner.is_new(frame) or self._duplicates.has(frame):
            return
        if self.counters.count(frame, lost) or self._control_frames:
            self._frames.append(frame)

    def _spans_gap(self, pending: _Pending) -> bool:
        return self._gaps.lie_between(pending.sync.arrival, pending.end, self._history.lags)

    def _end(self, sync: Sync, length: int) -> int:
        last = (length - 1) * (1 + sync.clock_offset + clock_offset.USUAL)
        return math.ceil(sync.arrival + (last + TAIL_SYMBOLS) * self.sps)

    def _window(self, sync: Sync, end: int) -> Window:
        """The frame's samples, and enough before them to fit the interference."""
        fitted = max(end - WINDOW_SYMBOLS * self.sps, self._finder.conditioner.origin)
        first = min(sync.arrival - LEAD_SYMBOLS * self.sps, fitted)
        return self._history.window(math.floor(first), end)

    def _warn(self, message: str) -> None:
        if message not in self._warnings and len(self._warnings) < _MOST_WARNINGS:
            self._warnings.add(message)
            _log.warning("gr-mlnc: %s", message)
