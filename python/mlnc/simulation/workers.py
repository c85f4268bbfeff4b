"""Where a campaign's pieces run: here, on this machine's cores, or on a Dask cluster."""

import contextlib
import logging
import math
import multiprocessing
import os
import signal
import sys
import threading
import time
import types
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from .. import checks

_CONNECT_SECONDS = 10


@contextlib.contextmanager
def pool(
    workers: int | None, scheduler: str | None
) -> Iterator[tuple[Executor, Callable[[], int]]]:
    """An executor, and a function that gives the number of pieces to keep in hand."""
    if scheduler is not None:
        with _cluster(scheduler) as found:
            yield found
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = checks.integer("workers", (cores or 1) if workers is None else workers, 1, 1024)
    if count == 1:
        yield _Inline(), lambda: 1
        return
    # A fork starts at once. It is not safe on macOS, or beside other threads, such as a notebook's.
    forks = "fork" in multiprocessing.get_all_start_methods() and sys.platform != "darwin"
    forks = forks and threading.active_count() == 1
    context = multiprocessing.get_context("fork" if forks else "spawn")
    executor = ProcessPoolExecutor(count, context, _serve)
    try:
        # They fork at the first job, which must come before any progress bar's thread.
        with contextlib.nullcontext() if forks else _without_main():
            for started in [executor.submit(int) for _ in range(1 if forks else count)]:
                started.result()
        yield executor, lambda: count + 1
    except BrokenProcessPool:
        raise OSError(
            "a worker was killed, perhaps for lack of memory; run again to resume"
        ) from None
    finally:
        executor.shutdown(cancel_futures=True)


class _Inline(Executor):
    def submit(self, function: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*arguments))
        return future


@contextlib.contextmanager
def _without_main() -> Iterator[None]:
    """A spawned worker would run the user's script again, and it needs nothing from there."""
    main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _serve() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def follow() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        # Forked workers hold each other's ends of the pipe that tells of the parent's death.
        while parent.is_alive() and (os.name == "nt" or os.getppid() == parent.pid):
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=follow, daemon=True).start()


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[tuple[Executor, Callable[[], int]]]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(f"a cluster needs Dask: {checks.pip_command('distributed')}") from None
    if not address.strip():
        raise ValueError("the scheduler's address is empty; it looks like tcp://host:8786")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    with client:
        threads, asked = 0, -math.inf

        def in_hand() -> int:
            nonlocal threads, asked
            if time.monotonic() - asked > 2:
                before, threads, first = threads, sum(client.nthreads().values()), asked < 0
                asked = time.monotonic()
                if not threads and (before or first):
                    logging.getLogger("gnuradio.mlnc").warning(
                        "Waiting for a worker at %s", address
                    )
            return 2 * max(threads, 1)

        yield client.get_executor(pure=False), in_hand
