"""Running a flowgraph so that neither a driver nor Ctrl-C can leave it hanging."""

import contextlib
import os
import re
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

from ..blocks.base import Block
from ..interruption import interruption, stuck
from ..progress import progress

TICK_SECONDS = 0.05

# GNU Radio catches what a block's thread throws, and only logs it.
_THROWN = re.compile(rb"ERROR thread\[.*?>\]: *(.*)")
_MOST_REPEATS = 5


class DriverLog:
    """Moves GNU Radio's log from standard output, which is for data, to standard error.

    Attributes:
        thrown: the reason of the first exception that ended a block's thread, or "".
    """

    _open: ClassVar[list["DriverLog"]] = []

    def __init__(self) -> None:
        self.thrown = ""

    def __enter__(self) -> "DriverLog":
        self._open.append(self)
        sys.stdout.flush()
        self._standard_output = os.dup(1)
        reading, writing = os.pipe()
        os.dup2(writing, 1)
        os.close(writing)
        self._reader = threading.Thread(target=self._forward, args=[reading], daemon=True)
        self._reader.start()
        return self

    def __exit__(self, *_: object) -> None:
        os.dup2(self._standard_output, 1)
        os.close(self._standard_output)
        self._reader.join(1)
        self._open.remove(self)

    def _forward(self, reading: int) -> None:
        last, repeats = b"", 0
        with os.fdopen(reading, "rb") as lines:
            for line in lines:
                if thrown := _THROWN.search(line):
                    for each in self._open:
                        each.thrown = each.thrown or thrown[1].decode(errors="replace").strip()
                    continue
                # A driver whose device has gone can repeat one line without end.
                last, repeats = line, repeats + 1 if line == last else 0
                if repeats < _MOST_REPEATS:
                    with contextlib.suppress(OSError):
                        os.write(2, line)


class Running:
    """A flowgraph, started and stopped in other threads than the command's.

    A block that throws in `start()` leaves GNU Radio waiting for ever, as does a driver that never
    returns. Such a flowgraph is given up `patience` seconds after it was told to stop.
    """

    def __init__(self, top: Any, watched: Sequence[Block], patience: float = 60) -> None:
        self._patience = patience
        self._top, self._watched, self.log = top, watched, DriverLog()
        self.started, self.ended = threading.Event(), threading.Event()

    def __enter__(self) -> "Running":
        self.log.__enter__()
        threading.Thread(target=self._run, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        threading.Thread(target=self._stop, args=[self._top], daemon=True).start()
        if not self.ended.wait(0.2 if self.log.thrown else self._patience):
            stuck.set()
        else:
            # It holds its blocks, and they hold their devices open.
            del self._top
        self.log.__exit__()

    def check(self) -> None:
        """Raise the error of a block of ours that has failed, as on a full disk."""
        for block in self._watched:
            if block.failure:
                raise block.failure

    def _run(self) -> None:
        try:
            self._top.start()
            self.started.set()
            self._top.wait()
        except RuntimeError as error:
            self.log.thrown = str(error)
        self.ended.set()

    def _stop(self, top: Any) -> None:
        if self.started.wait(self._patience):
            top.stop()


def run(top: Any, watched: Sequence[Block], tick: Callable[[], bool | None] = bool) -> bool:
    """Run until the flowgraph ends or `tick` returns True. Return whether a signal came first."""
    with interruption() as guard, Running(top, watched) as running:
        while not (running.ended.wait(TICK_SECONDS) or guard.interrupted or running.log.thrown):
            running.check()
            if tick():
                break
    running.check()
    if running.log.thrown:
        raise ValueError(f"the flowgraph failed: {running.log.thrown}")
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
