"""Options and output that several commands share."""

import contextlib
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import BinaryIO

import click
from rich import box
from rich.console import Console
from rich.table import Table

from .. import checks
from ..files import atomic_writer

FILE = click.Path(dir_okay=False, path_type=Path)
FADING = click.Choice(checks.FADINGS)


def say(message: str) -> None:
    click.echo(message, err=True)


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(title=title, box=box.SIMPLE_HEAD, title_justify="left")
    for column in columns:
        table.add_column(column, justify="right")
    for row in rows:
        table.add_row(*map(str, row))
    console = Console(markup=False, highlight=False, emoji=False)
    console.width = max(console.width, 120)
    console.print(table)


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None] = ()) -> None:
    """Refuse, before any long work, an output that cannot be written or would destroy a file."""
    taken = [path.resolve() for path in inputs if path and path.is_file()]
    for path in outputs:
        if path is None or str(path) == "-" or (path.exists() and not path.is_file()):
            continue
        if path.resolve() in taken:
            raise ValueError(
                f"{path} is named twice, and would be overwritten; choose another name"
            )
        if not (path.resolve().parent.is_dir() and os.access(path.resolve().parent, os.W_OK)):
            raise ValueError(f"cannot write {path}: its folder is missing or read-only")
        taken.append(path.resolve())


@contextlib.contextmanager
def data_output(path: Path | None) -> Iterator[BinaryIO]:
    """An atomically written file, or standard output for "-". With no path, data is discarded."""
    if str(path) == "-":
        with os.fdopen(os.dup(sys.stdout.fileno()), "wb") as stream:
            yield stream
    else:
        with atomic_writer(path or os.devnull) as stream:
            yield stream


def data_input(path: Path) -> AbstractContextManager[BinaryIO]:
    """A file, or standard input for "-"."""
    return contextlib.nullcontext(sys.stdin.buffer) if str(path) == "-" else path.open("rb")
