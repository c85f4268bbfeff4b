"""The loop that takes a source's samples to a job, a recording and the running status."""

import contextlib
import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, Protocol

import numpy as np

from ..files import AnyPath
from ..interruption import interruption
from ..link.frames import Frame
from ..recordings import writer
from ..transport.receiver import Receiver
from .sources import Source

_SECONDS_BETWEEN_REPORTS = 1.0


class Job(Protocol):
    """What is done with the samples: receiving packets, or measuring a plan."""

    source: Source
    interrupted: bool

    @property
    def is_complete(self) -> bool:
        """Whether a radio need listen no longer."""

    def process(self, samples: np.ndarray, lost: int, device: int | None = None) -> list[Frame]: ...

    def finish(self) -> list[Frame]: ...

    def tick(self) -> None:
        """Called often, even while no samples come."""

    def stats(self) -> dict[str, Any]: ...


def feed(receiver: Receiver, samples: np.ndarray, lost: int, device: int | None) -> list[Frame]:
    """Give it one of a source's pieces."""
    if device is not None and not samples.size:
        return receiver.end_device(device)
    frames = receiver.overflow(lost, device) if lost else []
    return frames + receiver.process(samples, device)


def listen(
    job: Job,
    records: list[writer.Plan],
    log: AnyPath | None,
    on_status: Callable[[Any], None] | None,
) -> None:
    """Run until the source or the job ends, or the user interrupts it.

    Each second, and at the end, the statistics go to `log`. Each second `on_status` gets the job.
    """
    source, started = job.source, time.monotonic()
    with contextlib.ExitStack() as stack:
        guard, last = stack.enter_context(interruption()), started
        # Appended a line at a time, so that it can be followed, and outlives a crash.
        lines: IO[str] | None = sys.stdout if log else None
        if log and str(log) != "-":
            lines = stack.enter_context(Path(log).open("a"))

        def write_line() -> None:
            if lines:
                seconds = round(time.monotonic() - started, 3)
                times = {"time": round(time.time(), 3), "seconds": seconds}
                print(json.dumps(job.stats() | times), file=lines, flush=True)

        stack.push(lambda failure, *_: None if failure else write_line())
        recorders = [stack.enter_context(writer.capturing(each)) for each in records]

        def annotate(frames: list[Frame]) -> None:
            # Among several devices, a frame's place is the array's, and no recording's.
            for frame in frames if len(recorders) == 1 else []:
                recorders[0].annotate(frame.arrival_sample, frame.duration, **frame.notes())

        stack.callback(lambda: annotate(job.finish()))
        for piece in stack.enter_context(contextlib.closing(source.pieces(guard))):
            if piece:
                samples, lost, *device = piece
                for recorder in recorders[sum(device) :][:1]:
                    if lost or (source.is_live and not recorder.length):
                        recorder.begin_capture(lost, live=source.is_live)
                    recorder.write(samples)
                annotate(job.process(source.steadied(samples, *device), lost, *device))
            job.tick()
            if time.monotonic() - last >= _SECONDS_BETWEEN_REPORTS:
                last = time.monotonic()
                write_line()
                if on_status:
                    on_status(job)
            if source.is_live and job.is_complete:
                break
    job.interrupted = guard.interrupted
