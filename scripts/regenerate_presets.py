#!/usr/bin/env python3
"""Designs the named presets, unless the source tree has them: up to two minutes each.

    .venv/bin/python scripts/regenerate_presets.py bench-k5-10 ...

A released preset is never designed again: the optimiser gives other points on another machine,
and stored recordings name their constellation by its fingerprint.
"""

import dataclasses
import math
import sys
from pathlib import Path

import numpy as np
from gnuradio import mlnc
from gnuradio.mlnc.constellation import geometry
from gnuradio.mlnc.constellation.value import of_points, of_rule
from gnuradio.mlnc.design import joint
from gnuradio.mlnc.design.objective import Conditions, Objective
from gnuradio.mlnc.design.prediction import Prediction

FOLDER = Path(__file__).parents[1] / "python/mlnc/constellation/data"
ERROR_RATE = 1e-4
# A rate-1/2 code works about this far below the uncoded link, so the labels are chosen there.
CODING_GAIN_DB = 5
DECIMALS = 4


def short_block(family: str, bits: int) -> mlnc.Constellation:
    """K=2, as in "bench-6"."""
    antennas, fading = (4, "steady") if family == "bench" else (128, "rayleigh")
    snr_db = 2.2 * bits + (2 if family == "bench" else -11)
    for tolerances in ({}, {}, {"gain_error_db": 0.1, "carrier_offset": 0.001}):
        found = mlnc.design_constellation(
            2, bits, snr_db, "joint", antennas=antennas, fading=fading, **tolerances
        )
        snr_db = round(Prediction(found, antennas).required_snr_db(ERROR_RATE), 1)
    notes = {"preset": f"{family}-{bits}", "error_rate": ERROR_RATE, "required_snr_db": snr_db}
    return of_points(found.points, found.fading, dict(found.design) | notes)


def long_block(family: str, block_len: int, bits: int) -> mlnc.Constellation:
    """Any K, as in "bench-k6-12", at the SNR where 1% of uncoded 32-byte packets are lost."""
    antennas, fading = (4, "steady") if family == "bench" else (64, "rayleigh")
    rng, block_error_rate = np.random.default_rng(0), 0.01 * bits / 256
    points = joint.scattered((2**bits, block_len), rng)

    def needed(points: np.ndarray, error_rate: float) -> float:
        prediction = Prediction(of_points(points, fading, {}), antennas)
        return round(prediction.required_snr_db(error_rate), 1)

    def conditions_at(snr_db: float) -> Conditions:
        return Conditions(snr_db, antennas, fading == "steady")

    for error_rate in (0.05, 0.05, block_error_rate):
        conditions = conditions_at(needed(points, error_rate))
        points = Objective(points, conditions).descend(points, 120)[1]
    conditions = conditions_at(needed(points, block_error_rate))
    objective = Objective(points, conditions, min(40 * block_len - 50, 160))
    least, points = objective.descend(points, 250)
    # Basin hopping: a descent at a lower hardness lets the points slide past each other.
    for _ in range(max(3, 2**13 >> bits) * (2 if block_len < 4 else 1)):
        spacing = len(points) ** (-1 / (2 * block_len - 1))
        shake = rng.standard_normal((len(points), 2 * block_len)).view(complex)
        objective.hardness = rng.uniform(0.75, 0.95)
        shaken = objective.descend(points + rng.uniform(0.03, 0.2) * spacing * shake, 80)[1]
        objective.hardness = 1
        if (found := objective.descend(shaken, 160))[0] < least:
            least, points = found
    points = points * np.exp(-1j * np.angle(points[:, :1]))
    coded = conditions_at(conditions.snr_db - CODING_GAIN_DB)
    points = joint.labelled(points, coded, rng, sweeps=min(1500, 2**19 >> bits))
    notes = {"method": "joint", "snr_db": conditions.snr_db, "antennas": antennas}
    notes |= {"preset": f"{family}-k{block_len}-{bits}", "error_rate": ERROR_RATE}
    notes |= {"required_snr_db": needed(points, ERROR_RATE)}
    return of_points(shortened(points), fading, notes)


def with_no_table(family: str, block_len: int, bits: int) -> mlnc.Constellation:
    """As in "bench-k32-124": shaped for the SNR at which a code of rate 2/3 works."""
    antennas, fading = (4, "steady") if family == "bench" else (64, "rayleigh")
    snr_db = round(10 * math.log10(1.4 * (2 ** (2 / 3 * bits / block_len) - 1) / antennas), 1)
    found = mlnc.design_constellation(
        block_len, bits, snr_db, "reference-qam", antennas=antennas, fading=fading
    )
    # A large array reads a payload far below the SNR at which it reads a plain header.
    rule = dataclasses.replace(found.rule, plain_rate=1.5 if family == "bench" else 3.0)
    notes = dict(found.design) | {"preset": f"{family}-k{block_len}-{bits}"}
    return of_rule(rule, fading, notes, found.partition)


def shortened(points: np.ndarray) -> np.ndarray:
    """Rounded for a small file. The largest first symbol takes up the energy that this changes."""
    points = points.round(DECIMALS) + 0.0
    row = np.argmax(points[:, 0].real)
    spare = len(points) - geometry.energies(points).sum()
    points[row, 0] = math.sqrt(points[row, 0].real ** 2 + spare)
    return points


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    for name in sys.argv[1:]:
        if not (path := FOLDER / f"{name}.json").exists():
            family, *sizes = name.replace("-k", "-").split("-")
            design = long_block if len(sizes) == 2 else short_block
            design = with_no_table if len(sizes) == 2 and int(sizes[0]) > 8 else design
            (made := design(family, *map(int, sizes))).save(path)
            print(f"Saved {path.name}: {made.fingerprint}, {dict(made.design)}", flush=True)
