"""Plain axes for the live view, drawn with Qt alone."""

from typing import Any

import numpy as np
from PyQt5.QtCore import QLineF, QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QPainter, QPen, QPolygonF

INK, FAINT = QColor("#222222"), QColor("#b0b0b0")
RECEIVED, CODEBOOK = QColor(0, 114, 178, 170), QColor("#d55e00")
WRONG = QColor("#cc0022")
LINE = 20


class Axes:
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
        draw_text(painter, QRectF(panel.left() - 40, panel.top(), panel.width() + 80, LINE), title)
        self._painter, self.area = painter, panel.adjusted(0, LINE + 9, 0, -LINE)
        self._middle = np.array([sum(x_range), sum(y_range)]) / 2
        scale = np.array(
            [self.area.width() / np.ptp(x_range), self.area.height() / np.ptp(y_range)]
        )
        self.scale = (np.full(2, scale.min()) if square else scale) * [1, -1]

    def at(self, x: float, y: float) -> QPointF:
        return self.area.center() + QPointF(*((np.array([x, y]) - self._middle) * self.scale))

    def dots(self, points: np.ndarray, colour: QColor, size: float) -> None:
        self._painter.setPen(QPen(colour, size, cap=Qt.PenCapStyle.RoundCap))
        self._painter.drawPoints(self._polygon(points))

    def crosses(self, points: np.ndarray) -> None:
        self._painter.setPen(QPen(WRONG, 1.5))
        for centre in self._polygon(points):
            for arm in (QPointF(4, 4), QPointF(4, -4)):
                self._painter.drawLine(QLineF(centre - arm, centre + arm))

    def curve(self, x: np.ndarray, y: np.ndarray) -> None:
        self._painter.setPen(QPen(RECEIVED, 2))
        self._painter.drawPolyline(self._polygon(np.column_stack([x, y])))

    def grid_line(self, y: float, text: str) -> None:
        """A level across the panel, labelled on its left."""
        left, height = self.area.left(), self.at(0, y).y()
        self._painter.setPen(FAINT)
        self._painter.drawLine(QLineF(left, height, self.area.right(), height))
        area = QRectF(left - 55, height - LINE / 2, 50, LINE)
        draw_text(self._painter, area, text, Qt.AlignmentFlag.AlignRight)

    def line(self, start: tuple[float, float], end: tuple[float, float], pen: QPen) -> None:
        self._painter.setPen(pen)
        self._painter.drawLine(QLineF(self.at(*start), self.at(*end)))

    def bar(self, left: float, right: float, bottom: float, top: float) -> None:
        self._painter.fillRect(QRectF(self.at(left, top), self.at(right, bottom)), RECEIVED)

    def label_below(self, x: float, y: float, text: str) -> None:
        corner = self.at(x, y) + QPointF(-130, 2)
        draw_text(self._painter, QRectF(corner.x(), corner.y(), 260, LINE), text)

    def _polygon(self, points: np.ndarray) -> QPolygonF:
        centre = self.area.center()
        pixels = (points - self._middle) * self.scale + [centre.x(), centre.y()]
        return QPolygonF([QPointF(x, y) for x, y in pixels.tolist()])


def draw_text(
    painter: QPainter, area: QRectF, text: str, align: Any = Qt.AlignmentFlag.AlignHCenter
) -> None:
    painter.setPen(INK)
    painter.drawText(area, int(align | Qt.AlignmentFlag.AlignVCenter), text)
