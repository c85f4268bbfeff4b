"""This modulation against the schemes that a user would pick instead: about two core-hours."""

import functools
import itertools
import math
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from contenders import (
    Case,
    MultilevelTrial,
    Restarting,
    Result,
    TrackedTrial,
    best_of,
    long_block,
    needed,
)
from gnuradio import mlnc
from gnuradio.mlnc.constellation import catalogue, geometry, packings
from gnuradio.mlnc.constellation.partition import RATES
from gnuradio.mlnc.design import joint
from gnuradio.mlnc.design.objective import Conditions, Objective
from gnuradio.mlnc.design.prediction import Prediction
from gnuradio.mlnc.simulation import plots
from gnuradio.mlnc.simulation.link_trial import LinkTrial
from gnuradio.mlnc.simulation.packet_trial import PacketTrial
from tables import Rows, decibels, difference, main

FIGURE = Path(__file__).parents[1] / "docs/images/choosing.png"
# Each kind of motion: its axis, and its points from the fastest. A hold of 0 is the whole packet.
MOTIONS = {
    "hold": ("symbols for which the channel holds", (2, 4, 8, 16, 32, 64, 0)),
    "doppler": ("Doppler shift, in symbol rates", (0.1, 0.03, 0.01, 0.003, 0.001)),
    "phase_noise": ("phase noise, radians a symbol", (0.2, 0.1, 0.03, 0.01)),
}
ROWS = [(antennas, rate) for antennas in (4, 64) for rate in (2, 4)]
_LENGTHS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)


def _usable(case: Case, rate: float, harm: float, count: int) -> list[int]:
    """The longest `count` blocks within which the channel changes by less than the noise."""
    if case.hold:
        return [case.hold]
    noise = case.antennas / (2 * (2**rate - 1))
    turning = (2 * math.pi * case.doppler) ** 2 / 24
    changes = {k: (turning + case.phase_noise**2 / (6 * k)) * (k**2 - 1) for k in _LENGTHS}
    usable = [k for k, change in changes.items() if k <= 4 or harm * change < min(noise, 1)]
    return usable[-count:]


def _codes(bits_per_symbol: float, rate: float) -> list[str]:
    """The code that comes nearest to the rate, if one comes within 13%."""
    code = min(RATES, key=lambda each: abs(Fraction(each) * bits_per_symbol - rate))
    return [f"polar-{code}"] * (abs(Fraction(code) * bits_per_symbol / rate - 1) < 0.13)


def tables(case: Case, rate: float) -> Result:
    names = [name for name in catalogue.NAMES if "k32" not in name]
    by_length: dict[int, list[Any]] = {}
    for name in names:
        c = mlnc.Constellation.load(name)
        if (case.antennas > 8 or name.startswith("bench")) and not case.hold % c.block_len:
            codes = _codes(c.bits / c.block_len, rate)
            by_length.setdefault(c.block_len, []).extend((-c.bits, name, fec) for fec in codes)
    # Of each K those with the most bits, whose codes are the strongest.
    best = [sorted(each)[:2] for _, each in sorted(by_length.items()) if each]
    best = best if case.doppler >= 0.03 or case.phase_noise >= 0.1 else best[-2:]
    return best_of([(name, fec, PacketTrial) for each in best for _, name, fec in each], case, rate)


def long_blocks(case: Case, rate: float) -> Result:
    lengths = _usable(case, rate, 3, 4 if case.doppler or case.phase_noise else 1)
    return best_of([(*long_block(k, rate, case), PacketTrial) for k in lengths], case, rate)


def pilot_aided(case: Case, rate: float) -> Result:
    if case.hold:
        return long_blocks(case, rate)
    # Pilots must come at twice the Doppler shift.
    widest = min(0.45 / (case.doppler + 1e-9), 1 / (case.phase_noise + 1e-9) ** 2 / 2, 64)
    spacings = [k for k in _LENGTHS if k <= widest][::-1]
    spacings = spacings[: 7 if case.doppler or case.phase_noise else 1 : 1 if widest < 8 else 2]
    tracked = best_of([(*long_block(k, rate, case), TrackedTrial) for k in spacings], case, rate)
    # The signal is the same, so our demapper is open to it too.
    return min(tracked, long_blocks(case, rate), key=lambda each: each.at_rate(rate))


def _differential(modems: list[Any], case: Case, rate: float) -> Result:
    """Each in the form of the code that suits it on a still channel."""
    choices, share = [], 1 - 1 / (case.hold or math.inf)
    for modem in modems:
        for fec in _codes(modem.bits * share, rate):
            still = Case(case.antennas)
            kind = min(
                (PacketTrial, MultilevelTrial),
                key=lambda k: needed(modem, fec, still, k, 200).at_rate(rate),
            )
            choices.append((Restarting(modem, case.hold) if case.hold else modem, fec, kind))
    return best_of(choices, case, rate)


def _bits(case: Case, rate: float, most: int) -> list[int]:
    least = math.ceil(rate / (1 - 1 / (case.hold or math.inf)) / 0.92 * 0.95)
    return [bits for bits in (least, least + 1) if bits <= most] or [most]


def dpsk(case: Case, rate: float) -> Result:
    memories = [case.hold - 1] if case.hold else [1, 4, 32]
    return _differential(
        [mlnc.Dpsk(b, n) for b in _bits(case, rate, 7) for n in memories], case, rate
    )


