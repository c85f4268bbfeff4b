"""The running status of `mlnc rx`: on the terminal, and as JSON lines."""

import contextlib
import json
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.live import Live
from rich.text import Text

from .common import aligned, say

_SECONDS_BETWEEN = 1.0


@contextlib.contextmanager
def reporting(
    current: Callable[[], dict[str, Any]],
    status: Callable[[dict[str, Any]], dict[str, str]],
    log: Path | None,
) -> Iterator[Callable[[], None]]:
    """Yield a function to call often. It reports once a second, and the log gets a last line."""
    started = last = time.monotonic()
    with contextlib.ExitStack() as stack:
        # Appended a line at a time, so that it can be followed, and outlives a crash.
        lines = sys.stdout if log else None
        if log and str(log) != "-":
            lines = stack.enter_context(log.open("a"))
        screen = None
        if sys.stderr.isatty():
            console = Console(stderr=True)
            screen = stack.enter_context(
                Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False)
            )

        def record() -> dict[str, Any]:
            stats = current()
            if lines:
                times = {
                    "time": round(time.time(), 3),
                    "seconds": round(time.monotonic() - started, 3),
                }
                print(json.dumps(stats | times), file=lines, flush=True)
            return stats

        def tick() -> None:
            nonlocal last
            if time.monotonic() - last < _SECONDS_BETWEEN:
                return
            last, stats = time.monotonic(), record()
            shown = status(stats)
            if screen:
                screen.update(Text(aligned(shown)), refresh=True)
            else:
                say("; ".join(f"{name}: {value}" for name, value in shown.items()))

        yield tick
        record()
