"""This modulation against the schemes that a user would pick instead: about 40 core-minutes."""

import math
from pathlib import Path

import numpy as np
from contenders import Case, Result, dapsk, df_dpsk, dpsk, needed, pilot_qam
from gnuradio import mlnc
from gnuradio.mlnc.constellation import catalogue, geometry, packings
from gnuradio.mlnc.design import joint
from gnuradio.mlnc.design.objective import Conditions, Objective
from gnuradio.mlnc.design.prediction import Prediction
from gnuradio.mlnc.simulation import plots
from gnuradio.mlnc.simulation.theory import coherent_limit_db
from tables import Rows, decibels, difference, main
from thresholds import LOSS

FIGURE = Path(__file__).parents[1] / "docs/images/choosing.png"
CASES = [Case(antennas, doppler) for antennas in (4, 64) for doppler in (0, 0.01)]
DOPPLERS = (0, 0.01, 0.03, 0.1)
OURS, LIMIT = "this link", "limit, channel known"

# A moving channel costs more to simulate, so it gets only these rungs.
_MOVING_RUNGS = ("k8-8 1/2", "k6-12 2/3", "k4-12 3/4", "k3-12 3/4", "k3-13 11/12", "k2-12 5/6")
_PSK = [(1, "1/2"), (2, "1/2"), (2, "3/4"), (3, "2/3"), (3, "5/6"), (4, "3/4")]
# Each rival's bits per symbol and code rate, from 0.5 to 5 bits of information.
RIVALS = {
    "DPSK": (dpsk, _PSK),
    "DF-DPSK": (df_dpsk, _PSK),
    "DAPSK": (dapsk, [(4, "1/2"), (4, "3/4"), (5, "5/6"), (6, "5/6")]),
    "pilot-aided QAM": (pilot_qam, [*_PSK[:3], (4, "1/2"), (4, "3/4"), (6, "2/3"), (6, "5/6")]),
}


def _rival_curves(case: Case) -> dict[str, list[Result]]:
    return {
        name: [measure(bits, f"polar-{rate}", case) for bits, rate in pairs]
        for name, (measure, pairs) in RIVALS.items()
    }


def _ladder(case: Case) -> list[Result]:
    rungs = catalogue.CODED_LADDERS["bench-coded" if case.antennas == 4 else "array-coded"][1]
    if case.doppler:
        rungs = [rung for rung in rungs if f"{rung[0][6:]} {rung[1][6:]}" in _MOVING_RUNGS]
    return [needed(name, fec, case, link=True) for name, fec, _ in rungs]


def _curves(case: Case) -> dict[str, list[Result]]:
    limit = [
        Result(LIMIT, 416 / symbols, coherent_limit_db(case.setting(0), 416, symbols, LOSS))
        for symbols in (850, 600, 416, 280, 208, 139, 104, 82)
    ]
    return {OURS: _ladder(case)} | _rival_curves(case) | {LIMIT: limit}


def rivals() -> Rows:
    """Each rival's best parameters, and its SNR in dB to lose 1% of 48-byte packets."""
    yield "M", "Doppler", "scheme", "bits per symbol", "SNR"
    for case in CASES:
        for curve in _rival_curves(case).values():
            for each in curve:
                yield *case[:2], each.name, f"{each.rate:.2f}", decibels(each.snr_db)


def ladders() -> Rows:
    """SNR in dB at which each rung loses 1% of 48-byte packets, through the whole link."""
    yield "M", "rung", "bits per symbol", "still", "Doppler 0.01"
    for still, moving in (CASES[:2], CASES[2:]):
        moved = {each.name: decibels(each.snr_db) for each in _ladder(moving)}
        for name, rate, snr_db in _ladder(still):
            yield still.antennas, name, f"{rate:.2f}", decibels(snr_db), moved.get(name, "")


def figure() -> Rows:
    """Draws docs/images/choosing.png, and reads its curves at whole numbers of bits per symbol."""
    rates = (1, 2, 3, 4)
    yield "M", "Doppler", "scheme", *rates
    drawing = plots.new_figure(10, 8)
    panels = drawing.subplots(2, 2, sharex=True, sharey="row").ravel()
    for case, axes in zip(CASES, panels, strict=True):
        for (name, curve), marker in zip(_curves(case).items(), "os^Dv ", strict=True):
            x, y = zip(*(each[1:] for each in curve if each.snr_db is not None), strict=True)
            style = {"color": "black", "linestyle": ":"} if name == LIMIT else {"marker": marker}
            axes.plot(x, y, label=name, markersize=4, linewidth=1 + 1.5 * (name == OURS), **style)
            cells = [np.interp(r, x, y) if x[0] - 0.05 < r < x[-1] + 0.05 else None for r in rates]
            yield *case[:2], name, *map(decibels, cells)
        motion = f"Doppler {case.doppler:g} of the symbol rate" if case.doppler else "still"
        axes.set_title(f"M={case.antennas}, {case.setting(0).fading}, {motion}", fontsize=11)
        axes.set(xlabel="information bits per symbol", ylabel="Es/N0 needed at each antenna, dB")
        axes.label_outer()
        axes.grid(alpha=0.3)
    panels[0].legend()
    drawing.suptitle("To lose 1% of 48-byte packets, with polar codes. Lower is better.")
    plots.save(drawing, FIGURE)


