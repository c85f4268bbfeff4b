"""The loop that takes a source's samples to a job, a recording and the running status."""

import contextlib
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..link.frames import Frame
from ..recordings import writer
from . import levels
from .common import interruption
from .sources import Source
from .status import reporting


class Job(Protocol):
    """What is done with the samples: receiving packets, or measuring a plan."""

    @property
    def is_complete(self) -> bool:
        """Whether a radio need listen no longer."""

    def process(self, samples: np.ndarray, lost: int) -> list[Frame]: ...

    def finish(self) -> list[Frame]: ...

    def tick(self) -> None:
        """Called often, even while no samples come."""

    def stats(self) -> dict[str, Any]: ...

    def status(self, stats: dict[str, Any]) -> dict[str, str]:
        """Lines for people, while the job runs."""


def receive(
    source: Source, job: Job, record: writer.Plan | None = None, log: Path | None = None
) -> bool:
    """Run until the source or the job ends. Return whether the user interrupted it."""
    is_live = source.is_live

    def status(stats: dict[str, Any]) -> dict[str, str]:
        recent = source.levels(recent=True)
        lines = job.status(stats) | levels.lines(recent)
        return lines | (
            {"Heard": source.heard()}
            if recent and not (stats["headers_ok"] or stats["control_frames"])
            else {}
        )

    with contextlib.ExitStack() as stack:
        guard = stack.enter_context(interruption())
        report = stack.enter_context(reporting(lambda: job.stats() | source.levels(), status, log))
        recorder = stack.enter_context(writer.capturing(record)) if record else None

        def annotate(frames: list[Frame]) -> None:
            for frame in frames if recorder else []:
                assert recorder
                recorder.annotate(frame.arrival_sample, frame.duration, **frame.notes())

        stack.callback(lambda: annotate(job.finish()))
        for piece in stack.enter_context(contextlib.closing(source.pieces(guard))):
            if piece and recorder:
                if piece[1] or (is_live and not recorder.length):
                    recorder.begin_capture(piece[1], live=is_live)
                recorder.write(piece[0])
            if piece:
                annotate(job.process(*piece))
            job.tick()
            report()
            if is_live and job.is_complete:
                break
    return guard.interrupted
