"""Measuring a plan, for `mlnc rx` and `mlnc loopback`."""

from pathlib import Path
from typing import Any

import click
import numpy as np

from ..experiment import layout, validity
from ..experiment.measurement import Measurement
from ..experiment.plan import MeasurementPlan
from ..experiment.report import Report
from ..link.frames import Frame
from ..recordings.settings import Settings
from . import levels, numbers, rx_files
from .common import FILE, aligned, counted, print_table, say, with_options
from .receiving import receive
from .sources import Source
from .tally import STATS_FORMAT

# A radio stops listening after this many frames of another plan, and none of its own.
_MOST_FOREIGN_FRAMES = 20

options = with_options(
    click.option("--plan", type=FILE, help="Measure this plan, which `mlnc plan` made."),
    click.option(
        "--results",
        multiple=True,
        type=FILE,
        help="Save a plan's results as .json or .csv. May be repeated.",
    ),
    click.option(
        "--plot", type=FILE, help="Draw them over the simulated curves: .png, .pdf, .svg."
    ),
)


def settings_of(plan: MeasurementPlan, sps: float, offset: float = 0) -> Settings:
    return Settings([layout.marker_constellation()], sps, offset=offset, plan=plan.as_document())


def report_of(options: dict[str, Any]) -> Report:
    return Report(options["results"], options["plot"])


class PlanJob:
    """A `Job` that fills in a plan's results."""

    def __init__(self, source: Source, plan: MeasurementPlan, report: Report) -> None:
        self._source, self._report = source, report
        self.measurement = Measurement(plan, source.antennas, source.sps, source.offset)

    @property
    def is_complete(self) -> bool:
        measurement = self.measurement
        if measurement.foreign and not measurement.frames:
            return measurement.foreign_frames > _MOST_FOREIGN_FRAMES
        return measurement.is_over

    def process(self, samples: np.ndarray, lost: int) -> list[Frame]:
        return self.measurement.process(samples, lost)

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
        }

    def status(self, stats: dict[str, Any]) -> dict[str, str]:
        measurement, source = self.measurement, self._source
        done = f"{measurement.progress:.0%}, in {counted(measurement.frames, 'frame')}"
        left, speed = measurement.samples_left(), source.speed
        if left is not None and left > 0 and speed and measurement.progress < 1:
            done += f"; {numbers.duration(left / speed)} left"
        lines = {"Measured": done}
        if (snr_db := measurement.pilot_snr_db) is not None:
            steps = measurement.plan.backoff_db
            span = f"{snr_db - max(steps):.1f} to {snr_db - min(steps):.1f} dB"
            lines["SNR"] = f"{snr_db:.1f} dB at full power, so the steps span {span}"
        return lines | ({"Overflows": f"{stats['overflows']:,}"} if stats["overflows"] else {})


def measure(source: Source, plan: MeasurementPlan, options: dict[str, Any]) -> int:
    """Run the measurement, say what came of it, and return the exit status."""
    report = report_of(options)
    job, settings = PlanJob(source, plan, report), settings_of(plan, source.sps, source.offset)
    record = rx_files.record_plan(options["record"], options.get("record_format"), source, settings)
    if record and not record.path.suffix.startswith(".sigmf"):
        say("Warning: only SigMF keeps the plan with the samples; name it NAME.sigmf-meta.")
    interrupted = receive(source, job, record, options.get("log"))
    measurement, stats = job.measurement, job.stats() | source.levels()
    rx_files.write_stats(options.get("stats_path"), stats)
    if measurement.foreign and not measurement.frames:
        raise ValueError(measurement.mismatch)
    rows, lines = measurement.rows(), job.status(stats)
    lines["Measured"] = lines["Measured"].partition(";")[0]
    say("Interrupted.\n" * interrupted + aligned(lines | levels.lines(stats)))
    if rows and str(options.get("stats_path")) != "-":
        _print(rows, source.antennas)
    for message in filter(None, [source.fault, *_remarks(measurement, source)]):
        say(message)
    report.draw(measurement)
    saved: list[Path] = [*options["results"], *filter(None, [options["plot"]])]
    if rows and saved:
        say(f"Saved {', '.join(map(str, saved))}")
    return int(measurement.progress < 1)


def _remarks(measurement: Measurement, source: Source) -> list[str]:
    if not measurement.frames:
        if measurement.foreign_frames:
            return ["The frames are packets, not a plan's; give --plan at both ends."]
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


def _print(rows: list[dict[str, Any]], channels: int) -> None:
    def rate(row: dict[str, Any]) -> str:
        if not row["errors"]:
            return f"< {row['ser_high']:.1e}"
        return "{ser:.2e} ({ser_low:.1e} to {ser_high:.1e})".format(**row)

    array = f"M={rows[0]['antennas']} real antennas"
    if rows[0]["virtual_antennas"]:
        joined = f", from {channels} channels joined by maximum-ratio combining" * (channels > 1)
        array = f"M={rows[0]['antennas']} emulated Rayleigh antennas{joined}"
    has_warnings = any(row["warnings"] for row in rows)
    for scheme in dict.fromkeys(row["scheme"] for row in rows):
        print_table(
            f"{scheme}: {array}",
            ["back-off", "SNR, dB", "blocks", "errors", "level", "direction", "error rate (95%)"]
            + ["warnings"] * has_warnings,
            (
                [
                    f"{row['backoff_db']:g}",
                    f"{row['snr_db']:.2f}",
                    *(
                        "-" if row[name] is None else f"{row[name]:,}"
                        for name in ("symbols", "errors", "level_errors", "direction_errors")
                    ),
                    rate(row),
                    *[row["warnings"]] * has_warnings,
                ]
                for row in rows
                if row["scheme"] == scheme
            ),
        )
