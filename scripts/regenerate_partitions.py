#!/usr/bin/env python3
"""Designs the multilevel polar codes of the named presets, unless the source tree has them.

    .venv/bin/python scripts/regenerate_partitions.py bench-k5-10 ...

The files are part of the frame's format. A constellation that was released without one never gets
one, and a released one never changes: either would make stored frames unreadable.
"""

import json
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
from gnuradio import mlnc
from gnuradio.mlnc.constellation import geometry
from gnuradio.mlnc.constellation.value import of_points
from gnuradio.mlnc.design.distances import squared_distances
from gnuradio.mlnc.design.gram_draws import GramDraws
from gnuradio.mlnc.detection.search import Search
from gnuradio.mlnc.kernels import twins
from scipy.optimize import brentq

FOLDER = Path(__file__).parents[1] / "python/mlnc/link/codes/data/partitions"
RATES = ("1/2", "2/3", "3/4", "5/6", "11/12")
# Between one antenna, which is what a combiner leaves, and the bench's four.
ANTENNAS = 2
# Each level's rate is its capacity less this many deviations of its information density. From
# 0 to 0.2, bench-k4-8 with 48 bytes needs the same SNR to 0.1 dB; at 0.45 it needs 0.2 dB more.
BACK_OFF = 0.08
DRAWS = 8000


def information_densities(points: np.ndarray, snr_db: float) -> np.ndarray:
    """(draws, levels) in bits: what a block tells of each level, given the lower ones."""
    rng, gain = np.random.default_rng(0), points.shape[1] * 10 ** (snr_db / 10)
    search, sent = Search(of_points(points, "steady", {})), rng.integers(len(points), size=DRAWS)
    terms = GramDraws(points * gain**0.5, ANTENNAS).draw(rng, sent, ANTENNAS)
    sizes = 1 << np.arange(search.constellation.bits + 1)
    paths = []
    for first in range(0, DRAWS, 100):
        job = terms[:, first : first + 100], search.codebook, search.state(ANTENNAS, 1.0, gain)
        nodes = sizes + sent[first : first + 100, None] % sizes
        tree = (search.kernels if len(points) > 16 else twins).likelihood_tree(*job, search.tables)
        paths.append(np.take_along_axis(tree[0], nodes, axis=1))
    return 1 + np.diff(np.concatenate(paths) / 4, axis=1)


def level_rates(points: np.ndarray, rate: Fraction) -> tuple[np.ndarray, float]:
    """The levels' rates by the normal approximation, and the SNR at which their mean is `rate`."""

    def rates(snr_db: float) -> np.ndarray:
        densities = information_densities(points, snr_db)
        return np.maximum(densities.mean(axis=0) - BACK_OFF * densities.std(axis=0), 0)

    snr_db = brentq(lambda snr_db: rates(snr_db).mean() - rate, -15, 35, xtol=0.02)
    return rates(snr_db), snr_db


def halves(confusion: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Signs that split the points evenly, with little confusion within each half: a maximum cut."""
    count, best = len(confusion), (np.inf, np.empty(0))
    confusion = confusion / (confusion.sum() / count + 1e-30)
    for _ in range(1 if count > 256 else 3):
        # Mean-field annealing, then swaps until none gains.
        signs = 0.01 * rng.standard_normal(count).astype(np.float32)
        for coldness in np.geomspace(2, 60, 200 if count > 16 else 0):
            field = confusion @ signs
            signs += 0.3 * (np.tanh(-coldness * (field - np.median(field)), dtype="f") - signs)
        signs = np.where(np.argsort(np.argsort(signs)) < count // 2, -1, 1).astype(np.float32)
        field = confusion @ signs
        while True:
            plus, minus = (np.flatnonzero(signs == side) for side in (1, -1))
            plus, minus = (each[np.argsort(-(signs * field)[each])[:32]] for each in (plus, minus))
            gains = field[plus, None] - field[minus] + 2 * confusion[np.ix_(plus, minus)]
            if gains.max() < 1e-5:
                break
            i, j = np.unravel_index(gains.argmax(), gains.shape)
            signs[[plus[i], minus[j]]] = -1, 1
            field += 2 * (confusion[minus[j]] - confusion[plus[i]])
        best = min(best, (signs @ field, signs), key=lambda pair: pair[0])
    return best[1]


def set_partition(points: np.ndarray, snr_db: float) -> np.ndarray:
    """Ungerboeck's partition: labels in an order whose lowest bit parts the closest points."""
    scaled = (points * (points.shape[1] * 10 ** (snr_db / 10)) ** 0.5).astype(np.complex64)
    energies, rng = geometry.energies(scaled), np.random.default_rng(0)
    overlaps = np.abs(scaled @ scaled.conj().T) ** 2
    apart = squared_distances(energies[:, None], energies, overlaps, ANTENNAS, True)[0]
    np.fill_diagonal(apart, np.inf)

    def ordered(labels: np.ndarray) -> np.ndarray:
        if len(labels) == 2:
            return labels
        among = apart[np.ix_(labels, labels)]
        # Bhattacharyya coefficients, over the largest.
        signs = halves(np.exp(np.maximum((among.min() - among) / 2, -30)) * (among < np.inf), rng)
        return np.column_stack([ordered(labels[signs == side]) for side in (1, -1)]).ravel()

    return ordered(np.arange(len(points)))


def designed(c: mlnc.Constellation) -> dict:
    labels = set_partition(c.points, level_rates(c.points, Fraction(2, 3))[1])
    shares = {
        rate: np.rint(1000 * level_rates(c.points[labels], Fraction(rate))[0]).astype(int).tolist()
        for rate in RATES
    }
    return {"version": 1, "preset": c.design["preset"], "shares": shares, "labels": labels.tolist()}


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    for c in map(mlnc.Constellation.load, sys.argv[1:]):
        if not (path := FOLDER / f"{c.fingerprint}.json").exists():
            found = designed(c)
            lines = (f'  "{key}": {json.dumps(value)}' for key, value in found.items())
            path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
            print(f"Saved {path.name}: {c.design['preset']}, {found['shares']}", flush=True)
