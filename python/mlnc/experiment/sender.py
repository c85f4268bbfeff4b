"""A plan's frames as samples."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from .. import checks, kernels
from ..link import pulse
from ..link.formats import SEQUENCE_NUMBERS
from ..link.transmitter import MIN_PADDING, PEAK, Transmitter
from . import layout
from .plan import MAX_FRAMES, MeasurementPlan

# Symbols from a burst's edge to its nearest symbol, for the marker and for the segment.
MARGIN = MIN_PADDING + pulse.HALF_SPAN
assert 2 * MARGIN == layout.GAP


class Sender:
    """Makes the frames of a plan. No sample's magnitude exceeds `peak`.

    Attributes:
        power: of the markers and the pilots, from which the payloads are backed off.
        headroom_db: by how much that is below a packet's power, to leave room for fading peaks.
    """

    def __init__(self, plan: MeasurementPlan, sps: float, peak: float = PEAK) -> None:
        self.plan, self._bank, self._kernels = plan, pulse.shaping_filter(), kernels.select()
        usual = Transmitter(layout.marker_constellation(), sps, peak=peak).power
        share = min(1.0, peak / (self._crest() * math.sqrt(usual)))
        self._markers = Transmitter(layout.marker_constellation(), sps, peak=peak * share)
        self.power, self.headroom_db = self._markers.power, -20 * math.log10(share)
        self.sps = self._markers.sps

    def frames(self, passes: int | None = 1) -> Iterator[np.ndarray]:
        """`passes` is None for no end. Each pass has new labels and coefficients."""
        total = 0
        if passes is not None:
            total = checks.integer("repeat", passes, 1, MAX_FRAMES // self.plan.frames)
            total *= self.plan.frames
        numbers = range(total) if total else (n & MAX_FRAMES for n in itertools.count())
        return (self.frame(number, total) for number in numbers)

    def frame(self, number: int, total: int) -> np.ndarray:
        """complex64."""
        symbols = self.segment(number) * np.float32(math.sqrt(self.power))
        start = np.array([-MARGIN - self._bank.centre], float)
        count = math.ceil((len(symbols) - 1 + 2 * MARGIN) * self.sps)
        shaped = self._kernels.filter_at(
            symbols[None], self._bank.taps, start, 1 / self.sps, count, 0.0, *pulse.NO_TONES
        )
        return np.concatenate([self._marker(number, total), shaped[0]])

    def segment(self, number: int) -> np.ndarray:
        """Its symbols, on the scale of pilots of modulus 1."""
        plan, spans = self.plan, layout.spans_of(self.plan, number)
        _, constellation, backoff_db = plan.steps[plan.slot(number)[0]]
        # A point's mean energy is 1 in K symbols.
        scale = math.sqrt(constellation.block_len) * 10 ** (-backoff_db / 20)
        points = scale * constellation.blocks_of(layout.labels_of(plan, number))
        symbols = np.zeros(spans.length, np.complex64)
        symbols[spans.opening], symbols[spans.closing] = layout.pilots()
        fading = layout.coefficients_of(plan, number)
        symbols[spans.payload] = (fading[:, :, None] * points[:, None]).ravel()
        return symbols

    def samples_in_pass(self) -> int:
        """To within a sample a frame."""
        plan = self.plan
        overhead = len(self._marker(0, 0)) + (layout.Spans.of(0).length - 1 + 2 * MARGIN) * self.sps
        symbols = plan.blocks * plan.repeats * sum(s.constellation.block_len for s in plan.steps)
        return round(plan.frames * overhead + symbols * self.sps)

    def _marker(self, number: int, total: int) -> np.ndarray:
        content = layout.Marker(self.plan.fingerprint, number, total).packed()
        return self._markers.frame(content, "plan", number % SEQUENCE_NUMBERS, layout.MARKER_CODE)

    def _crest(self) -> float:
        """The largest magnitude that a segment can have, over the pilots' RMS."""
        fading = math.sqrt(layout.MOST_FADING_POWER) if self.plan.virtual_antennas else 1
        largest = max(
            each.peak * math.sqrt(each.block_len) for each in self.plan.constellations.values()
        )
        largest *= fading * 10 ** (-min(self.plan.backoff_db) / 20)
        return float(max(largest, 1) * np.abs(self._bank.taps[..., 0]).sum(axis=1).max())
