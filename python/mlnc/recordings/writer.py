"""Writing a recording as a stream: as a capture that survives anything, or all at once."""

import contextlib
import hashlib
import itertools
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..files import AnyPath, is_output_stream, replace_file
from . import sinks
from .formats import SampleFormat
from .notes import Notes
from .settings import Settings
from .sigmf_metadata import (
    ARCHIVE,
    ARCHIVES,
    COLLECTION,
    DATA,
    MAX_KEPT_ANNOTATIONS,
    META,
    Metadata,
)
from .tracks import warn

_SINKS: dict[str, type[sinks.RawSink]] = {
    **dict.fromkeys((META, DATA, COLLECTION), sinks.PairSink),
    ARCHIVE: sinks.ArchiveSink,
    ".npy": sinks.NpySink,
}
# Changed metadata is stored again at once, unless that would take over this share of the time.
_DESCRIBING_SHARE = 0.02
# Under a peak of this many steps, a signal 6 dB below its peak is within 26 dB of the rounding.
_FEWEST_STEPS = 16
# Raw samples under these names would mislead whatever opens them.
_OTHER_FORMATS = (".wav", ".mat", ".h5", ".hdf5", ".npz", ".csv", ".txt", ".json", ".gz", ".zip")


@dataclass(frozen=True)
class Plan:
    """What to write. The name's suffix picks SigMF, .npy or a raw file; "-" is standard output."""

    path: Path
    antennas: int
    sample_format: SampleFormat
    settings: Settings | None = None
    sample_rate: float | None = None
    frequency: float | None = None
    # The metadata of the recording that is being copied.
    description: Metadata | None = None

    @classmethod
    def checked(
        cls, path: AnyPath, antennas: int, sample_format: str | None = None, **described: Any
    ) -> "Plan":
        path = Path(path).expanduser()
        chosen = SampleFormat(sample_format) if sample_format else SampleFormat.of_file(path)
        if path.suffix == ".npy" and not chosen.is_float:
            raise ValueError(f"a .npy file holds cf32 or cf64, not {chosen.name}")
        if path.name.endswith(ARCHIVES[1:]):
            raise ValueError(f"cannot write {path}: write a .sigmf archive, then compress it")
        if path.suffix.lower() in _OTHER_FORMATS:
            raise ValueError(f"cannot write {path.suffix} files; use .sigmf-meta, .npy or .cf32")
        if chosen.name.startswith(("ci12", "ci24")):
            raise ValueError(
                "12- and 24-bit samples can be read, and not written; use ci16 or ci32"
            )
        return cls(path, checks.antennas(antennas), chosen, **described)

    @property
    def files(self) -> list[Path]:
        if self.path.suffix not in (META, DATA, COLLECTION):
            return [self.path]
        pair = [self.path.with_suffix(DATA), self.path.with_suffix(META)]
        return pair + [self.path] * (self.path.suffix == COLLECTION)


def files_of(path: AnyPath | None, sample_format: str | None = None) -> list[Path]:
    """What a recording of this name will write, to check before any long work."""
    return Plan.checked(path, 1, sample_format).files if path else []


