"""The block that measures a plan."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..experiment.measurement import Measurement
from ..experiment.plan import MeasurementPlan
from ..experiment.report import Report
from ..files import AnyPath, check_outputs
from ..link.clock import Clock
from ..radio import rates
from ..radio import tags as radio_tags
from .base import Block, antenna_ports, antenna_streams, buffer_items, log

_SECONDS_BETWEEN_LINES = 5.0


class plan_rx(Block):
    """One complex stream for each receive channel in; a plan's results out, as files.

    The results are saved every few seconds, and the plot is drawn when the flowgraph stops.

    Args:
        plan: the file that `mlnc plan` made.
        antennas: the receive channels, 1 to 256.
        sps: samples per symbol, 1.6 to 256; it need not be whole.
        results: a .json or .csv file, or None.
        plot: a .png, .pdf or .svg file, or None.
        end_when_done: end the stream once every step has its blocks, or the sender has finished.
        sample_rate: samples per second, for overflows and the time left.
        radio: the gr-uhd or gr-soapy source. The symbol rate is then `sample_rate/sps`, whatever
            sample rate the device took.
        vector_input: take one stream of vectors.
    """

    def __init__(
        self,
        plan: AnyPath,
        antennas: int = 1,
        sps: float = 4,
        *,
        results: AnyPath | None = None,
        plot: AnyPath | None = None,
        end_when_done: bool = False,
        sample_rate: float | None = None,
        radio: Any = None,
        vector_input: bool = False,
    ) -> None:
        sps, rate = rates.coerced(radio, sps, sample_rate)
        self._measurement = Measurement(MeasurementPlan.load(plan), antennas, sps)
        saved, drawn = (Path(each).expanduser() if each else None for each in (results, plot))
        check_outputs([saved, drawn], [Path(plan).expanduser()])
        self._report = Report([saved] if saved else [], drawn)
        self._clock = Clock(checks.sample_rate(rate) if rate else None)
        ports = antenna_ports(antennas, vector_input)
        super().__init__("mlnc_plan_rx", ports, None, buffer_items(int(antennas)))
        self._vector_input, self._end_when_done = vector_input, end_when_done
        self._position = self._lost = self._drawn_frames = 0
        self._said_at, self._has_warned = time.monotonic(), False

    def results(self) -> list[dict[str, Any]]:
        """A row for each step measured so far."""
        with self.lock:
            return self._measurement.rows()

    def progress(self) -> float:
        """The share of the plan's blocks that has been measured, from 0 to 1."""
        with self.lock:
            return self._measurement.progress

    def resume(self) -> None:
        self._lost = 1

    def take(self, inputs: Sequence[np.ndarray]) -> int:
        count, measurement = len(inputs[0]), self._measurement
        for place, tags in radio_tags.by_place(self.input_tags(count)):
            if place:
                count = place
                break
            if radio_tags.RX_TIME in tags and (
                stamp := radio_tags.as_time(tags[radio_tags.RX_TIME])
            ):
                self._lost |= bool(self._clock.stamp(self._position, stamp))
        streams = antenna_streams([port[:count] for port in inputs], self._vector_input)
        measurement.process(streams, self._lost)
        self._position, self._lost = self._position + count, 0
        self._report.tick(measurement)
        self._say_progress()
        self.ended = self._end_when_done and measurement.is_over
        return count

    def stop(self) -> bool:
        try:
            with self.lock:
                if self.has_ended():
                    self._measurement.finish()
                self._report.save(self._measurement)
                if self._measurement.frames > self._drawn_frames:
                    self._drawn_frames = self._measurement.frames
                    self._report.draw(self._measurement)
        except Exception as error:
            # An exception that left here would abort the program.
            log.error("gr-mlnc: plan_rx cannot save its results: %s", error)
            self.failure = error
        return super().stop()

    def _say_progress(self) -> None:
        measurement = self._measurement
        if measurement.foreign and not self._has_warned:
            self._has_warned = True
            log.warning("gr-mlnc: plan_rx: %s", measurement.mismatch)
        left = measurement.samples_left()
        if left and left > 0 and time.monotonic() - self._said_at > _SECONDS_BETWEEN_LINES:
            self._said_at, rate = time.monotonic(), self._clock.rate
            log.warning(
                "gr-mlnc: plan_rx has measured %.0f%%, with %s dB at full power%s",
                100 * measurement.progress,
                "no" if measurement.pilot_snr_db is None else f"{measurement.pilot_snr_db:.1f}",
                f"; {left / rate:.0f} s left" if rate else "",
            )