@functools.cache
def _rings(bits: int, antennas: int) -> mlnc.Dapsk:
    """The best on a still channel, with a code of rate 3/4."""
    rings = [(1, 1.5), (1, 1.8), (1, 2.2), (1, 2.7)] * (bits < 6) + [
        (2, 1.25),
        (2, 1.4),
        (2, 1.6),
    ] * (bits > 3)
    modems = [mlnc.Dapsk(bits, *each) for each in rings]
    return min(
        modems,
        key=lambda m: needed(m, "polar-3/4", Case(antennas), MultilevelTrial, 200).at_rate(3),
    )


def dapsk(case: Case, rate: float) -> Result:
    return _differential([_rings(bits, case.antennas) for bits in _bits(case, rate, 7)], case, rate)


SCHEMES = {
    "ours, a table": tables,
    "ours, long blocks": long_blocks,
    "pilot-aided QAM": pilot_aided,
    "DPSK": dpsk,
    "DAPSK": dapsk,
}


def _cell(result: Result, rate: float) -> str:
    return decibels(None if math.isinf(snr_db := result.at_rate(rate)) else snr_db)


def figure() -> Rows:
    """Draws docs/images/choosing.png. Each cell has the SNR in dB, and the best parameters."""
    yield "M", "bits per symbol", "motion", *SCHEMES
    drawing = plots.new_figure(12, 12.5)
    panels = drawing.subplots(
        len(ROWS), 3, sharey="row", sharex="col", gridspec_kw={"width_ratios": [7, 5, 4]}
    )
    for (row, (antennas, rate)), (column, (motion, (label, points))) in itertools.product(
        enumerate(ROWS), enumerate(MOTIONS.items())
    ):
        found = []
        for point in points:
            case = Case(antennas)._replace(**{motion: point})
            found.append([measure(case, rate) for measure in SCHEMES.values()])
            yield (
                antennas,
                rate,
                f"{motion} {point}",
                *(f"{_cell(n, rate)}: {n.name}" for n in found[-1]),
            )
        axes, snrs = (
            panels[row, column],
            np.array([[n.at_rate(rate) for n in each] for each in found]),
        )
        for name, curve, style in zip(
            SCHEMES, snrs.T, ("o-", "s-", "^--", "D--", "v--"), strict=True
        ):
            is_ours = name.startswith("ours")
            axes.plot(
                np.where(curve < math.inf, curve, np.nan),
                style,
                label=name,
                markersize=5,
                linewidth=1.3 + 1.4 * is_ours,
            )
        axes.set_xticks(range(len(points)), [f"{each:g}" if each else "packet" for each in points])
        axes.set(xlabel=label, ylabel=f"M={antennas}, {rate} bits per symbol\nEs/N0 needed, dB")
        if not column:
            axes.set_ylim(snrs.min() - 1.5, snrs.min() + 17)
        axes.label_outer()
        axes.grid(alpha=0.3)
    panels[0, 0].legend()
    drawing.suptitle(
        "To lose 1% of 48-byte packets. Lower is better; the channel is slower to the right."
    )
    plots.save(drawing, FIGURE)


def ladders() -> Rows:
    """SNR in dB at which each rung with a table loses 1% of 48-byte packets, through the link."""
    yield "M", "rung", "bits per symbol", "SNR"
    for antennas, rungs in map(catalogue.CODED_LADDERS.get, ("bench-coded", "array-coded")):
        for name, fec, near in rungs:
            found = needed(
                name, fec, Case(antennas), LinkTrial, 1200 if antennas == 4 else 720, near
            )
            yield antennas, found.name, f"{found.rate:.2f}", decibels(found.snr_db)


def uncoded() -> Rows:
    """SNR in dB to lose 1% of uncoded 32-byte packets on a still channel."""
    yield "M", "bits per symbol", "preset", "ideal", "whole link", "DPSK", "DF-DPSK", "DAPSK", "QAM"
    for antennas, bits, name in (
        *((4, 2, "bench-k6-12"), (4, 3, "bench-k4-12")),
        *((4, 4, "bench-k3-12"), (64, 2, "array-k4-8")),
    ):
        case = Case(antennas, size=32)
        ours = [
            decibels(needed(name, "none", case, kind).snr_db) for kind in (PacketTrial, LinkTrial)
        ]
        rivals = (
            [mlnc.Dpsk(bits)],
            [mlnc.Dpsk(bits, memory) for memory in (4, 16, 96)],
            [mlnc.Dapsk(bits, 1, ratio) for ratio in (1.5, 1.8, 2.1, 2.5) if bits > 3],
            [mlnc.PilotQam(bits, spacing, 5) for spacing in (26, 44, 75, 128)],
        )
        found = (
            best_of([(n, "none", PacketTrial) for n in each], case, bits, 1600) for each in rivals
        )
        yield antennas, bits, f"`{name}`", *ours, *(_cell(each, bits) for each in found)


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
        c, case = mlnc.Constellation.load(name), Case(antennas, size=32)
        ours, theirs = (needed(each, "none", case).snr_db for each in (name, _one_level(c)))
        yield antennas, f"`{name}`", decibels(ours), decibels(theirs), difference(theirs, ours)


if __name__ == "__main__":
    main(__doc__, figure, ladders, uncoded, levels)
