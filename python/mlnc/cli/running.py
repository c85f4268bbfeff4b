"""Running a flowgraph from a command, so that Ctrl-C ends it in good order."""

import contextlib
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ..blocks.base import Block
from ..progress import progress
from .common import interruption

_TICK_SECONDS = 0.1


@contextlib.contextmanager
def logs_to_stderr() -> Iterator[None]:
    """GNU Radio and its drivers log to standard output, which is for data."""
    sys.stdout.flush()
    standard_output = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(standard_output, 1)
        os.close(standard_output)


def run(top: Any, watched: Sequence[Block], tick: Callable[[], bool | None] = bool) -> bool:
    """Run until the flowgraph ends or `tick` returns True. Return whether a signal came first.

    If one of the `watched` blocks fails, as on a full disk, its error is raised here.
    """
    ended = threading.Event()

    def wait() -> None:
        top.wait()
        ended.set()

    def failures() -> list[Exception]:
        return [block.failure for block in watched if block.failure]

    with interruption() as guard, logs_to_stderr():
        top.start()
        threading.Thread(target=wait, daemon=True).start()
        try:
            while not (ended.wait(_TICK_SECONDS) or guard.interrupted or failures() or tick()):
                pass
        finally:
            top.stop()
            ended.wait()
    for failure in failures():
        raise failure
    return guard.interrupted


def run_with_progress(
    top: Any, watched: Sequence[Block], total: int, done: Callable[[], int]
) -> None:
    """Run to the end, with a bar that follows `done`."""
    with progress("Carrying the data", total) as advance:
        shown = 0

        def tick() -> None:
            nonlocal shown
            before, shown = shown, done()
            advance(shown - before)

        if run(top, watched, tick):
            raise KeyboardInterrupt
