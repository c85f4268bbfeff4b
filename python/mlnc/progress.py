"""Progress bars on standard error."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

Advance = Callable[[float], None]

_SECONDS_BETWEEN_LINES = 5.0


def ignore(_steps: float) -> None:
    """Stands in for a progress bar where none is wanted."""


@contextlib.contextmanager
def progress(description: str, total: float) -> Iterator[Advance]:
    """Yield a function that advances a bar on a terminal, or prints a line now and then."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(escape(description), total=total)
            yield lambda steps: bar.advance(task, steps)
        return

    done, started = 0.0, time.monotonic()
    last_line = started

    def advance(steps: float) -> None:
        nonlocal done, last_line
        done += steps
        if time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
            last_line = time.monotonic()
            share = min(done / total, 1)
            left = f", {(last_line - started) * (1 / share - 1):,.0f} s left" if share else ""
            print(f"{description}: {share:.0%}{left}", file=sys.stderr, flush=True)

    print(f"{description} ...", file=sys.stderr, flush=True)
    yield advance
