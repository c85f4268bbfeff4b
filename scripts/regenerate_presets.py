#!/usr/bin/env python3
"""Designs the presets that are missing from the source tree. Run it with .venv/bin/python.

A released preset is never designed again: the optimiser gives other points on another machine,
and stored recordings name their constellation by its fingerprint.
"""

from pathlib import Path

from gnuradio import mlnc
from gnuradio.mlnc.constellation import presets
from gnuradio.mlnc.constellation.value import of_points
from gnuradio.mlnc.design.prediction import Prediction

FOLDER = Path(__file__).parents[1] / "python/mlnc/constellation/data"
CONDITIONS = {
    "bench": {"antennas": 4, "fading": "steady"},
    "array": {"antennas": 128, "fading": "rayleigh"},
}
TOLERANCES = {"gain_error_db": 0.1, "carrier_offset": 0.001}
ERROR_RATE = 1e-4


def design(ladder: str, bits: int) -> mlnc.Constellation:
    conditions = CONDITIONS[ladder]
    snr_db = 2.2 * bits + (2 if ladder == "bench" else -11)
    for tolerances in ({}, {}, TOLERANCES):
        found = mlnc.design_constellation(2, bits, snr_db, "joint", **conditions, **tolerances)
        snr_db = round(Prediction(found, conditions["antennas"]).required_snr_db(ERROR_RATE), 1)
    notes = {"preset": f"{ladder}-{bits}", "error_rate": ERROR_RATE, "required_snr_db": snr_db}
    return of_points(found.points, found.fading, dict(found.design) | notes)


for ladder, sizes in presets.LADDERS.items():
    for bits in sizes:
        if not (path := FOLDER / f"{ladder}-{bits}.json").exists():
            design(ladder, bits).save(path)
            print(f"Saved {path}")
