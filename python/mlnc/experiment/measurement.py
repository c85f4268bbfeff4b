"""The receiving end of a plan: samples in, rows of results out."""

import collections
import math
import statistics
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..kernels.arguments import Streams
from ..link.frames import Frame
from ..recordings.export import Export, ReceivedBlocks
from ..transport.receiver import Receiver
from . import layout, segment, validity
from .plan import MeasurementPlan
from .tally import StepTally, decibels

RESULTS_VERSION = 1

_SAMPLES_AT_ONCE = 1 << 16
# A marker is reported within this many symbols of its end.
_REPORT_DELAY = 8192
_MEMORY_FRAMES = 32
# Closing pilots that are this many symbols from where the clock puts them mean lost samples.
_MOST_SLIP = 0.2
_LARGEST_SAMPLE = 1e9
# How long to wait for frames that a pause of the sender has made late.
_SPARE_SYMBOLS = 1 << 17


class _Expected(NamedTuple):
    """A segment whose marker has come. Places are in samples since the stream began."""

    number: int
    spans: layout.Spans
    start: float
    first: int
    last: int
    carrier_offset: float
    # For each channel: samples by which it is late, and whether its spectrum is mirrored.
    lags: list[int]
    mirrored: list[bool]

    @property
    def end(self) -> int:
        return self.last + max(self.lags)


class _Listener(Receiver):
    """Hands on the joined array's samples, with the first one's index and the frames so far."""

    on_joined: Callable[[np.ndarray, int, list[Frame]], None]

    def _take_joined(self, samples: np.ndarray, has_changed: bool) -> None:
        index = self._link.history.end
        super()._take_joined(samples, has_changed)
        self.on_joined(samples, index, self._senders.take())


