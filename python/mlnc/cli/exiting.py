"""Ending the process although a radio's driver never returns."""

import contextlib
import os
import sys
from collections.abc import Iterator

from ..interruption import stuck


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
