"""`mlnc paper`."""

from pathlib import Path
from typing import Any

import click

from ..files import check_outputs
from ..simulation import paper, plots, results
from .common import print_table, say, worker_options

_NAMES = ("level-bits", "two-symbols", "block-lengths")


@click.command("paper")
@click.option(
    "--quick/--full", default=True, help="Error rates down to 1e-5, or to 1e-6 and finer."
)
@click.option(
    "--output-dir",
    type=click.Path(file_okay=False, path_type=Path),
    default="paper-figures",
    help="Where the pictures and their data go.",
)
@worker_options
def command(quick: bool, output_dir: Path, **options: Any) -> None:
    """Regenerate the paper's three figures, with every baseline."""
    output_dir.mkdir(parents=True, exist_ok=True)
    check_outputs(output_dir / f"{name}.png" for name in _NAMES)
    effort = paper.QUICK if quick else paper.FULL
    _keep(output_dir / _NAMES[0], rows := paper.level_bits(), paper.level_bits_figure(rows))
    for name, draw in zip(
        _NAMES[1:], (paper.two_symbol_figure, paper.block_len_figure), strict=True
    ):
        rows = paper.error_rates(draw is paper.block_len_figure, effort, **options)
        _keep(output_dir / name, rows, draw(rows))
        print_table(
            f"SNR in dB for a block error rate, M={paper.ANTENNAS}",
            ["scheme", "1e-2", "1e-3"],
            (
                [scheme, *("-" if snr is None else f"{snr:.2f}" for snr in snrs)]
                for scheme, *snrs in paper.needed_snrs(rows)
            ),
        )


def _keep(stem: Path, rows: list[results.Row], figure: Any) -> None:
    results.save(rows, stem.with_suffix(".csv"))
    plots.save(figure, stem.with_suffix(".png"))
    say(f"Saved {stem}.png and {stem}.csv")