class Measurement:
    """Measures a plan's frames, from wherever in it the samples start.

    With virtual antennas, the channels are first joined by maximum-ratio combining, which leaves
    one cable; the repeats of a block are then the V rows of Y. Otherwise the channels are the rows.

    Args:
        offset: where the signal is, in symbol rates from the centre.
        **devices: `devices` and `device_ppm`, as for `Receiver`. Only the frames that all the
            devices have are measured.

    Attributes:
        frames: those measured.
        foreign: the fingerprint of another plan whose frames came, or "".
        foreign_frames: how many came of other plans, and of the link.
        pilot_snr_db: the last frame's SNR at full power, per antenna of the array that is measured.
    """

    def __init__(
        self, plan: MeasurementPlan, channels: int, sps: Any, offset: Any = 0, **devices: Any
    ) -> None:
        if devices and plan.virtual_antennas:
            raise ValueError(
                "virtual antennas need channels that share a clock; give one radio's file, or "
                "measure a plan for real antennas"
            )
        # The joined array has the signal at its centre.
        self.plan, self._offset, self._is_joined = plan, 0 if devices else offset, bool(devices)
        self.receiver = _Listener(
            layout.marker_constellation(),
            channels,
            sps,
            control_frames=True,
            offset=offset,
            **devices,
        )
        self.receiver.on_joined = self._take_joined
        self._frames: list[Frame] = []
        self._channels, self._sps = self.receiver.antennas, self.receiver.sps
        self._antennas = plan.virtual_antennas or self._channels
        self._tallies: dict[int, StepTally] = {}
        self._watch = validity.QuietWatch(self._channels)
        self._history, self._position = np.zeros((self._channels, 0), np.complex64), 0
        self._expected: collections.deque[_Expected] = collections.deque()
        self._gaps: collections.deque[int] = collections.deque(maxlen=64)
        self._rates: collections.deque[float] = collections.deque(maxlen=9)
        self._floors = np.zeros(self._channels)
        self._marker: layout.Marker | None = None
        self._marker_place = self._frame_samples = 0.0
        self.frames = self.foreign_frames = 0
        self.foreign = ""
        self.export: Export | None = None
        self.pilot_snr_db: float | None = None

    def process(self, samples: Streams, lost: int = 0, device: int | None = None) -> list[Frame]:
        """Take (channels, n) samples, which follow a gap if `lost`. Returns the link's frames.

        With `device` they are that one's alone, and none at all say that it has ended.
        """
        if lost:
            self._gaps += [] if self._is_joined else [self._position]
            self._note(self.receiver.overflow(lost, device))
        if device is not None and not len(samples[0]):
            self._note(self.receiver.end_device(device))
        for first in range(0, len(samples[0]), _SAMPLES_AT_ONCE):
            piece = np.array(
                [each[first : first + _SAMPLES_AT_ONCE] for each in samples], np.complex64
            )
            self._note(self.receiver.process(piece, device))
            if not self._is_joined:
                self._take(piece)
        frames, self._frames = self._frames, []
        return frames

    def _take_joined(self, samples: np.ndarray, index: int, frames: list[Frame]) -> None:
        if index != self._position:
            self._history, self._position = self._history[:, :0], index
        self._note(frames)
        self._take(samples)

    def _take(self, piece: np.ndarray) -> None:
        oldest = self._position - int(_REPORT_DELAY * self._sps)
        needed = min([oldest, *(each.first for each in self._expected)])
        self._history = np.hstack([self._between(needed, self._position), piece])
        self._position += piece.shape[1]
        while self._expected and self._expected[0].end <= self._position:
            self._measure(self._expected.popleft())

    def finish(self) -> list[Frame]:
        """Say that the stream has ended."""
        self._note(self.receiver.finish())
        while self._expected:
            self._measure(self._expected.popleft())
        frames, self._frames = self._frames, []
        return frames

    def rows(self) -> list[dict[str, Any]]:
        """One for each step that has been measured. docs/plan.md lists the fields."""
        shared = {"plan": self.plan.fingerprint, "channels": self._channels}
        shared |= {"virtual_antennas": self.plan.virtual_antennas}
        everywhere = self._watch.causes()
        return [
            {"version": RESULTS_VERSION}
            | tally.row()
            | shared
            | {"warnings": ", ".join(dict.fromkeys(everywhere + validity.causes_in(tally)))}
            for _, tally in sorted(self._tallies.items())
        ]

    @property
    def progress(self) -> float:
        """The share of the plan's blocks that has been measured, from 0 to 1."""
        done = sum(min(each.counts.symbols, self.plan.blocks) for each in self._tallies.values())
        return done / (self.plan.blocks * len(self.plan.steps))

    @property
    def is_over(self) -> bool:
        """Whether every step has its blocks, or the sender has finished."""
        left = self.samples_left()
        return self.progress == 1 or (left is not None and left < -_SPARE_SYMBOLS * self._sps)

    @property
    def mismatch(self) -> str:
        return (
            f"the transmitter's plan ({self.foreign}) differs from this one "
            f"({self.plan.fingerprint}); copy one file to both ends"
        )

    def samples_left(self) -> float | None:
        """Until the plan is measured or its sender has finished; negative after that."""
        if self._marker is None:
            return None
        needed = (1 - self.progress) * self.plan.frames * self._frame_samples
        if not self._marker.frames:
            return needed
        # Without frames, the end still comes.
        unsent = (self._marker.frames - self._marker.frame) * self._frame_samples
        return min(needed, self._marker_place + unsent - self._position)

    def _between(self, first: int, last: int) -> np.ndarray:
        origin = self._position - self._history.shape[1]
        return self._history[:, max(0, first - origin) : max(0, last - origin)]

    def _note(self, frames: list[Frame]) -> None:
        self._frames += frames
        for frame in frames:
            if frame.kind != "plan":
                self.foreign_frames += 1
            elif frame.content:
                self._expect(frame, layout.Marker.of(frame.content))

    def _expect(self, frame: Frame, marker: layout.Marker | None) -> None:
        if marker is None or marker.fingerprint != self.plan.fingerprint:
            self.foreign = marker.fingerprint if marker else "of a newer gr-mlnc"
            self.foreign_frames += 1
            return
        spans = layout.spans_of(self.plan, marker.frame)
        start = frame.arrival_sample + frame.duration + layout.GAP * self._sps
        reach = segment.reach(spans) * self._sps
        first, last = int(start - reach), math.ceil(start + spans.length * self._sps + reach)
        inverted = self.receiver.inverted_channels
        mirrored = [frame.inverted != (place in inverted) for place in range(self._channels)]
        carrier = frame.carrier_offset + self._offset, self.receiver.channel_lags, mirrored
        self._expected.append(_Expected(marker.frame, spans, start, first, last, *carrier))
        self._marker, self._marker_place = marker, frame.arrival_sample
        plan, overhead = self.plan, layout.Spans.of(0).length + 2 * layout.GAP
        block_len = statistics.mean(each.block_len for each in plan.constellations.values())
        payload = plan.blocks / plan.rounds * plan.repeats * block_len
        self._frame_samples = frame.duration + (payload + overhead) * self._sps

    def _measure(self, expected: _Expected) -> None:
        spans, samples = expected.spans, self._aligned(expected)
        is_held = expected.first >= self._position - self._history.shape[1]
        end = expected.start + spans.length * self._sps
        if not is_held or any(expected.start < gap < end for gap in self._gaps):
            return
        if not np.abs(samples.view(np.float32)).max() < _LARGEST_SAMPLE:
            return
        # A device gives zeros before it has joined, and in a gap.
        inside = samples[:, int(expected.start - expected.first) : int(end - expected.first)]
        if self._is_joined and not inside.all():
            return
        start, carrier_offset = expected.start - expected.first, expected.carrier_offset
        found = segment.synchronised(samples, start, self._sps, carrier_offset, spans)
        if found is None or self._has_slipped(found.sps, spans):
            return
        self.frames += 1
        quiet = found.symbols[:, spans.quiet]
        powers = np.mean(np.abs(quiet) ** 2, axis=1, dtype=float)
        self._floors += (powers - self._floors) / min(self.frames, _MEMORY_FRAMES)
        floors = np.maximum(self._floors, max(1e-9 * np.abs(found.channel).max() ** 2, 1e-30))
        raw = samples[:, int(start + (spans.quiet.start + 64) * found.sps) :]
        raw = raw[:, : int((layout.QUIET - 128) * found.sps)]
        self._watch.add(quiet / np.sqrt(floors)[:, None], raw, carrier_offset)
        self._count(expected, found, floors)

    def _aligned(self, expected: _Expected) -> np.ndarray:
        samples = np.zeros((self._channels, expected.last - expected.first), np.complex64)
        for place, (lag, mirrored) in enumerate(zip(expected.lags, expected.mirrored, strict=True)):
            row = self._between(expected.first + lag, expected.last + lag)[place]
            if mirrored:
                row = row.conj() * np.exp(
                    4j * np.pi * self._offset / self._sps * np.arange(len(row))
                )
            samples[place, : len(row)] = row
        return samples

    def _has_slipped(self, sps: float, spans: layout.Spans) -> bool:
        """Whether samples went missing unannounced, which looks like a jump of the clock."""
        self._rates.append(sps)
        slip = abs(sps / statistics.median(self._rates) - 1) * spans.length
        return len(self._rates) >= 3 and slip > _MOST_SLIP

    def _count(self, expected: _Expected, found: segment.Segment, floors: np.ndarray) -> None:
        number, spans = expected.number, expected.spans
        place, blocks = self.plan.slot(number)
        step, is_virtual = self.plan.steps[place], bool(self.plan.virtual_antennas)
        if is_virtual:
            weights = found.channel.conj() / floors
            weights = (weights / np.linalg.norm(weights))[None]
        else:
            weights = np.diag(np.sqrt(floors.min() / floors))
        symbols = weights.astype(np.complex64) @ found.symbols
        floor = float(np.mean(np.abs(weights) ** 2 @ floors))
        # The pilots' own noise adds to their apparent power.
        gain = np.mean(np.abs(weights @ found.channel) ** 2) - floor / layout.PILOTS
        y = symbols[:, spans.payload].reshape(
            len(symbols), blocks, -1, step.constellation.block_len
        )
        y = y[0] if is_virtual else y[:, :, 0].transpose(1, 0, 2)
        if place not in self._tallies:
            fading = "rayleigh" if is_virtual else "steady"
            self._tallies[place] = StepTally(step, self._antennas, fading)
        labels = layout.labels_of(self.plan, number)
        quiet, c = symbols[:, spans.quiet], step.constellation
        decided, *told = self._tallies[place].add(y, labels, max(float(gain), 0), quiet, floor)
        self.pilot_snr_db = decibels(gain / floor)
        if self.export:
            # Virtual antennas have no channel but that of the cable.
            scales = np.ones(self._antennas) if is_virtual else weights.diagonal()
            unweighted, snr_db = y / scales[:, None], self.pilot_snr_db - step.backoff_db
            seen = unweighted, labels, decided, found.channel, scales, told[0], told[1]
            self.export.add(ReceivedBlocks(c, *seen, number, expected.start, snr_db))
