#!/usr/bin/env python3
"""Draws the pictures of docs/idea.md, and the receiver's stages. Run it with .venv/bin/python."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from gnuradio import mlnc
from gnuradio.mlnc.simulation.channel import ArrayChannel

IMAGES = Path(__file__).parents[1] / "docs/images"
COLOURS = np.array(
    ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#e69f00", "#222222", "#999999"]
)
# Two levels times four directions, which differ in the phase between their two symbols.
TOY = mlnc.Constellation.from_points(
    [[level, level * 1j**quarter] for level in (1, 2) for quarter in range(4)]
)
BLOCKS = 1200
STAGES = {
    "Align": "a delay line\nfor each channel",
    "Condition": "channel filter,\nDC and tones",
    "Acquire": "preamble, timing\nand header: a job\nfor each frame",
    "Decode": "estimate, combine,\ndemap, decode,\nand retry",
    "Release": "every frame,\nin order of arrival",
    "Transport": "senders, copies\nand loss counts",
}

plt.rcParams |= {"font.size": 11, "axes.spines.top": False, "axes.spines.right": False}


def received(antennas: int, snr_db: float, fading: str) -> tuple[np.ndarray, np.ndarray]:
    """Random labels of the toy constellation, and their blocks (antennas, blocks, 2)."""
    labels = np.random.default_rng(0).integers(8, size=BLOCKS)
    samples = ArrayChannel(antennas, snr_db, 2, fading).process(TOY.points[labels].ravel())
    return labels, samples.reshape(antennas, BLOCKS, 2)


def plane(axes: plt.Axes, values: np.ndarray, labels: np.ndarray, title: str, reach: float) -> None:
    axes.scatter(values.real, values.imag, 5, COLOURS[labels], linewidths=0)
    axes.set(title=title, xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.set(xlabel="Real part", xticks=[-1, 0, 1], yticks=[-1, 0, 1])


def draw_averaging() -> None:
    figure, panels = plt.subplots(1, 3, figsize=(10, 4.1), layout="constrained")
    labels, y = received(64, 10, "rayleigh")
    products = y[..., 1] * y[..., 0].conj()
    plane(panels[0], y[0, :, 1], labels, "One antenna, one symbol:\n$y_2$", 1.6)
    plane(panels[1], products[0], labels, "One antenna, both symbols:\n$y_2 y_1^*$", 1.3)
    plane(panels[2], products.mean(axis=0), labels, "64 antennas:\nthe mean of $y_2 y_1^*$", 1.3)
    panels[0].set_ylabel("Imaginary part")
    figure.savefig(IMAGES / "averaging.png", dpi=100)


def draw_levels() -> None:
    figure, panels = plt.subplots(1, 3, figsize=(10, 2.7), sharex=True, layout="constrained")
    cases = [(4, "rayleigh", "Rayleigh"), (64, "rayleigh", "Rayleigh"), (4, "steady", "steady")]
    for axes, (antennas, fading, name) in zip(panels, cases, strict=True):
        labels, y = received(antennas, 20, fading)
        amplitudes = np.sqrt(np.mean(np.sum(np.abs(y) ** 2, axis=2), axis=0))
        for level, word in enumerate(("low level", "high level")):
            chosen, bins = amplitudes[labels // 4 == level], np.linspace(0, 2.4, 70)
            axes.hist(chosen, bins, color=COLOURS[level], alpha=0.7, label=word)
        axes.set(title=f"{antennas} antennas, {name} fading", xlabel="Block amplitude", yticks=[])
    panels[0].legend(frameon=False)
    figure.savefig(IMAGES / "levels.png", dpi=100)


def draw_stages() -> None:
    figure, axes = plt.subplots(figsize=(10, 3.5), layout="constrained")
    axes.set(xlim=(-0.85, 5.95), ylim=(-1.55, 0.6))
    axes.axis("off")

    def box(x: float, y: float, title: str, text: str, colour: str) -> None:
        axes.add_patch(plt.Rectangle((x - 0.42, y - 0.42), 0.84, 0.84, color=colour, alpha=0.15))
        axes.text(x, y + 0.27, title, ha="center", va="center", weight="bold")
        axes.text(x, y - 0.1, text, ha="center", va="center", size=8.5)

    def arrow(start: tuple[float, float], end: tuple[float, float], bend: str = "arc3") -> None:
        axes.annotate("", end, start, arrowprops={"arrowstyle": "->", "connectionstyle": bend})

    for place, (title, text) in enumerate(STAGES.items()):
        box(place, 0, title, text, COLOURS[0])
        arrow((place - 0.58 - 0.25 * (place == 0), 0), (place - 0.42, 0))
    arrow((5.42, 0), (5.93, 0))
    axes.text(-0.66, 0.08, "samples", ha="center", size=9)
    axes.text(5.68, 0.08, "packets", ha="center", size=9)
    box(2.5, -1.08, "Cancel", "subtract it, and\nsearch beneath it", COLOURS[1])
    arrow((3.2, -0.42), (2.92, -1.08), "angle,angleA=90,angleB=0")
    arrow((2.08, -1.08), (1.8, -0.42), "angle,angleA=0,angleB=90")
    axes.text(3.25, -0.9, "a good frame that\nleaves energy unexplained", size=9)
    axes.text(1.75, -0.85, "the residual samples", ha="right", size=9)
    figure.savefig(IMAGES / "stages.png", dpi=100)


if __name__ == "__main__":
    draw_averaging()
    draw_levels()
    draw_stages()
