"""Figures, drawn without a screen."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..constellation import geometry
from ..constellation.value import Constellation
from ..detection.snapshot import flattened
from ..files import AnyPath, atomic_writer

_FORMATS = ("png", "pdf", "svg")
_MOST_POINTS_DRAWN = 4096


def format_of(path: AnyPath) -> str:
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in _FORMATS:
        raise ValueError(f"cannot draw {path}: a picture's name ends in .png, .pdf or .svg")
    return suffix


def new_figure(width: float, height: float) -> Any:
    """Sizes are in inches. Matplotlib is slow to import, so it waits until here."""
    from matplotlib.figure import Figure

    return Figure((width, height), constrained_layout=True)


def save(figure: Any, path: AnyPath) -> None:
    with atomic_writer(path) as stream:
        figure.savefig(stream, format=format_of(path), dpi=110, bbox_inches="tight")


def constellation_figure(constellations: Sequence[Constellation]) -> Any:
    """A row for each: its directions, and the amplitudes of its points."""
    figure = new_figure(10, 3.6 * len(constellations))
    rows = figure.subplots(
        len(constellations), 2, squeeze=False, gridspec_kw={"width_ratios": [2, 1]}
    )
    for (left, right), constellation in zip(rows, constellations, strict=True):
        points = constellation.points
        amplitudes = np.sqrt(geometry.energies(points))
        drawn = np.random.default_rng(0).permutation(len(points))[:_MOST_POINTS_DRAWN]
        drawn = drawn[np.argsort(-amplitudes[drawn])]
        style = {"c": amplitudes[drawn], "vmin": 0, "vmax": 1.1 * amplitudes.max()}
        style["s"] = amplitudes[drawn] ** 2 * min(120, 6000 / len(drawn)) + 2
        _draw_directions(left, points[drawn], style)
        design = constellation.design
        left.set_title(
            f"{design.get('method', 'Own points')}: K={constellation.block_len}, "
            f"{constellation.bits} bits"
            + (f", for {design['snr_db']} dB" if "snr_db" in design else "")
        )
        ranks = np.argsort(np.argsort(amplitudes))
        right.scatter(ranks[drawn], amplitudes[drawn], **(style | {"s": 12}))
        right.set(xlabel="points, by amplitude", ylabel="amplitude ‖s‖", ylim=(0, style["vmax"]))
        right.grid(alpha=0.3)
    return figure


def _draw_directions(axes: Any, points: np.ndarray, style: dict[str, Any]) -> None:
    axes.set_aspect("equal")
    if points.shape[1] == 2:
        axes.scatter(
            *flattened(geometry.bloch_vectors(geometry.outer_terms(points, 1).T)).T, **style
        )
        turn = np.linspace(0, 2 * np.pi, 200)
        for centre, name in ((-1.1, "first symbol stronger"), (1.1, "second symbol stronger")):
            axes.plot(centre + np.cos(turn), np.sin(turn), color="grey", linewidth=0.7)
            axes.text(centre, -1.2, f"Bloch sphere, {name}", ha="center", fontsize=9)
        axes.axis("off")
    else:
        symbols = points[:, -1] * np.exp(-1j * np.angle(points[:, 0]))
        axes.scatter(symbols.real, symbols.imag, **style)
        axes.set(xlabel="last symbol, in phase with the first", ylabel="in quadrature")
        axes.set_aspect("equal", adjustable="datalim")
