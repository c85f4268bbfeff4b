"""A source that is made of several devices, which share no clock."""

import contextlib
import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..files import AnyPath, check_outputs, is_output_stream
from ..interruption import Guard
from ..recordings.settings import Settings
from ..recordings.writer import Plan
from .sources import Pieces, RadioSource, Source

_PAUSE_SECONDS = 0.02


class Several(Source):
    """Its pieces each name their device. The first member gives the rate and the frequency."""

    def __init__(self, members: Sequence[Source]) -> None:
        first = members[0]
        super().__init__(
            sum(each.antennas for each in members), first.sps, first.rate, first.frequency
        )
        self.offset, self.members = first.offset, members

    def layout(self) -> dict[str, Any]:
        return {
            "devices": [each.antennas for each in self.members],
            "sps": [each.sps for each in self.members],
            "offset": [each.offset for each in self.members],
        }

    def steadied(self, samples: np.ndarray, device: int = 0) -> np.ndarray:
        return self.members[device].steadied(samples)

    def recording_plans(
        self, path: AnyPath | None, sample_format: str | None, settings: Settings
    ) -> list[Plan]:
        """NAME-0, NAME-1 and so on."""
        if path is None:
            return []
        if is_output_stream(named := Path(path)):
            raise ValueError("radios that share no clock get a recording each; name a file")
        plans = [
            plan
            for number, each in enumerate(self.members)
            for plan in each.recording_plans(
                named.with_stem(f"{named.stem}-{number}"),
                sample_format,
                replace(settings, sps=each.sps, offset=each.offset),
            )
        ]
        check_outputs(
            [file for plan in plans for file in plan.files],
            self.recording.files if self.recording else [],
        )
        return plans

    def unjoined(self, devices: list[dict[str, Any]]) -> str:
        causes = []
        for number, counts in enumerate(devices):
            if counts["ppm"] is None and any(each["ppm"] is not None for each in devices):
                cause = "it has no frame in common with the others"
                if not self._has_frames(number, counts):
                    cause = "no header could be read in it alone"
                    cause += (
                        f", and it holds {held}" if (held := self.members[number].heard()) else ""
                    )
                causes.append(f"{self._name(number)} is left out: {cause}.")
        return " ".join(causes)

    def heard(self) -> str:
        return self.members[0].heard()

    def why_no_frame(self) -> str:
        return f"{self.members[0].why_no_frame()} Each device must be able to read a header alone."

    def misreading(self) -> str:
        return ""

    def stacking(self, is_repeated: bool = False) -> str:
        return ""

    def levels(self, recent: bool = False) -> dict[str, Any]:
        rows = [each.levels(recent) for each in self.members]
        names = rows[0] if all(rows) else ()
        return {name: [value for row in rows for value in row[name]] for name in names}

    def _name(self, number: int) -> str:
        return f"Device {number}"

    def _has_frames(self, number: int, counts: dict[str, Any]) -> bool:
        return bool(counts["state"] == "unmatched")

    def _ending(self, number: int) -> tuple[np.ndarray, int, int]:
        return np.zeros((self.members[number].antennas, 0), np.complex64), 0, number


class Radios(Several):
    """Each has a flowgraph of its own, so that one which fails or hangs stops no other."""

    is_live = True

    def _pieces(self, guard: Guard) -> Pieces:
        with contextlib.ExitStack() as stack:
            # Their logs are nested, so they all close at the end, the last first.
            streams = {
                number: each.listening(guard, stack, pause=0)
                for number, each in enumerate(self.members)
                if isinstance(each, RadioSource)
            }
            while streams:
                is_idle = True
                for number, stream in list(streams.items()):
                    piece = next(stream, False)
                    if isinstance(piece, tuple):
                        is_idle = False
                        yield piece[0], piece[1], number
                    elif piece is False:
                        del streams[number]
                        self._note_fault(number, is_last=not streams)
                        yield self._ending(number)
                if is_idle:
                    time.sleep(_PAUSE_SECONDS)
                    yield None

    def _note_fault(self, number: int, is_last: bool) -> None:
        if fault := self.members[number].fault:
            self.fault = f"{self.fault} Device {number}: {fault}".strip()
            if not is_last:
                logging.getLogger("gnuradio.mlnc").warning(
                    "Device %d has stopped; the rest go on.", number
                )
