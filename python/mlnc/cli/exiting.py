"""Ending the process although a radio's driver never returns."""

import contextlib
import os
import sys
import threading
from collections.abc import Iterator

# Set once a flowgraph has been given up. Its destructor would wait for its threads for ever.
stuck = threading.Event()


@contextlib.contextmanager
def despite_stuck_threads() -> Iterator[None]:
    try:
        yield
    except SystemExit as end:
        if stuck.is_set():
            with contextlib.suppress(OSError):
                sys.stdout.flush()
                sys.stderr.flush()
            os._exit(end.code if isinstance(end.code, int) else 1)
        raise
