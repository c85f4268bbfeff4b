"""The live view's drawing."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from PyQt5.QtCore import QLineF, QPointF, QRectF, QSize, Qt, QTimer
from PyQt5.QtGui import QColor, QPainter, QPen, QPolygonF
from PyQt5.QtWidgets import QSizePolicy, QWidget

from ..constellation.value import Constellation
from ..detection.search import Search
from ..detection.snapshot import Snapshot, codebook_bloch_vectors, flattened

_INK, _FAINT = QColor("#222222"), QColor("#b0b0b0")
_RECEIVED, _CODEBOOK = QColor(0, 114, 178, 170), QColor("#d55e00")
_LINE = 20
_BINS = 60
_MOST_CODEBOOK_MARKS = 2048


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
        self._search_for = functools.cache(Search)
        self._report: dict[str, Any] = {}
        self._shown: tuple[Constellation, Snapshot] | None = None
        self.status = "Waiting for a signal"
        self.setSizePolicy(QSizePolicy.Expanding, QSizePolicy.Expanding)
        self.setMinimumSize(640, 400)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(round(1000 * update_seconds))

    def showEvent(self, _event: Any) -> None:
        # Companion's programs scroll their widgets, in a window that starts too small for ours.
        window = self.window()
        window.resize(window.size().expandedTo(QSize(1000, 700)))

    def refresh(self) -> None:
        # PyQt aborts the program on an exception, and any block can be wired to our port.
        try:
            if (report := self._fetch()) is None:
                return
            self._read(report)
        except (AttributeError, KeyError, TypeError, ValueError, RuntimeError):
            self.status = "Not a monitor message: connect a receiver's monitor port"
        self.update()

    def _read(self, report: dict[str, Any]) -> None:
        constellation = self._constellations.get(report.get("fingerprint", ""))
        if constellation:
            snapshot = Snapshot(
                self._search_for(constellation, report["fading"]),
                report["gram"].reshape(constellation.block_len**2, -1),
                report["antennas"],
                report["noise_var"],
                report["gain"],
            )
            self._shown = constellation, snapshot
            self.status = (
                f"K={constellation.block_len}, {constellation.bits} bits, "
                f"SNR {report['snr_db']:.1f} dB"
            )
            self._report.update(report)
        elif "fingerprint" in report:
            self.status = "The receiver uses a constellation that this view was not given"
        else:
            self._report["counters"] = dict(report["counters"])

    def paintEvent(self, _event: Any) -> None:
        painter = QPainter(self)
        painter.fillRect(self.rect(), Qt.GlobalColor.white)
        painter.setRenderHint(QPainter.Antialiasing)
        width, height = self.width(), self.height()
        _text(
            painter,
            QRectF(0, 4, width, _LINE),
            "   ".join(filter(None, [self._title, self.status])),
        )
        left, top, lower = 0.6 * width, 2 * _LINE, 0.62 * height
        counters = self._report.get("counters")
        if counters:
            _counters(
                painter, QRectF(left + 45, lower + 10, width - left - 70, height - lower), counters
            )
        if self._shown:
            directions = QRectF(15, top, left - 30, lower - top)
            _directions(painter, directions, *self._shown)
            bottom = lower if counters else height
            antennas = QRectF(left + 45, top, width - left - 70, bottom - top - 5)
            _antennas(painter, antennas, self._report["antenna_snr_db"])
            _levels(painter, QRectF(25, lower + 10, left - 50, height - lower - 15), *self._shown)
        painter.end()


class _Axes:
    """A titled panel that maps data ranges onto its area."""

    def __init__(
        self,
        painter: QPainter,
        panel: QRectF,
        title: str,
        x_range: tuple[float, float],
        y_range: tuple[float, float],
        square: bool = False,
    ) -> None:
        _text(painter, QRectF(panel.left() - 40, panel.top(), panel.width() + 80, _LINE), title)
        self._painter, self.area = painter, panel.adjusted(0, _LINE + 4, 0, -_LINE)
        self._middle = np.array([sum(x_range), sum(y_range)]) / 2
        scale = np.array(
            [self.area.width() / np.ptp(x_range), self.area.height() / np.ptp(y_range)]
        )
        self.scale = (np.full(2, scale.min()) if square else scale) * [1, -1]

    def at(self, x: float, y: float) -> QPointF:
        return self.area.center() + QPointF(*((np.array([x, y]) - self._middle) * self.scale))

    def dots(self, points: np.ndarray, colour: QColor, size: float) -> None:
        centre = self.area.center()
        pixels = (points - self._middle) * self.scale + [centre.x(), centre.y()]
        self._painter.setPen(QPen(colour, size, cap=Qt.PenCapStyle.RoundCap))
        self._painter.drawPoints(QPolygonF([QPointF(x, y) for x, y in pixels.tolist()]))

    def line(self, start: tuple[float, float], end: tuple[float, float], pen: QPen) -> None:
        self._painter.setPen(pen)
        self._painter.drawLine(QLineF(self.at(*start), self.at(*end)))

    def bar(self, left: float, right: float, bottom: float, top: float) -> None:
        self._painter.fillRect(QRectF(self.at(left, top), self.at(right, bottom)), _RECEIVED)

    def label_below(self, x: float, y: float, text: str) -> None:
        corner = self.at(x, y) + QPointF(-100, 2)
        _text(self._painter, QRectF(corner.x(), corner.y(), 200, _LINE), text)


def _text(
    painter: QPainter, area: QRectF, text: str, align: Any = Qt.AlignmentFlag.AlignHCenter
) -> None:
    painter.setPen(_INK)
    painter.drawText(area, int(align | Qt.AlignmentFlag.AlignVCenter), text)


def _directions(
    painter: QPainter, panel: QRectF, constellation: Constellation, snapshot: Snapshot
) -> None:
    if constellation.block_len == 1:
        _text(painter, panel, "K=1 has one direction: all bits are in the level")
    elif constellation.block_len == 2:
        title = "Bloch sphere: received (blue), codebook (orange)"
        axes = _Axes(painter, panel, title, (-2.15, 2.15), (-1.02, 1.02), square=True)
        for centre, name in ((-1.1, "first symbol stronger"), (1.1, "second symbol stronger")):
            painter.setPen(_FAINT)
            painter.drawEllipse(axes.at(centre, 0), axes.scale[0], axes.scale[0])
            axes.label_below(centre, -1, name)
        codebook = codebook_bloch_vectors(constellation)
        axes.dots(flattened(snapshot.bloch_vectors()), _RECEIVED, 3)
        if len(codebook) <= _MOST_CODEBOOK_MARKS:
            axes.dots(flattened(codebook), _CODEBOOK, 4 if len(codebook) <= 256 else 2)
    else:
        title = "Distance to the nearest direction (up) and the next (right)"
        axes = _Axes(painter, panel, title, (0, 1), (0, 1))
        axes.line((0, 0), (1, 0), QPen(_FAINT))
        axes.line((0, 0), (1, 1), QPen(_CODEBOOK, 1, Qt.PenStyle.DashLine))
        axes.label_below(0.5, 0, "dots near the line are in doubt")
        axes.dots(snapshot.codebook_distances()[:, ::-1], _RECEIVED, 3)


def _levels(
    painter: QPainter, panel: QRectF, constellation: Constellation, snapshot: Snapshot
) -> None:
    counts, edges = np.histogram(snapshot.amplitudes, _BINS, (0, snapshot.span))
    title = "Block amplitude: levels (orange)" + ", thresholds (dashed)" * (
        snapshot.thresholds.size > 0
    )
    axes = _Axes(painter, panel, title, (0, snapshot.span), (0, 1))
    for place in np.flatnonzero(counts):
        axes.bar(edges[place], edges[place + 1], 0, counts[place] / counts.max())
    axes.line((0, 0), (snapshot.span, 0), QPen(_FAINT))
    for amplitude in np.unique(np.linalg.norm(constellation.points, axis=1).round(2)):
        axes.line((amplitude, 0), (amplitude, 0.15), QPen(_CODEBOOK, 2))
    for threshold in snapshot.thresholds[:64]:
        axes.line((threshold, 0), (threshold, 1), QPen(_INK, 1, Qt.PenStyle.DashLine))
    for tick in np.arange(0, snapshot.span, 0.5 if snapshot.span < 5 else 2):
        axes.label_below(tick, 0, f"{tick:g}")


def _antennas(painter: QPainter, panel: QRectF, snr_db: np.ndarray) -> None:
    snr_db = np.nan_to_num(snr_db).clip(-30, 90)
    low, high = min(0, 10 * np.floor(snr_db.min() / 10)), 10 * np.floor(snr_db.max() / 10) + 10
    axes = _Axes(painter, panel, "SNR at each antenna, dB", (0, len(snr_db)), (low, high))
    for level in np.arange(low, high + 1, 10):
        axes.line((0, level), (len(snr_db), level), QPen(_FAINT))
        corner = axes.at(0, level)
        _text(
            painter,
            QRectF(corner.x() - 45, corner.y() - 10, 40, 20),
            f"{level:g}",
            Qt.AlignmentFlag.AlignRight,
        )
    for antenna, value in enumerate(snr_db):
        axes.bar(antenna + 0.1, antenna + 0.9, low, value)
    for antenna in range(0, len(snr_db), -(-len(snr_db) // 8)):
        axes.label_below(antenna + 0.5, low, str(antenna))


def _counters(painter: QPainter, panel: QRectF, counters: dict[str, int]) -> None:
    funnel = ["frames_detected", "headers_ok", "packets_ok", "packets_missing"]
    names = funnel + sorted(name for name in counters if counters[name] and name not in funnel)
    step = min(_LINE, (panel.height() - 15) / len(names))
    for row, name in enumerate(names):
        line = QRectF(panel.left(), panel.top() + row * step, panel.width(), _LINE)
        _text(painter, line, name.replace("_", " ").capitalize(), Qt.AlignmentFlag.AlignLeft)
        _text(painter, line, f"{counters.get(name, 0):,}", Qt.AlignmentFlag.AlignRight)
