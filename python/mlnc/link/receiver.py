"""Samples to frames."""

import collections
import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import checks, kernels
from ..constellation.value import Constellation
from ..detection.search import Search
from ..kernels.arguments import AntennaWeights, Streams
from . import payload
from .acquisition import LIMITING, Acquisition, Candidate
from .codes import CODES
from .codes.convolutional import Convolutional
from .decoding import Attempt, FrameSpec
from .formats import FORMATS, Header
from .frames import Counters, Frame
from .header import PREAMBLE_SYMBOLS, TRAINING_SYMBOLS, read_header, training_symbols
from .history import History
from .interference import WINDOW_SYMBOLS
from .retries import best_attempt
from .sync import Sync, Window, matched, refined
from .transmitter import by_id

MIN_SPS, MAX_SPS = 1.6, 256.0
MAX_ANTENNAS = 256

# Keeps the history in cache, and bounds it whatever a call brings.
_SAMPLES_AT_ONCE = 1 << 17
_MOST_WARNINGS = 16

_log = logging.getLogger("gnuradio.mlnc")


class _Pending(NamedTuple):
    place: float
    end: int
    sync: Sync
    spec: FrameSpec


class Receiver:
    """Finds and decodes frames. What it gives does not depend on how the stream is cut into calls.

    Args:
        constellation: one, or a list from which each header picks.
        antennas: M, 1 to 256.
        sps: samples a symbol, 1.6 to 256; it need not be whole.
        fading: the detector's model within a frame: "steady", or "rayleigh".
        viterbi: `mlnc.viterbi`, gr-fec's decoder, which coded frames need.
        backend: "auto", "native" or "numpy".

    Attributes:
        counters: a dict of counts; docs/link.md lists them.
    """

    def __init__(
        self,
        constellation: Constellation | Sequence[Constellation],
        antennas: int,
        sps: float = 4,
        *,
        fading: str = "steady",
        viterbi: payload.Viterbi | None = None,
        backend: str = "auto",
        control_frames: bool = False,
    ) -> None:
        searches = [Search(c, fading, backend).for_stream() for c in by_id(constellation).values()]
        self._searches = {
            (version, layout.id_of(search.constellation)): search
            for version, layout in FORMATS.items()
            for search in searches
        }
        self._control_frames = control_frames
        self.antennas = checks.antennas(antennas, MAX_ANTENNAS)
        self.sps = checks.number("sps", sps, MIN_SPS, MAX_SPS)
        self._codes = CODES | {"conv": Convolutional(viterbi)}
        self._history = History(self.antennas, kernels.select(backend))
        self._acquisition = Acquisition(self._history, self.sps)
        self._candidates: collections.deque[Candidate] = collections.deque()
        self._pending: _Pending | None = None
        self._warnings: set[str] = set()
        self.counters = Counters()

    @property
    def position(self) -> int:
        """Samples taken so far, on each antenna."""
        return self._history.end

    def process(self, samples: Streams) -> list[Frame]:
        """Take (antennas, n) complex samples, and return the frames that they complete."""
        if len(samples) != self.antennas or np.ndim(samples[0]) != 1:
            raise ValueError(f"samples must have the shape ({self.antennas} antennas, n)")
        frames: list[Frame] = []
        step = max(4096, _SAMPLES_AT_ONCE // self.antennas)
        for first in range(0, len(samples[0]), step):
            piece = [stream[first : first + step] for stream in samples]
            self.counters["bad_samples"] += self._history.append(piece)
            self._candidates += self._acquisition.scan()
            frames += self._advance(self._history.end)
            needed = self._acquisition.needed_from
            for oldest in (self._pending, self._candidates[0] if self._candidates else None):
                if oldest:
                    needed = min(needed, oldest.place - (WINDOW_SYMBOLS + 16) * self.sps)
            self._history.forget(needed)
        return self._wanted(frames)

    def _wanted(self, frames: list[Frame]) -> list[Frame]:
        return [f for f in frames if self._control_frames or f.kind not in ("transfer", "plan")]

    def overflow(self) -> list[Frame]:
        """Say that samples were lost here. Returns the frame that this cut short, if any."""
        self.counters["overflows"] += 1
        return self.finish()

    def finish(self) -> list[Frame]:
        """Say that the stream has ended. Returns the frame that this cut short, if any."""
        frames = []
        last = self._pending
        if last and last.place + (last.spec.length - 1) * self.sps < self._history.end:
            frames.append(self._decode(last))
        elif last:
            frames.append(self._close(last.sync, last.spec.header, "cut"))
        self.counters["frames_detected"] += len(self._candidates)
        self._candidates.clear()
        self._history.forget(self._history.end)
        self._acquisition.restart(self._history.end)
        return self._wanted(frames)

    def _advance(self, available: int) -> list[Frame]:
        """Read the headers and payloads that have arrived, in the order in which they ended."""
        frames = []
        while True:
            header = (
                self._end(self._candidates[0].place, TRAINING_SYMBOLS)
                if self._candidates
                else math.inf
            )
            if self._pending and self._pending.end <= min(header, available):
                frames.append(self._decode(self._pending))
            elif header <= available:
                frames += self._open(self._candidates.popleft())
            else:
                return frames

    def _open(self, candidate: Candidate) -> list[Frame]:
        pending = self._pending
        if pending and candidate.place < pending.place + PREAMBLE_SYMBOLS * self.sps:
            # An echo of the frame in hand.
            return []
        place, end = candidate.place, self._end(candidate.place, TRAINING_SYMBOLS)
        sync = Sync(np.full(self.antennas, place), self.sps, *candidate[1:])
        window = self._window(place, end)
        symbols = matched(window, sync, TRAINING_SYMBOLS)
        steps = window.kernels.summed_steps(symbols, sync.interference.floors, LIMITING)
        if (header := read_header(steps[PREAMBLE_SYMBOLS - 1 :])) is None:
            self.counters["frames_detected"] += 1
            return []
        training = training_symbols(header)
        sync = refined(window, sync, symbols, training)
        # A new frame inside another means that samples were lost, or that it is the stronger.
        frames = [self._close(pending.sync, pending.spec.header, "cut")] if pending else []
        layout, search = (
            header.format,
            self._searches.get((header.version, header.constellation_id)),
        )
        code = self._codes.get(layout.codes[header.code % len(layout.codes)])
        is_known = header.code < len(layout.codes) and header.kind < len(layout.kinds)
        if header.version not in FORMATS or not is_known or code is None:
            self._warn("a frame has a newer format; upgrade gr-mlnc")
            return [*frames, self._close(sync, header, "unknown_format")]
        if search is None:
            known = ", ".join(f"{number:04x}…" for v, number in self._searches if v == 1)
            self._warn(
                f"a frame uses the unknown constellation {header.constellation_id:04x}…, and this "
                f"receiver has {known}; give it the transmitter's constellation file"
            )
            return [*frames, self._close(sync, header, "unknown_constellation")]
        c = search.constellation
        length = TRAINING_SYMBOLS + payload.block_count(header, c) * c.block_len
        spec = FrameSpec(header, code, search, training, length)
        self._pending = _Pending(
            place, self._end(place, length + (length - 1) * 120e-6), sync, spec
        )
        return frames

    def _end(self, place: float, length: float) -> int:
        return math.ceil(place + (length + 3) * self.sps)

    def _window(self, place: float, end: int) -> Window:
        first = min(math.floor(place - 7 * self.sps), end - round(WINDOW_SYMBOLS * self.sps))
        return self._history.window(first, end)

    def _decode(self, pending: _Pending) -> Frame:
        attempt = best_attempt(self._window(*pending[:2]), pending.sync, pending.spec)
        outcome = "ok" if attempt.decisions.is_intact else "bad"
        return self._close(attempt.observation.sync, pending.spec.header, outcome, attempt)

    def _close(
        self, sync: Sync, header: Header, outcome: str, attempt: Attempt | None = None
    ) -> Frame:
        if attempt:
            weights, length = attempt.observation.weights, attempt.observation.spec.length
        else:
            window = self._window(sync.arrival, self._end(sync.arrival, TRAINING_SYMBOLS))
            training = matched(window, sync, TRAINING_SYMBOLS), training_symbols(header)
            weights = AntennaWeights(*window.kernels.training_weights(*training))
            length = self._pending.spec.length if self._pending else TRAINING_SYMBOLS
        search = self._searches.get((header.version, header.constellation_id))
        offset = sync.cfo * self.sps / (2 * math.pi)
        good = attempt if outcome == "ok" and not header.kind else None
        frame = Frame(
            outcome,
            good.decisions.data[: header.length] if good else None,
            header,
            search.constellation if search else None,
            sync.arrival,
            (length - 1) * self.sps,
            self.sps,
            weights.antenna_snr,
            -offset if sync.inverted else offset,
            sync.inverted,
            attempt.decisions if attempt else None,
        )
        self.counters.count(frame)
        self._pending = None
        return frame

    def _warn(self, message: str) -> None:
        if message not in self._warnings and len(self._warnings) < _MOST_WARNINGS:
            self._warnings.add(message)
            _log.warning("gr-mlnc: %s", message)
