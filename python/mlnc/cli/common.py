"""Options and output that several commands share."""

import contextlib
import functools
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource
from rich import box
from rich.console import Console
from rich.table import Table

from .. import checks

FILE = click.Path(dir_okay=False, path_type=Path)
FADING = click.Choice(checks.FADINGS)
CONSTELLATION_HELP = "A constellation file, or a preset such as bench-6."


def with_options(*options: Callable[..., Any]) -> Callable[..., Any]:
    """One decorator for options that several commands share."""
    return lambda command: functools.reduce(lambda inner, add: add(inner), options[::-1], command)


worker_options = with_options(
    click.option("--seed", default=0),
    click.option("--workers", type=int, help="Processes.  [default: one a core]"),
    click.option(
        "--scheduler", metavar="ADDRESS", help="Use a Dask cluster, such as tcp://host:8786."
    ),
)

combining_option = click.option(
    "--combining",
    type=click.Choice(checks.COMBININGS),
    default="auto",
    help="noncoherent is the paper's receiver; auto adds a linear step where a frame needs one.",
)
effort_option = click.option(
    "--effort",
    type=click.Choice(checks.EFFORTS),
    help="live sheds retries so as to keep up.  [default: live on a radio, and otherwise full]",
)


def with_flags(message: str) -> str:
    """The library names an argument as `lo_offset`, and a command as --lo-offset."""

    def flag(match: re.Match[str]) -> str:
        return "--format" if match[1] == "sample_format" else "--" + match[1].replace("_", "-")

    return re.sub(r"`([a-z_]+)`", flag, message)


def say(message: str) -> None:
    # A terminal that has hung up must not keep the files from being completed.
    with contextlib.suppress(OSError):
        click.echo(with_flags(message), err=True)


def given(*flags: str) -> list[str]:
    """Those of these flags that the user gave."""
    context = click.get_current_context()
    return [
        option.opts[0]
        for option in context.command.params
        if option.opts[0] in flags
        and context.get_parameter_source(option.name or "") == ParameterSource.COMMANDLINE
    ]


def warn_unused(where: str, *flags: str) -> None:
    """Name those of these flags that the user gave, as they do nothing `where`."""
    for flag in given(*flags):
        say(f"Warning: {flag} has no effect {where}.")


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(title=title, box=box.SIMPLE_HEAD, title_justify="left")
    for column in columns:
        table.add_column(column, justify="right")
    for row in rows:
        table.add_row(*map(str, row))
    console = Console(markup=False, highlight=False, emoji=False)
    console.width = max(console.width, 120)
    console.print(table)


def aligned(lines: dict[str, str]) -> str:
    return with_flags("\n".join(f"{name + ':':15} {value}" for name, value in lines.items()))


slot_options = with_options(
    click.option("--slots", is_flag=True, help="Send the packets in slots, with no preamble each."),
    click.option(
        "--slot-period",
        type=int,
        help="Symbols from one slot to the next.  [default: back to back]",
    ),
)
