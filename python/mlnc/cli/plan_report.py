"""A plan's options and results, for `mlnc rx` and `mlnc loopback`."""

from pathlib import Path
from typing import Any

import click

from ..radio.measuring import Measuring
from ..wording import counted, duration
from .common import FILE, aligned, print_table, say, with_options
from .summary import device_lines, level_lines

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


def progress_lines(job: Measuring) -> dict[str, str]:
    measurement, source, stats = job.measurement, job.source, job.stats()
    done = f"{measurement.progress:.0%}, in {counted(measurement.frames, 'frame')}"
    left, speed = measurement.samples_left(), source.speed
    if left is not None and left > 0 and speed and measurement.progress < 1:
        done += f"; {duration(left / speed)} left"
    lines = {"Measured": done}
    if (snr_db := measurement.pilot_snr_db) is not None:
        steps = measurement.plan.backoff_db
        span = f"{snr_db - max(steps):.1f} to {snr_db - min(steps):.1f} dB"
        lines["SNR"] = f"{snr_db:.1f} dB at full power, so the steps span {span}"
    return lines | ({"Overflows": f"{stats['overflows']:,}"} if stats["overflows"] else {})


def report(job: Measuring, options: dict[str, Any]) -> int:
    """Say what came of a measurement, and return the exit status."""
    rows, lines = job.rows(), progress_lines(job)
    lines["Measured"] = lines["Measured"].partition(";")[0]
    say(
        "Interrupted.\n" * job.interrupted
        + aligned(lines | device_lines(job.stats()) | level_lines(job.stats()))
    )
    if rows and str(options.get("stats_path")) != "-":
        _print(rows, job.source.antennas)
    for note in job.notes():
        say(note)
    saved: list[Path] = [*options["results"], *filter(None, [options["plot"]])]
    if rows and saved:
        say(f"Saved {', '.join(map(str, saved))}")
    return int(not job.is_right)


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
