#!/usr/bin/env python3
"""Draws the pictures of docs/idea.md, from simulations. Run it with .venv/bin/python."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from gnuradio import mlnc
from gnuradio.mlnc.simulation.channel import Channel

IMAGES = Path(__file__).parents[1] / "docs/images"
COLOURS = np.array(
    ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#e69f00", "#222222", "#999999"]
)
# Two levels times four directions, which differ in the phase between their two symbols.
TOY = mlnc.Constellation.from_points(
    [[level, level * 1j**quarter] for level in (1, 2) for quarter in range(4)]
)
BLOCKS = 1200

plt.rcParams |= {"font.size": 11, "axes.spines.top": False, "axes.spines.right": False}


def received(antennas: int, snr_db: float, fading: str) -> tuple[np.ndarray, np.ndarray]:
    """Random labels of the toy constellation, and their blocks (antennas, blocks, 2)."""
    labels = np.random.default_rng(0).integers(8, size=BLOCKS)
    samples = Channel(antennas, snr_db, 2, fading).process(TOY.points[labels].ravel())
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


if __name__ == "__main__":
    draw_averaging()
    draw_levels()
