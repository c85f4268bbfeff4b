"""Where received samples come from: a recording, or a radio."""

import contextlib
import math
import tempfile
import time
from collections.abc import Callable, Generator, Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..files import AnyPath
from ..interruption import Guard
from ..recordings import diagnosis, survey
from ..recordings.reader import Recording
from ..recordings.retuning import Retuning
from ..recordings.settings import Settings
from ..recordings.sigmf_metadata import Metadata
from ..recordings.writer import Plan
from .levels import Levels

if TYPE_CHECKING:
    from .devices import Device

# Samples (antennas, n) and the number lost before them. Then, if they are one device's alone, its
# number; with no samples, that device has ended.
Pieces = Generator[tuple[np.ndarray, int] | tuple[np.ndarray, int, int] | None, None, None]

# How long a device's receiver listens on after its own transmitter has finished.
_ECHO_SECONDS = 1.0
_HELD_SECONDS = 0.01
_SURVEYED_SAMPLES = 1 << 18


class Source:
    """Samples, and what is known of them.

    Attributes:
        offset: where the signal is, in symbol rates from the centre.
        frequency: of the centre, in hertz.
        fault: why a radio stopped by itself, or "".
        is_held: given the samples so far, whether the next must wait.
    """

    recording: Recording | None = None
    fault, is_live, offset = "", False, 0.0

    def __init__(
        self, antennas: int, sps: float, rate: float | None, frequency: float | None
    ) -> None:
        self.antennas, self.sps, self.rate, self.frequency = antennas, sps, rate, frequency
        self._samples, self._started = 0, time.monotonic()
        self.is_held: Callable[[int], bool] = lambda _: False

    def pieces(self, guard: Guard) -> Pieces:
        """None comes while a radio gives no samples."""
        self._started = time.monotonic()
        with contextlib.closing(self._pieces(guard)) as pieces:
            for piece in pieces:
                while piece and self.is_held(self._samples) and not guard.interrupted:
                    time.sleep(_HELD_SECONDS)
                    yield None
                self._samples += piece[0].size // self.antennas if piece else 0
                yield piece

    @property
    def speed(self) -> float | None:
        """Samples handed over per second of the clock."""
        return self.rate if self.is_live else self._samples / (time.monotonic() - self._started)

    def _pieces(self, guard: Guard) -> Pieces:
        raise NotImplementedError

    def heard(self) -> str:
        """What the spectrum holds, if that is known."""
        return ""

    def why_no_frame(self) -> str:
        return "No frame was found."

    def layout(self) -> dict[str, Any]:
        """The arguments of a `Receiver` that say where the signal is."""
        return {"sps": self.sps, "offset": self.offset}

    def unjoined(self, devices: list[dict[str, Any]]) -> str:
        """From `Receiver.devices` at the end: the inputs that added nothing, and why."""
        return ""

    def steadied(self, samples: np.ndarray, device: int = 0) -> np.ndarray:
        """The next samples, with the signal where it was before any retuning."""
        return samples

    def misreading(self) -> str:
        """Advice, if the files seem to be in another sample format."""
        name = self.recording and survey.likely_format(self.recording)
        return f"The samples look like {name}; give `sample_format` {name}." if name else ""

    def stacking(self, is_repeated: bool = False) -> str:
        """Advice, if one raw file seems to hold several channels one after another.

        Args:
            is_repeated: the packets came again, so it may even if its parts are not coherent.
        """
        if count := self.recording and survey.stacked_antennas(self.recording):
            return f"The file seems to hold {count} channels in turn; give `antennas` {count}."
        if is_repeated and self.recording and len(self.recording.raw_tracks) == 1:
            return "If the file holds channels in turn, give `antennas` and `layout` sequential."
        return ""

    def levels(self, recent: bool = False) -> dict[str, Any]:
        """A radio's levels in the whole run, or since they were last asked for."""
        return {}

    def recording_plans(
        self, path: AnyPath | None, sample_format: str | None, settings: Settings
    ) -> list[Plan]:
        """For a copy of these samples: one for each device, or none with no path."""
        if path is None:
            return []
        described: dict[str, Any] = {"sample_rate": self.rate, "frequency": self.frequency}
        described["description"] = self._description()
        return [Plan.checked(path, self.antennas, sample_format, settings=settings, **described)]

    def _description(self) -> Metadata | None:
        """The recording's metadata, with our `frequency` in place of the one that it starts at."""
        if not self.recording:
            return None
        description, stated = self.recording.description, self.recording.frequency
        for capture in description.captures:
            if stated is not None and self.frequency and "core:frequency" in capture:
                capture["core:frequency"] += self.frequency - stated
        return description


