"""The paper's three figures, and the measurements that test its claims."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..constellation.value import Constellation
from ..design import allocation
from ..design.levels import noise_var_at
from ..design.methods import design_constellation
from ..design.prediction import Prediction
from . import plots, results
from .campaign import simulate
from .results import Row

ANTENNAS = 256

_PANELS = (
    (2, "cube-split", (4, 6, 8, 10)),
    (2, "packing", (4, 6, 8, 10)),
    (3, "packing", (6, 8, 10, 12)),
    (4, "cube-split", (8, 12, 14, 16)),
)
_PANEL_SNRS = np.arange(-20, 50.25, 0.5)
_SCHEMES: dict[str, dict[str, Any]] = {
    "levels × packing": {},
    "one level, packing": {"method": "one-level"},
    "levels × Cube-Split": {"directions": "cube-split"},
    "one level, Cube-Split": {"method": "one-level", "directions": "cube-split"},
    "levels × Grass-Lattice": {"directions": "grass-lattice"},
    "pilot QAM": {"method": "pilot-qam"},
    "levels × split × PSK": {"method": "split-psk"},
    "Borran et al.": {"method": "borran"},
    "energy": {"method": "energy"},
}
_K2 = list(_SCHEMES)[:7]
# For each figure: K, bits, the schemes, and the SNRs.
_K2_CURVES = ((2, 6, [*_K2, "Borran et al."], range(-8, 7)), (2, 8, _K2, range(-4, 15)))
_RATE_CURVES = (
    (1, 4, ["energy"], range(-8, 26, 2)),
    (2, 8, _K2[:2], range(-9, 11)),
    (3, 12, _K2[:2], range(-9, 8)),
    (4, 16, _K2[2:4], range(-8, 9)),
)


class Effort(NamedTuple):
    min_errors: int
    # At K=2. Larger blocks get fewer, as each takes longer.
    max_symbols: int


QUICK, FULL = Effort(300, 4_000_000), Effort(2000, 100_000_000)


def level_bits() -> list[Row]:
    return [
        {
            "version": 1,
            "block_len": block_len,
            "directions": family,
            "label_bits": bits,
            "snr_db": float(snr_db),
            "level_bits": allocation.best(
                block_len, bits, noise_var_at(snr_db, block_len), family
            ).level_bits,
        }
        for block_len, family, sizes in _PANELS
        for bits in sizes
        for snr_db in _PANEL_SNRS
    ]


def error_rates(across_block_lens: bool, effort: Effort, **options: Any) -> list[Row]:
    """The second figure's rows, or the third's. Each point has a design for its own SNR."""
    rows = []
    for block_len, bits, names, snrs in _RATE_CURVES if across_block_lens else _K2_CURVES:
        budget = effort.max_symbols // {3: 4, 4: 60}.get(block_len, 1)
        for name in names:
            design = functools.partial(_design, block_len, bits, name)
            # Points far below what the budget can see would only spend it.
            seen = [snr for snr in snrs if _predicted(design(snr, ANTENNAS), snr) * budget > 10]
            rows += simulate(
                {f"K={block_len}, {bits} bits, {name}": design},
                ANTENNAS,
                seen,
                min_errors=effort.min_errors,
                max_symbols=budget,
                with_theory=False,
                **options,
            )
    return rows


@functools.lru_cache(maxsize=32)
def _design(block_len: int, bits: int, name: str, snr_db: float, antennas: int) -> Constellation:
    return design_constellation(block_len, bits, snr_db, antennas=antennas, **_SCHEMES[name])


def _predicted(constellation: Constellation, snr_db: float) -> float:
    return float(np.exp(Prediction(constellation, ANTENNAS).log_error_rate(snr_db)))


def needed_snrs(rows: list[Row]) -> Iterator[tuple[str, float | None, float | None]]:
    """Each curve's name, and the SNR for a block error rate of 1e-2 and of 1e-3."""
    for (name, _), curve in results.curves(rows).items():
        yield name, results.snr_for(curve, 1e-2), results.snr_for(curve, 1e-3)


def level_bits_figure(rows: list[Row]) -> Any:
    figure = plots.new_figure(10, 6.5)
    for axes, (block_len, family, sizes) in zip(figure.subplots(2, 2).flat, _PANELS, strict=True):
        for place, bits in enumerate(sizes):
            key = block_len, family, bits
            line = [
                r["level_bits"]
                for r in rows
                if (r["block_len"], r["directions"], r["label_bits"]) == key
            ]
            # A slight lift keeps curves that coincide apart.
            axes.step(_PANEL_SNRS, np.add(line, 0.03 * place), where="mid", label=f"{bits} bits")
        axes.set(
            title=f"K={block_len}, {family}",
            xlabel="SNR, dB",
            ylabel="bits in the level",
            yticks=range(5),
        )
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8)
    return figure


def two_symbol_figure(rows: list[Row]) -> Any:
    figure = plots.new_figure(12, 5.5)
    for axes, bits in zip(figure.subplots(1, 2), (6, 8), strict=True):
        own = [
            r | {"scheme": r["scheme"].split("bits, ")[1]} for r in rows if r["label_bits"] == bits
        ]
        plots.draw_rates(
            axes, own, "ser", {name: {"linestyle": "--"} for name in _SCHEMES if "one" in name}
        )
        axes.set_title(f"K=2, {bits} bits, M={ANTENNAS}")
    return figure


def block_len_figure(rows: list[Row]) -> Any:
    figure = plots.new_figure(8, 5.5)
    styles = {
        row["scheme"]: {
            "color": f"C{row['block_len'] - 1}",
            "linestyle": "--" if "one" in row["scheme"] else "-",
        }
        for row in rows
    }
    plots.draw_rates(axes := figure.subplots(), rows, "ser", styles)
    axes.set_title(f"4 bits per symbol, M={ANTENNAS}")
    return figure
