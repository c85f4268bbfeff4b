"""Running a flowgraph from a command, so that Ctrl-C ends it in good order."""

import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any


def run(top: Any, tick: Callable[[], bool | None], tick_seconds: float = 0.1) -> bool:
    """Run until the flowgraph ends or `tick` returns True. Return whether a signal came first."""
    interrupted, ended = threading.Event(), threading.Event()

    def wait() -> None:
        top.wait()
        ended.set()

    previous = {
        number: signal.signal(number, lambda *_: interrupted.set())
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    # GNU Radio logs to standard output, which is for data.
    sys.stdout.flush()
    standard_output = os.dup(1)
    os.dup2(2, 1)
    try:
        top.start()
        threading.Thread(target=wait, daemon=True).start()
        try:
            while not (ended.wait(tick_seconds) or interrupted.is_set() or tick()):
                pass
        finally:
            top.stop()
            ended.wait()
    finally:
        os.dup2(standard_output, 1)
        os.close(standard_output)
        for number, handler in previous.items():
            signal.signal(number, handler)
    return interrupted.is_set()
