"""The running status of `mlnc rx`."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

from rich.console import Console
from rich.live import Live
from rich.text import Text

from ..radio.measuring import Measuring
from ..radio.reception import Reception
from .common import aligned, say
from .plan_report import progress_lines
from .summary import level_lines, summary


@contextlib.contextmanager
def showing(
    lines_of: Callable[[Any], dict[str, str]] | None = None,
) -> Iterator[Callable[[Any], None]]:
    """Yield a function that shows a job's state: in place on a terminal, or else as a line."""
    lines = lines_of or _lines
    if not sys.stderr.isatty():
        yield lambda job: say("; ".join(f"{name}: {text}" for name, text in lines(job).items()))
        return
    console = Console(stderr=True)
    screen = Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False)

    def show(job: Any) -> None:
        screen.start()
        screen.update(Text(aligned(lines(job))), refresh=True)

    try:
        yield show
    finally:
        screen.stop()


def _lines(job: Reception | Measuring) -> dict[str, str]:
    stats, recent = job.stats(), job.source.levels(recent=True)
    if isinstance(job, Measuring):
        lines = progress_lines(job)
    else:
        lines = summary(stats | (stats["latest"] or {}))
    is_lost = recent and not (stats["headers_ok"] or stats["control_frames"])
    return lines | level_lines(recent) | ({"Heard": job.source.heard()} if is_lost else {})