class FileSource(Source):
    def __init__(
        self,
        recording: Recording,
        sps: float,
        offset: float,
        rate: float | None,
        frequency: float | None,
    ) -> None:
        super().__init__(recording.antennas, sps, rate, frequency or recording.frequency)
        self.offset = offset
        self.recording: Recording = recording
        self._retuning = Retuning(recording, rate, offset / sps)

    def steadied(self, samples: np.ndarray, device: int = 0) -> np.ndarray:
        return self._retuning.undo(samples)

    def recording_plans(
        self, path: AnyPath | None, sample_format: str | None, settings: Settings
    ) -> list[Plan]:
        settings = replace(settings, is_frequency_fixed=self._retuning.is_followed)
        return super().recording_plans(path, sample_format, settings)

    def _pieces(self, guard: Guard) -> Pieces:
        return guard.until_interrupted(self.recording.pieces())

    def heard(self) -> str:
        bands = survey.signals(self.recording)
        return diagnosis.described(bands, self.sps, self.rate, self.offset, "offset")

    def why_no_frame(self) -> str:
        if misread := self.misreading():
            return f"No frame was found. {misread}"
        held = f" The recording holds {self.heard()}." if self.recording.length else ""
        is_shared = self.antennas > 1 and [t.channels for t in self.recording.raw_tracks] == [
            self.antennas
        ]
        order = " If they lie one after another in the file, give `layout` sequential." * is_shared
        return (
            f"No frame was found at {self.sps:g} samples per symbol.{held} Check `sps`, the sample "
            f"format (`sample_format`), and the number of channels (`antennas`).{order}"
        )


class RadioSource(Source):
    """A device's samples. With `sink`, it sends `bursts` meanwhile."""

    is_live = True

    def __init__(
        self,
        device: "Device",
        seconds: float | None,
        sink: "Device | None" = None,
        bursts: Iterable[np.ndarray] = (),
    ) -> None:
        super().__init__(device.channels, device.sps, device.rate, device.centre)
        self.offset = device.shift * device.sps
        self._device, self._sink, self._bursts = device, sink, bursts
        self._seconds = math.inf if seconds is None else seconds
        self._levels, self._recent_levels = Levels(self.antennas), Levels(self.antennas)
        self._strongest, self._most_energy = np.zeros((self.antennas, 0), np.complex64), 0.0

    def _pieces(self, guard: Guard) -> Pieces:
        with contextlib.ExitStack() as stack:
            yield from self.listening(guard, stack)

    def listening(self, guard: Guard, stack: contextlib.ExitStack, **pacing: float) -> Pieces:
        """The radio streams until `stack` closes. `pacing` is for `Air.pieces`."""
        from .air import Air, RadioStopped

        samples_left = self._seconds * self._device.rate
        air = stack.enter_context(Air(self._device, self._sink, self._bursts))
        try:
            for piece in air.pieces(**pacing):
                if piece:
                    self._measure(piece[0])
                    samples_left -= piece[0].shape[1] + max(piece[1], 0)
                yield piece
                is_over = air.seconds_since_sent > _ECHO_SECONDS and air.is_up_to_date
                if guard.interrupted or samples_left <= 0 or is_over:
                    return
        except RadioStopped as error:
            self.fault = str(error)

    def heard(self) -> str:
        return diagnosis.described(self._signals(), self.sps, self.rate, 0, "freq")

    def why_no_frame(self) -> str:
        return (
            f"No frame was found. The radio heard {self.heard()}. Check that the transmitter is "
            "on, and `freq`, `rate`, `gain` and the antenna `port`."
        )

    def _signals(self) -> list[survey.Band]:
        if not self._strongest.size:
            return []
        with tempfile.TemporaryDirectory(prefix="mlnc-") as folder:
            np.save(path := Path(folder, "strongest.npy"), self._strongest)
            bands = survey.signals(Recording(path))
        return [band._replace(centre=band.centre - self._device.shift) for band in bands]

    def levels(self, recent: bool = False) -> dict[str, Any]:
        if not recent:
            return self._levels.stats()
        stats, self._recent_levels = self._recent_levels.stats(), Levels(self.antennas)
        return stats

    def _measure(self, samples: np.ndarray) -> None:
        self._levels.add(samples)
        self._recent_levels.add(samples)
        energy = float(np.vdot(samples[0], samples[0]).real)
        # What was heard long ago fades, by half in each second.
        self._most_energy *= 0.5 ** (samples.shape[1] / self._device.rate)
        if energy > self._most_energy:
            self._strongest, self._most_energy = samples[:, :_SURVEYED_SAMPLES].copy(), energy
