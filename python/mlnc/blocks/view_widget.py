"""The live view's widget."""

import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from PyQt5.QtCore import QRectF, QSize, Qt, QTimer
from PyQt5.QtGui import QPainter
from PyQt5.QtWidgets import QSizePolicy, QWidget

from ..constellation.value import Constellation
from ..detection.search import search_for
from ..detection.snapshot import Snapshot
from . import view_panels as panels
from .view_axes import LINE, draw_text
from .view_trend import Trend

# The newest spectrum's weight in the average that is shown.
_SPECTRUM_WEIGHT = 0.25
_TREND_TOTALS = ("packets_ok", "packets_lost", "payload_bytes")


class ViewWidget(QWidget):
    def __init__(
        self,
        constellations: list[Constellation],
        title: str,
        update_seconds: float,
        fetch: Callable[[], Any],
    ) -> None:
        super().__init__()
        self._constellations = {each.fingerprint: each for each in constellations}
        self._title, self._fetch = title, fetch
        self._search_for = functools.cache(search_for)
        self._report: dict[str, Any] = {}
        self._shown: tuple[Constellation, Snapshot] | None = None
        self.trend = Trend()
        self.senders, self.devices = np.empty((2, 0, 4))
        self._sps, self._is_loss_known = 1.0, True
        self.spectrum: np.ndarray | None = None
        self.status = "Waiting for a signal"
        self.setSizePolicy(QSizePolicy.Expanding, QSizePolicy.Expanding)
        self.setMinimumSize(760, 540)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(round(1000 * update_seconds))

    def showEvent(self, _event: Any) -> None:
        # Companion's programs scroll their widgets, in a window that starts too small for ours.
        window = self.window()
        window.resize(window.size().expandedTo(QSize(1000, 760)))

    def refresh(self) -> None:
        # PyQt aborts the program on an exception, and any block can be wired to our port.
        try:
            if (report := self._fetch()) is not None:
                self._read(report)
            totals = self._report | self._report.get("counters", {})
            counts = (totals.get(name, 0) for name in _TREND_TOTALS)
            # Among several senders with no names, the rate of loss is unknown.
            self._is_loss_known = not totals.get("interleaved_senders")
            self.trend.add(time.monotonic(), *counts)
        except (AttributeError, KeyError, TypeError, ValueError, RuntimeError):
            self.status = "Not a monitor message: connect a receiver's monitor port"
        self.update()

    def _read(self, report: dict[str, Any]) -> None:
        if "spectrum" in report:
            power = np.asarray(report["spectrum"], float)
            old = power if self.spectrum is None else self.spectrum
            self.spectrum, self._sps = old + _SPECTRUM_WEIGHT * (power - old), float(report["sps"])
        if "counters" in report:
            self._report["counters"] = dict(report["counters"])
            self._report |= {name: int(report[name]) for name in _TREND_TOTALS if name in report}
            self.senders = np.asarray(report.get("senders", []), float).reshape(-1, 4)
            self.devices = np.asarray(report.get("devices", []), float).reshape(-1, 4)
        constellation = self._constellations.get(report.get("fingerprint", ""))
        if constellation:
            search = self._search_for(constellation, report["fading"])
            snapshot = Snapshot(
                search,
                report["gram"].reshape(search.term_count, -1),
                report["antennas"],
                report["noise_var"],
                report["gain"],
                report.get("wrong_bits"),
            )
            self._shown = constellation, snapshot
            self.status = (
                f"K={constellation.block_len}, {constellation.bits} bits, "
                f"SNR {report['snr_db']:.1f} dB"
            )
            self._report.update(report)
        elif "fingerprint" in report:
            self.status = "The receiver uses a constellation that this view was not given"
        elif "counters" not in report:
            raise KeyError("counters")

    def paintEvent(self, _event: Any) -> None:
        painter = QPainter(self)
        painter.fillRect(self.rect(), Qt.GlobalColor.white)
        painter.setRenderHint(QPainter.Antialiasing)
        width, height = self.width(), self.height()
        heading = "   ".join(filter(None, [self._title, self.status]))
        draw_text(painter, QRectF(0, 4, width, LINE), heading)
        counters = self._report.get("counters")
        if counters:
            height = round(0.72 * height)
            self._draw_link(painter, QRectF(0, height + 5, width, self.height() - height - 10))
        left, top, lower = 0.6 * width, 1.5 * LINE, 0.62 * height
        if counters:
            area = QRectF(left + 45, lower + 10, width - left - 70, height - lower)
            panels.draw_counters(painter, area, counters)
        if self._shown:
            panels.draw_directions(painter, QRectF(15, top, left - 30, lower - top), *self._shown)
            bottom = lower if counters else height
            area = QRectF(left + 45, top, width - left - 70, bottom - top - 5)
            if "samples" in self._report:
                cloud = QRectF(area.left(), top, area.width(), lower - top)
                panels.draw_samples(
                    painter, cloud, self._report["samples"], "One antenna's I and Q"
                )
                area.setTop(lower + 10)
            tables = (panels.draw_senders, self.senders), (panels.draw_devices, self.devices)
            room = 0.6 * area.height() / max(1, sum(len(rows) > 0 for _, rows in tables))
            for draw, rows in (each for each in tables if len(each[1])):
                table = min((len(rows) + 1) * LINE, room)
                area.setHeight(area.height() - table - 5)
                draw(painter, QRectF(area.left(), area.bottom() + 5, area.width(), table), rows)
            panels.draw_antennas(painter, area, self._report["antenna_snr_db"])
            area = QRectF(25, lower + 10, left - 50, height - lower - 15)
            panels.draw_levels(painter, area, *self._shown)
        painter.end()

    def _draw_link(self, painter: QPainter, row: QRectF) -> None:
        third = row.width() / 3
        areas = [QRectF(n * third + 55, row.top(), third - 80, row.height()) for n in range(3)]
        if self.spectrum is not None:
            panels.draw_spectrum(painter, areas[0], self.spectrum, self._sps)
        ages, error_rates, bit_rates = self.trend.series()
        error_rates *= 1 if self._is_loss_known else np.nan
        panels.draw_error_rate(painter, areas[1], ages, error_rates)
        panels.draw_throughput(painter, areas[2], ages, bit_rates)
