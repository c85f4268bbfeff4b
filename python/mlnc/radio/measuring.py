"""What `mlnc rx --plan` does: measuring a plan, from a radio or a recording."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..experiment import layout, validity
from ..experiment.measurement import Measurement
from ..experiment.plan import MeasurementPlan
from ..experiment.report import Report
from ..files import AnyPath, check_outputs
from ..link.frames import Frame
from ..recordings.export import exporting
from ..recordings.growing_arrays import checked_path
from ..recordings.reader import Recording
from ..recordings.settings import Settings
from ..recordings.writer import files_of
from ..transport.statistics import STATS_FORMAT
from ..wording import counted
from .listening import listen
from .opening import opened
from .settings import Radio
from .sources import Source

# A radio stops listening after this many frames of another plan, and none of its own.
_MOST_FOREIGN_FRAMES = 20


def settings_of(plan: MeasurementPlan, sps: float, offset: float = 0) -> Settings:
    return Settings([layout.marker_constellation()], sps, offset=offset, plan=plan.as_document())


class Measuring:
    """What `measure` has measured, while it runs and afterwards."""

    interrupted = False

    def __init__(self, source: Source, plan: MeasurementPlan, report: Report) -> None:
        self.source, self._report = source, report
        self.measurement = Measurement(plan, source.antennas, **source.layout())

    @property
    def is_complete(self) -> bool:
        measurement = self.measurement
        if measurement.foreign and not measurement.frames:
            return measurement.foreign_frames > _MOST_FOREIGN_FRAMES
        return measurement.is_over

    def process(self, samples: np.ndarray, lost: int, device: int | None = None) -> list[Frame]:
        return self.measurement.process(samples, lost, device)

    def finish(self) -> list[Frame]:
        frames = self.measurement.finish()
        self._report.save(self.measurement)
        return frames

    def tick(self) -> None:
        self._report.tick(self.measurement)

    def stats(self) -> dict[str, Any]:
        measurement = self.measurement
        counters = dict(measurement.receiver.counters)
        return {
            **STATS_FORMAT,
            **counters,
            "plan": measurement.plan.fingerprint,
            "plan_frames": measurement.frames,
            "plan_progress": measurement.progress,
            "pilot_snr_db": measurement.pilot_snr_db,
            "devices": measurement.receiver.devices,
            **self.source.levels(),
        }

    def rows(self) -> list[dict[str, Any]]:
        """One for each step that has been measured. docs/plan.md lists the fields."""
        return self.measurement.rows()

    @property
    def is_right(self) -> bool:
        """Whether every step has all its blocks: exit status 0."""
        return self.measurement.progress == 1

    def notes(self) -> list[str]:
        """What went wrong, and what to try."""
        return list(
            filter(
                None,
                [
                    self.source.fault,
                    self.source.unjoined(self.measurement.receiver.devices),
                    *_remarks(self.measurement, self.source),
                ],
            )
        )


def measure(
    source: Radio | Sequence[Radio] | Recording | Source,
    plan: MeasurementPlan,
    *,
    results: Sequence[AnyPath] = (),
    plot: AnyPath | None = None,
    antennas: int | None = None,
    seconds: float | None = None,
    sps: float | None = None,
    offset: float | None = None,
    rate: float | None = None,
    freq: float | None = None,
    record: AnyPath | None = None,
    record_format: str | None = None,
    export: AnyPath | None = None,
    log: AnyPath | None = None,
    on_status: Callable[[Measuring], None] | None = None,
) -> Measuring:
    """Measure the plan that `send` is sending. The other arguments are as for `receive`.

    Args:
        results: .json or .csv files for the rows, which are saved as they grow.
        plot: a .png, .pdf or .svg file, for the rows over the simulated curves.
    """
    results = [results] if isinstance(results, str | Path) else results
    written = [Path(each) for each in (*results, plot, log) if each]
    written += [checked_path(export)] if export else []
    read = source.files if isinstance(source, Recording) else []
    check_outputs([*written, *files_of(record, record_format)], read)
    report = Report(list(map(Path, results)), Path(plot) if plot else None)
    if not isinstance(source, Source):
        source = opened(
            source, [layout.marker_constellation()], antennas, seconds, sps, offset, rate, freq
        )
    job, settings = Measuring(source, plan, report), settings_of(plan, source.sps, source.offset)
    copy = source.recording_plans(record, record_format, settings)
    if copy and not copy[0].path.suffix.startswith(".sigmf"):
        logging.getLogger("gnuradio.mlnc").warning(
            "Warning: only SigMF keeps the plan with the samples; name it NAME.sigmf-meta."
        )
    with exporting(export, source.rate) as job.measurement.export:
        listen(job, copy, log, on_status)
    if job.measurement.foreign and not job.measurement.frames:
        raise ValueError(job.measurement.mismatch)
    report.draw(job.measurement)
    return job


def _remarks(measurement: Measurement, source: Source) -> list[str]:
    if not measurement.frames:
        if measurement.foreign_frames:
            return ["The frames are packets, not a plan's; give `plan` at both ends."]
        if measurement.receiver.counters["control_frames"]:
            return ["The plan's frames are too weak or too damaged to measure; raise the gain."]
        return [source.why_no_frame()]
    rows, plan = measurement.rows(), measurement.plan
    named = [cause for row in rows for cause in row["warnings"].split(", ") if cause]
    remarks = [
        f"Warning: {cause} in {counted(named.count(cause), 'step')}: {validity.CAUSES[cause]}."
        for cause in dict.fromkeys(named)
    ]
    if measurement.foreign:
        remarks.append(f"Left out: the frames of another plan ({measurement.foreign}).")
    if measurement.progress < 1:
        absent = len(plan.steps) - len(rows)
        remarks.append(
            f"{1 - measurement.progress:.1%} of the plan's blocks did not come"
            + f", and {counted(absent, 'step')} had none" * bool(absent)
            + ". The rows count those that did."
        )
    return remarks