class Writer:
    """Takes samples and notes on them. `capturing` and `writing` make one.

    The files are made when the first samples come, and open from then on, whatever happens. Older
    files of the same names wait as NAME.previous until the new ones are complete.

    Attributes:
        length: samples written on each antenna.
        clipped: samples that were past the full scale of a whole-number format.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan, self._notes = plan, Notes(plan.description or Metadata())
        self._is_sigmf = plan.path.suffix.startswith(ARCHIVE)
        self._sink: sinks.RawSink | None = None
        self._set_aside: list[Path] = []
        self._digest, self._digested = hashlib.sha512(), 0
        self._sample_rate = plan.sample_rate
        self._is_described, self._next_description = False, 0.0
        self.length = self.clipped = 0
        self._peak, self._is_rounded = 0.0, False
        self.begin_capture(0, plan.frequency)
        if plan.description and plan.description.has_more_annotations and self._is_sigmf:
            warn(f"only the source's first {MAX_KEPT_ANNOTATIONS:,} annotations are copied")

    @property
    def sample_rate(self) -> float | None:
        return self._sample_rate

    @sample_rate.setter
    def sample_rate(self, rate: float | None) -> None:
        self._is_described &= rate == self._sample_rate
        self._sample_rate = rate

    def write(self, samples: np.ndarray) -> None:
        """Append (antennas, n)."""
        if not samples.size:
            return
        sink, sample_format = self._opened(), self._plan.sample_format
        self._watch_for_clipping(samples)
        self._watch_for_rounding(samples)
        raw, before = sample_format.encode(samples.T), sink.size
        try:
            sink.append(raw)
        finally:
            self.length = sink.size // (self._plan.antennas * sample_format.size)
            if self._is_sigmf and sink.size >= before:
                self._digest.update(memoryview(raw)[: sink.size - before])
                self._digested += sink.size - before

    def begin_capture(self, lost: int, frequency: float | None = None, live: bool = False) -> None:
        """Note that samples were lost here, or that the radio was retuned."""
        self._notes.begin_capture(self.length, lost, frequency, live)
        self._is_described = False

    def annotate(self, start: float, duration: float, **notes: Any) -> None:
        """Mark a frame, whose first and last symbols are centred at these samples."""
        if self._is_sigmf:
            self._notes.annotate(start, duration, notes)

    def complete(self, is_whole: bool = True) -> None:
        """Store the checksum and the annotations. More samples may still follow."""
        if self._sink is None and (not is_whole or any(f.is_file() for f in self._plan.files)):
            return
        sink, fields = self._sink or self._opened(), self._fields()
        if self._digested == sink.size:
            fields["core:sha512"] = self._digest.hexdigest()
        self._is_described, self._next_description = False, 0.0
        try:
            sink.complete(self._notes.as_json(fields, self.length))
        except OSError:
            with contextlib.suppress(OSError):
                sink.describe(b"".join(self._notes.as_json(self._fields())))
            raise
        if self.clipped:
            warn(
                f"{self.clipped:,} samples were clipped in {self._plan.path.name}; the largest "
                f"was {self._peak:.3g} times full scale"
            )
        if self._is_rounded and self._is_faint:
            warn(
                f"{self._plan.path.name} is spoilt by rounding: its largest sample is "
                f"{self._peak / self._plan.sample_format.step:.2g} steps of "
                f"{self._plan.sample_format.name}; write it as cf32, or raise the level"
            )
        while is_whole and self._set_aside:
            self._set_aside.pop().unlink(missing_ok=True)

    def abandon(self) -> None:
        """After a failure: keep what there is, and say so."""
        with contextlib.suppress(OSError):
            self.complete(is_whole=False)
        if self.length and not is_output_stream(self._plan.path):
            older = f"; the older one is {self._set_aside[-1].name}" if self._set_aside else ""
            warn(f"{self._plan.path} keeps its first {self.length:,} samples{older}")

    def close(self) -> None:
        self._notes.close()
        if self._sink:
            self._sink.close()

    def _opened(self) -> sinks.RawSink:
        plan = self._plan
        if self._sink is None:
            self._set_aside = _set_aside(plan.files)
            kind = _SINKS.get(plan.path.suffix, sinks.RawSink)
            self._sink = kind(plan.path, plan.antennas, plan.sample_format)
        if not self._is_described and (start := time.monotonic()) >= self._next_description:
            self._sink.describe(b"".join(self._notes.as_json(self._fields())))
            self._is_described = True
            self._next_description = start + (time.monotonic() - start) / _DESCRIBING_SHARE
        return self._sink

    def _fields(self) -> dict[str, Any]:
        plan, rate = self._plan, self._sample_rate
        fields = {"core:datatype": plan.sample_format.name, "core:num_channels": plan.antennas}
        return {
            **fields,
            **({"core:sample_rate": rate} if rate else {}),
            **(plan.settings.as_fields(rate) if plan.settings and self._is_sigmf else {}),
        }

    @property
    def _is_faint(self) -> bool:
        return self._peak < _FEWEST_STEPS * self._plan.sample_format.step

    def _watch_for_rounding(self, samples: np.ndarray) -> None:
        """Faint samples lose nothing if they were whole numbers before, as a radio's are."""
        if self._is_faint:
            parts, step = np.nan_to_num([samples.real, samples.imag]), self._plan.sample_format.step
            self._peak = max(self._peak, float(np.abs(parts).max()))
            if self._is_faint and not self._is_rounded:
                steps = parts / step
                self._is_rounded = bool(np.any(np.abs(steps - steps.round()) > np.abs(steps) / 100))

    def _watch_for_clipping(self, samples: np.ndarray) -> None:
        if not (clipped := self._plan.sample_format.count_clipped(samples)):
            return
        if not self.clipped:
            warn(
                f"{self._plan.path.name} clips: {self._plan.sample_format.name} holds I and Q up "
                "to 1; record as cf32, or lower the level"
            )
        self.clipped += clipped
        self._peak = max(self._peak, np.nanmax(np.abs([samples.real, samples.imag])))


@contextlib.contextmanager
def capturing(plan: Plan) -> Iterator[Writer]:
    """For samples that cannot be had again: whatever was written stays, and opens."""
    with contextlib.closing(Writer(plan)) as writer:
        try:
            yield writer
        except BaseException:
            writer.abandon()
            raise
        writer.complete()


@contextlib.contextmanager
def writing(plan: Plan) -> Iterator[Writer]:
    """For samples that can be made again: the files change only if all goes well."""
    with contextlib.ExitStack() as stack:
        scratch = plan
        if not is_output_stream(plan.path):
            parent = plan.path.resolve().parent
            folder = stack.enter_context(tempfile.TemporaryDirectory(dir=parent, prefix=".mlnc-"))
            scratch = replace(plan, path=Path(folder, plan.path.name))
        writer = stack.enter_context(contextlib.closing(Writer(scratch)))
        yield writer
        writer.complete()
        if scratch is not plan:
            for target, new in zip(plan.files, scratch.files, strict=True):
                replace_file(target.resolve(), new)


def _set_aside(files: list[Path]) -> list[Path]:
    """Rename those that exist, all to one stem that nothing else has."""
    old = [file.resolve() for file in files if not is_output_stream(file) and file.exists()]
    for number in itertools.chain([""], itertools.count(2)):
        names = [file.with_name(f"{file.stem}.previous{number}{file.suffix}") for file in old]
        if not any(name.exists() for name in names):
            break
    return [file.rename(name) for file, name in zip(old, names, strict=True)]