def _cell(result: Result, rate: float) -> str:
    return decibels(None if math.isinf(snr_db := result.at_rate(rate)) else snr_db)


def doppler() -> Rows:
    """SNR in dB at 1 bit per symbol with polar-1/2 and M=4, by Doppler. Pilots are paid in SNR."""
    yield "scheme", *DOPPLERS
    cases = [Case(4, each) for each in DOPPLERS]
    for name in ("bench-k6-12", "bench-k4-8", "bench-4"):
        yield f"`{name}`", *(_cell(needed(name, "polar-1/2", case), 1) for case in cases)
    for name, measure in (("DQPSK", dpsk), ("DF-DQPSK", df_dpsk), ("pilot-aided QPSK", pilot_qam)):
        # At the last Doppler the pilots' smoother takes many minutes.
        run = cases[:-1] if measure is pilot_qam else cases
        cells = [_cell(measure(2, "polar-1/2", case), 1) for case in run]
        yield name, *cells, *["not run"] * (len(cases) - len(run))


def uncoded() -> Rows:
    """SNR in dB to lose 1% of uncoded 32-byte packets on a still channel."""
    yield "M", "bits per symbol", "preset", "ideal", "whole link", "DPSK", "DF-DPSK", "DAPSK", "QAM"
    for antennas, bits, name in (
        *((4, 2, "bench-k6-12"), (4, 3, "bench-k4-12")),
        *((4, 4, "bench-k3-12"), (64, 2, "array-k4-8")),
    ):
        case = Case(antennas, 0, 32)
        ours = [decibels(needed(name, "none", case, link).snr_db) for link in (False, True)]
        theirs = [
            "" if measure is dapsk and bits < 4 else _cell(measure(bits, "none", case), bits)
            for measure, _ in RIVALS.values()
        ]
        yield antennas, bits, f"`{name}`", *ours, *theirs


class _OnOneLevel(Objective):
    def evaluate(self, points: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        lines = geometry.unit(points)
        value, gradient, shares = super().evaluate(lines)
        along = np.sum(lines.conj() * gradient, axis=1, keepdims=True).real
        return value, (gradient - along * lines) / np.linalg.norm(points, axis=1)[:, None], shares


def _one_level(c: mlnc.Constellation) -> mlnc.Constellation:
    antennas = 4 if c.fading == "steady" else 64
    lines = geometry.unit(joint.scattered(c.points.shape, np.random.default_rng(0)))
    if c.bits <= packings.SHIPPED_BITS.get(c.block_len, 0):
        lines = mlnc.design_constellation(c.block_len, c.bits, 10, "one-level").points
    for error_rate in (0.05, 3e-3, 4e-4)[-1 if c.block_len < 4 else 0 :]:
        flat = mlnc.Constellation.from_points(lines, c.fading)
        snr_db = Prediction(flat, antennas).required_snr_db(error_rate)
        objective = _OnOneLevel(lines, Conditions(snr_db, antennas, c.fading == "steady"))
        lines = geometry.unit(objective.descend(lines, 100)[1])
    return mlnc.Constellation.from_points(lines, c.fading)


def levels() -> Rows:
    """The same, ideal, against one level with the same K and bits, from the same optimiser."""
    yield "M", "preset", "with levels", "one level", "gain"
    for antennas, name in (
        *((4, "bench-4"), (4, "bench-6"), (4, "bench-k3-12"), (4, "bench-k4-12")),
        *((4, "bench-k4-8"), (4, "bench-k6-12"), (64, "array-k4-8")),
    ):
        c, case = mlnc.Constellation.load(name), Case(antennas, 0, 32)
        ours, theirs = (needed(each, "none", case).snr_db for each in (name, _one_level(c)))
        yield antennas, f"`{name}`", decibels(ours), decibels(theirs), difference(theirs, ours)


if __name__ == "__main__":
    main(__doc__, figure, rivals, ladders, doppler, uncoded, levels)
