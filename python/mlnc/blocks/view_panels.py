"""The live view's panels."""

from collections.abc import Sequence

import numpy as np
from PyQt5.QtCore import QRectF, Qt
from PyQt5.QtGui import QPainter, QPen

from ..constellation.value import Constellation
from ..detection.snapshot import Snapshot, codebook_bloch_vectors, flattened
from .view_axes import CODEBOOK, FAINT, INK, LINE, RECEIVED, Axes, draw_text
from .view_trend import SECONDS_SHOWN

_BINS = 60
_MOST_CODEBOOK_MARKS = 2048
# Margins from 0.1 to 1,000 nats. Below ln 99, a block is wrong with a probability of over 1%.
_MARGIN_DECADES, _DOUBTFUL_MARGIN = (-1, 3), np.log(99)
_LEAST_ERROR_RATE = 1e-3


def draw_directions(
    painter: QPainter, panel: QRectF, constellation: Constellation, snapshot: Snapshot
) -> None:
    if constellation.rule:
        half, symbols = (
            QRectF(panel.left(), panel.top(), 0.45 * panel.width(), panel.height()),
            snapshot.data_symbols(),
        )
        draw_samples(painter, half, symbols, "Against each block's reference", 2)
        _draw_margins(
            painter, panel.adjusted(0.55 * panel.width(), 0, 0, 0), snapshot, "Lead, nats"
        )
    elif constellation.block_len == 2:
        title = "Bloch sphere: received (blue), codebook (orange)"
        title += ", wrong (red)" * (snapshot.is_wrong is not None)
        axes = Axes(painter, panel, title, (-2.15, 2.15), (-1.02, 1.02), square=True)
        for centre, name in ((-1.1, "|s₁| > |s₂|"), (1.1, "|s₁| < |s₂|")):
            painter.setPen(FAINT)
            painter.drawEllipse(axes.at(centre, 0), axes.scale[0], axes.scale[0])
            axes.label_below(centre, -1, name)
        codebook = codebook_bloch_vectors(constellation)
        axes.dots(flattened(snapshot.bloch_vectors()), RECEIVED, 3)
        if len(codebook) <= _MOST_CODEBOOK_MARKS:
            axes.dots(flattened(codebook), CODEBOOK, 4 if len(codebook) <= 256 else 2)
        if snapshot.is_wrong is not None:
            axes.crosses(flattened(snapshot.bloch_vectors()[snapshot.is_wrong]))
    else:
        _draw_margins(painter, panel, snapshot, "Best codeword's lead over the next, nats")


def draw_samples(
    painter: QPainter, panel: QRectF, samples: np.ndarray, title: str, size: int = 3
) -> None:
    points = np.column_stack([samples.real, samples.imag])[np.isfinite(samples)]
    reach = 3 * max(float(points.std()) if points.size else 0, 1e-9)
    axes = Axes(painter, panel, title, (-reach, reach), (-reach, reach), True)
    for end in ((reach, 0), (0, reach)):
        axes.line((-end[0], -end[1]), end, QPen(FAINT))
    axes.dots(points[np.abs(points).max(axis=1) < reach], RECEIVED, size)


def draw_levels(
    painter: QPainter, panel: QRectF, constellation: Constellation, snapshot: Snapshot
) -> None:
    counts, edges = np.histogram(snapshot.amplitudes, _BINS, (0, snapshot.span))
    title = "Block amplitude: levels (orange)" + ", thresholds (dashed)" * (
        snapshot.thresholds.size > 0
    )
    axes = Axes(painter, panel, title, (0, snapshot.span), (0, 1))
    for place in np.flatnonzero(counts):
        axes.bar(edges[place], edges[place + 1], 0, counts[place] / counts.max())
    axes.line((0, 0), (snapshot.span, 0), QPen(FAINT))
    for amplitude in snapshot.levels:
        axes.line((amplitude, 0), (amplitude, 0.15), QPen(CODEBOOK, 2))
    for threshold in snapshot.thresholds[:64]:
        axes.line((threshold, 0), (threshold, 1), QPen(INK, 1, Qt.PenStyle.DashLine))
    for tick in np.arange(0, snapshot.span, 0.5 if snapshot.span < 5 else 2):
        axes.label_below(tick, 0, f"{tick:g}")


