"""Options and output that several commands share."""

import contextlib
import functools
import signal
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import click
from click.core import ParameterSource
from rich import box
from rich.console import Console
from rich.table import Table

from .. import checks

FILE = click.Path(dir_okay=False, path_type=Path)
FADING = click.Choice(checks.FADINGS)
CONSTELLATION_HELP = "A constellation file, or a preset such as bench-6."

Item = TypeVar("Item")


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


def say(message: str) -> None:
    click.echo(message, err=True)


def warn_unused(where: str, *flags: str) -> None:
    """Name those of these flags that the user gave, as they do nothing `where`."""
    context = click.get_current_context()
    for option in context.command.params:
        source = context.get_parameter_source(option.name or "")
        if option.opts[0] in flags and source == ParameterSource.COMMANDLINE:
            say(f"Warning: {option.opts[0]} has no effect {where}.")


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
    return "\n".join(f"{name + ':':15} {value}" for name, value in lines.items())


class Guard:
    """Turns Ctrl-C and SIGTERM into a flag, so that no file is left half written."""

    def __init__(self) -> None:
        self.interrupted = self._waiting = False

    def until_interrupted(self, items: Iterable[Item]) -> Iterator[Item]:
        """The items, until a signal. One may cut into the wait for an item, as on a silent pipe."""
        source = iter(items)
        try:
            while not self.interrupted:
                self._waiting = True
                item = next(source)
                self._waiting = False
                yield item
        except (StopIteration, KeyboardInterrupt):
            pass
        finally:
            self._waiting = False

    def on_signal(self, *_: object) -> None:
        self.interrupted = True
        if self._waiting:
            self._waiting = False
            raise KeyboardInterrupt


@contextlib.contextmanager
def interruption() -> Iterator[Guard]:
    guard = Guard()
    numbers = signal.SIGINT, signal.SIGTERM
    previous = [signal.signal(number, guard.on_signal) for number in numbers]
    try:
        yield guard
    finally:
        for number, handler in zip(numbers, previous, strict=True):
            signal.signal(number, handler)


def packets_of(stream: BinaryIO, size: int) -> Iterator[bytes]:
    return iter(lambda: stream.read(size), b"")
