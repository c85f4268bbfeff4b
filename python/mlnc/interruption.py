"""Ctrl-C and its like, as a flag that a loop reads, so that no file is left half written."""

import contextlib
import signal
import threading
from collections.abc import Generator, Iterable, Iterator
from typing import Any, TypeVar

Item = TypeVar("Item")

# Set once a thread has been given up. A flowgraph's destructor would wait for its own for ever.
stuck = threading.Event()


class Guard:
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
    """Catches SIGINT, SIGTERM and, where there is one, SIGHUP."""
    guard, numbers = Guard(), [signal.SIGINT, signal.SIGTERM]
    # Under nohup, a hang-up is meant to change nothing.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    with handling(numbers, guard.on_signal):
        yield guard


@contextlib.contextmanager
def handling(numbers: list[signal.Signals], handler: Any) -> Iterator[None]:
    """Only the main thread gets signals, so in any other this does nothing."""
    numbers = numbers * (threading.current_thread() is threading.main_thread())
    previous = [signal.signal(number, handler) for number in numbers]
    try:
        yield
    finally:
        for number, old in zip(numbers, previous, strict=True):
            # A handler that was installed from C is given as None.
            signal.signal(number, signal.SIG_DFL if old is None else old)