def draw_antennas(painter: QPainter, panel: QRectF, snr_db: np.ndarray) -> None:
    snr_db = np.nan_to_num(snr_db).clip(-30, 90)
    low, high = min(0, 10 * np.floor(snr_db.min() / 10)), 10 * np.floor(snr_db.max() / 10) + 10
    axes = Axes(painter, panel, "Es/N0 at each antenna, dB", (0, len(snr_db)), (low, high))
    for level in np.arange(low, high + 1, 10 if high - low <= 50 else 20):
        axes.grid_line(level, f"{level:g}")
    for antenna, value in enumerate(snr_db):
        axes.bar(antenna + 0.1, antenna + 0.9, low, value)
    for antenna in range(0, len(snr_db), -(-len(snr_db) // 8)):
        axes.label_below(antenna + 0.5, low, str(antenna))


def draw_counters(painter: QPainter, panel: QRectF, counters: dict[str, int]) -> None:
    funnel = ["frames_detected", "headers_ok", "packets_ok", "packets_missing"]
    names = funnel + sorted(name for name in counters if counters[name] and name not in funnel)
    if counters.get("interleaved_senders"):
        names.remove("packets_missing")
    step = min(LINE, (panel.height() - 15) / len(names))
    for row, name in enumerate(names):
        line = QRectF(panel.left(), panel.top() + row * step, panel.width(), LINE)
        draw_text(painter, line, name.replace("_", " ").capitalize(), Qt.AlignmentFlag.AlignLeft)
        draw_text(painter, line, f"{counters.get(name, 0):,}", Qt.AlignmentFlag.AlignRight)


def draw_senders(painter: QPainter, panel: QRectF, senders: np.ndarray) -> None:
    """Rows of a sender's number, its packets good and missing, and its SNR. NaN is unknown."""
    room = max(2, int(panel.height() // LINE) - 1)
    shown = senders if len(senders) <= room else senders[np.argsort(-senders[:, 1])[: room - 1]]
    rows = [("Sender", "Good", "Missing", "SNR, dB")]
    for name, good, missing, snr_db in shown:
        lost = "unknown" if np.isnan(missing) else f"{missing:,.0f}"
        rows.append(
            ("unnamed" if np.isnan(name) else f"{name:.0f}", f"{good:,.0f}", lost, f"{snr_db:.1f}")
        )
    rows += [(f"{len(senders) - len(shown)} more", "", "", "")] * (len(shown) < len(senders))
    _draw_table(painter, panel, rows)


def draw_devices(painter: QPainter, panel: QRectF, devices: np.ndarray) -> None:
    """Rows of a device's start in samples, its ppm, its SNR and its share of the frames."""
    room, order = max(2, int(panel.height() // LINE) - 1), np.argsort(devices[:, 3], kind="stable")
    # Where not all fit, those that add the least are of the most interest.
    shown = sorted(order if len(order) <= room else order[: room - 1])
    rows = [("Device", "Start", "ppm", "SNR, dB", "Frames")]
    for number in shown:
        start, ppm, snr_db, share = devices[number]
        known = f"{start:+,.0f}", f"{ppm:+.1f}", f"{snr_db:.1f}", f"{share:.0%}"
        rows.append((str(number), *(("", "", "", "not joined") if np.isnan(snr_db) else known)))
    rows += [(f"{len(order) - len(shown)} more", "", "", "", "")] * (len(shown) < len(order))
    _draw_table(painter, panel, rows)


def _draw_table(painter: QPainter, panel: QRectF, rows: Sequence[Sequence[str]]) -> None:
    width = panel.width() / len(rows[0])
    for place, row in enumerate(rows):
        for column, text in enumerate(row):
            cell = QRectF(panel.left() + column * width, panel.top() + place * LINE, width, LINE)
            side = Qt.AlignmentFlag.AlignRight if column else Qt.AlignmentFlag.AlignLeft
            draw_text(painter, cell, text, side)


def draw_spectrum(painter: QPainter, panel: QRectF, power: np.ndarray, sps: float) -> None:
    power_db = 10 * np.log10(np.maximum(power, 1e-30))
    high = 10 * np.floor(power_db.max() / 10) + 10
    low = max(high - 80, min(high - 30, 10 * np.floor(power_db.min() / 10)))
    axes = Axes(painter, panel, "Spectrum, dBFS, over symbol rates", (-0.5, 0.5), (low, high))
    for level in np.arange(high, low - 1, -10 if high - low <= 40 else -20):
        axes.grid_line(level, f"{level:g}")
    axes.curve(np.arange(len(power)) / len(power) - 0.5, np.maximum(power_db, low))
    for place in (-0.5, -0.25, 0, 0.25, 0.5):
        axes.label_below(place, low, f"{place * sps:.3g}")


def draw_error_rate(painter: QPainter, panel: QRectF, ages: np.ndarray, rates: np.ndarray) -> None:
    """Seconds with no packet have no dot, and those with no error have theirs on the axis."""
    floor = np.log10(_LEAST_ERROR_RATE) - 1
    axes = _time_axes(painter, panel, "Packet error rate", (floor, 0))
    for decade in np.arange(floor, 1):
        axes.grid_line(decade, f"{10**decade:g}" if decade > floor else "0")
    heights = np.where(rates > 0, np.log10(np.maximum(rates, _LEAST_ERROR_RATE)), floor)
    axes.dots(np.column_stack([-ages, heights])[np.isfinite(rates)], CODEBOOK, 5)


def draw_throughput(painter: QPainter, panel: QRectF, ages: np.ndarray, rates: np.ndarray) -> None:
    kilobits = rates / 1e3
    highest = max(kilobits.max(initial=0), 0.01)
    decade = 10 ** np.floor(np.log10(highest))
    top = next(step * decade for step in (2, 4, 10) if step * decade > highest)
    axes = _time_axes(painter, panel, "Throughput, kbit/s", (0, top))
    for level in (0, top / 2, top):
        axes.grid_line(level, f"{level:g}")
    axes.curve(-ages, kilobits)


def _time_axes(painter: QPainter, panel: QRectF, title: str, span: tuple[float, float]) -> Axes:
    axes = Axes(painter, panel, title, (-SECONDS_SHOWN, 0), span)
    for age in (SECONDS_SHOWN, SECONDS_SHOWN // 2, 0):
        axes.label_below(-age, span[0], f"−{age} s" if age else "now")
    return axes


def _draw_margins(painter: QPainter, panel: QRectF, snapshot: Snapshot, title: str) -> None:
    """Above K=2 the lines do not fit on a page, so show how surely each block was decided."""
    margins, bit_error_rate = snapshot.reliabilities()
    decades = np.log10(margins.clip(*10.0 ** np.array(_MARGIN_DECADES)))
    counts, edges = np.histogram(decades, _BINS, _MARGIN_DECADES)
    # A few hundred blocks say nothing of rarer errors.
    predicted = "< 1e-5" if bit_error_rate < 1e-5 else f"{bit_error_rate:.1g}"
    title += f"; predicted BER {predicted}"
    axes = Axes(painter, panel.adjusted(10, 0, -20, 0), title, _MARGIN_DECADES, (0, 1))
    for place in np.flatnonzero(counts):
        axes.bar(edges[place], edges[place + 1], 0, counts[place] / counts.max())
    axes.grid_line(0, "")
    if snapshot.is_wrong is not None:
        axes.crosses(np.column_stack([decades, np.full(len(decades), 0.05)])[snapshot.is_wrong])
    limit = np.log10(_DOUBTFUL_MARGIN)
    axes.line((limit, 0), (limit, 1), QPen(CODEBOOK, 1, Qt.PenStyle.DashLine))
    share = np.count_nonzero(margins < _DOUBTFUL_MARGIN) / max(len(margins), 1)
    axes.label_below((_MARGIN_DECADES[0] + limit) / 2, 1, f"unsure: {share:.0%} of blocks")
    for decade in range(_MARGIN_DECADES[0], _MARGIN_DECADES[1] + 1):
        axes.label_below(decade, 0, f"{10**decade:g}")
