"""Options and output that several commands share."""

import contextlib
import functools
import signal
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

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
    # A terminal that has hung up must not keep the files from being completed.
    with contextlib.suppress(OSError):
        click.echo(message, err=True)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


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
    return "\n".join(f"{name + ':':15} {value}" for name, value in lines.items())


class Guard:
    """Turns Ctrl-C, SIGTERM and SIGHUP into a flag, so that no file is left half written."""

    def __init__(self) -> None:
        self.interrupted = self._waiting = False

    def until_interrupted(self, items: Iterable[Item]) -> Generator[Item, None, None]:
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
    numbers = [signal.SIGINT, signal.SIGTERM]
    # Under nohup, a hang-up is meant to change nothing.
    numbers += [signal.SIGHUP] * (signal.getsignal(signal.SIGHUP) != signal.SIG_IGN)
    previous = [signal.signal(number, guard.on_signal) for number in numbers]
    try:
        yield guard
    finally:
        for number, handler in zip(numbers, previous, strict=True):
            signal.signal(number, handler)
