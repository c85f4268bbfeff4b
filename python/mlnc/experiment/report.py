"""A measurement's results as files, and as a picture over the simulated curves."""

import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..simulation import plots, results
from ..simulation.results import Row
from .measurement import Measurement
from .plan import MeasurementPlan

_SECONDS_BETWEEN_SAVES = 5.0
_CURVE_POINTS, _CURVE_ERRORS, _MOST_CURVE_BLOCKS = 13, 1000, 1_000_000
# A long block is simulated antenna by antenna.
_MOST_CURVE_SAMPLES = 1 << 20


class Report:
    """Keeps the results' files up to date, so that even a killed run leaves what it had.

    Args:
        paths: .json or .csv files.
        plot: a .png, .pdf or .svg file, or None.
    """

    def __init__(self, paths: Sequence[Path], plot: Path | None) -> None:
        self._paths, self._plot = paths, plot
        for path in paths:
            results.check_name(path)
        if plot:
            plots.format_of(plot)
        self._saved_frames, self._saved_at = 0, time.monotonic()

    def tick(self, measurement: Measurement) -> None:
        if time.monotonic() - self._saved_at > _SECONDS_BETWEEN_SAVES:
            self.save(measurement)

    def save(self, measurement: Measurement) -> None:
        """A run that has measured nothing leaves older results alone."""
        for path in self._paths:
            if measurement.frames > self._saved_frames or not path.exists():
                results.save(measurement.rows(), path)
        self._saved_frames, self._saved_at = measurement.frames, time.monotonic()

    def draw(self, measurement: Measurement) -> None:
        if self._plot and measurement.frames:
            plots.save(figure(measurement.plan, measurement.rows()), self._plot)


def figure(plan: MeasurementPlan, rows: Sequence[Row]) -> Any:
    picture = plots.new_figure(8, 5.5)
    axes, first = picture.subplots(), rows[0]
    lowest = min(row["ser_low"] if row["errors"] else row["ser_high"] for row in rows)
    handles, names = [], []
    for place, ((name, _), curve) in enumerate(results.curves(rows).items()):
        style = {"color": f"C{place % 10}", "marker": "osD^Xp*h<>"[place % 10]}
        simulated = [row for row in _simulated(plan, name, rows, lowest) if row["errors"] >= 20]
        axes.plot(
            *([row[key] for row in simulated] for key in ("snr_db", "ser")), color=style["color"]
        )
        for row in curve:
            _draw_point(axes, row, style)
        handles += axes.plot([], [], **style)
        names.append(name.replace("$", r"\$").replace("_", "\u200b_", 1))
    notes = ["lines: simulated", "points: measured, with 95% intervals"]
    notes += ["triangles: no error seen"] * any(not row["errors"] for row in rows)
    notes += ["hollow: not set by thermal noise"] * any(row["warnings"] for row in rows)
    axes.legend(handles, names, title="\n".join(notes), fontsize=9, title_fontsize=8)
    array = "emulated Rayleigh" if plan.virtual_antennas else "real"
    axes.set(yscale="log", ylim=(lowest / 5, 1.2), title=f"M={first['antennas']} {array} antennas")
    axes.set(xlabel="measured SNR per antenna, dB", ylabel="error rate of blocks of K symbols")
    axes.grid(alpha=0.3)
    return picture


def _draw_point(axes: Any, row: Row, style: dict[str, str]) -> None:
    look = style | {"markersize": 6, "fillstyle": "none" if row["warnings"] else "full"}
    if row["errors"]:
        bar = [[max(row["ser"] - row["ser_low"], 0)], [max(row["ser_high"] - row["ser"], 0)]]
        axes.errorbar([row["snr_db"]], [row["ser"]], bar, capsize=3, **look)
    else:
        axes.plot(row["snr_db"], row["ser_high"], **(look | {"marker": "v"}))


def _simulated(plan: MeasurementPlan, name: str, rows: Sequence[Row], lowest: float) -> list[Row]:
    # It takes half a second to import, which every run of `mlnc rx` would pay.
    from ..simulation.campaign import simulate

    snrs = np.clip([row["snr_db"] for row in rows], -90, 90)
    c, most = plan.constellations[name], _MOST_CURVE_BLOCKS
    if c.rule:
        most = max(_MOST_CURVE_SAMPLES // (c.block_len * rows[0]["antennas"]), 100)
    return simulate(
        c,
        rows[0]["antennas"],
        np.linspace(snrs.min() - 1, snrs.max() + 1, _CURVE_POINTS),
        fading=rows[0]["fading"],
        min_errors=_CURVE_ERRORS,
        max_symbols=min(math.ceil(100 / lowest), most),
        with_theory=False,
        workers=1,
    )
