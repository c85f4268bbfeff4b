"""Writing a recording as a stream. Its files appear, whole, when it is closed."""

import contextlib
import datetime
import hashlib
import json
import tarfile
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from .. import __version__, checks
from ..files import AnyPath, atomic_writer, data_output, write_text
from .formats import SampleFormat
from .settings import EXTENSION, Settings
from .sigmf_files import ARCHIVE, ARCHIVES, COLLECTION, DATA, META, library

_NPY_HEADER_BYTES = 128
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
        if path.suffix in (META, DATA, COLLECTION, ARCHIVE):
            library()
        return cls(path, checks.antennas(antennas), chosen, **described)

    @property
    def files(self) -> list[Path]:
        if self.path.suffix not in (META, DATA, COLLECTION):
            return [self.path]
        pair = [self.path.with_suffix(DATA), self.path.with_suffix(META)]
        return pair + [self.path] * (self.path.suffix == COLLECTION)


class Writer:
    """Takes samples and notes on them. `writing` makes one."""

    def __init__(self, plan: Plan, stream: IO[bytes], annotations: IO[str] | None) -> None:
        self._plan, self._stream, self._annotations = plan, stream, annotations
        self._digest = hashlib.sha512()
        self._captures: list[dict[str, Any]] = []
        self._lost = self._last_annotated = 0
        self.length, self.sample_rate = 0, plan.sample_rate
        self.begin_capture(0, plan.frequency)

    def write(self, samples: np.ndarray) -> None:
        """Append (antennas, n)."""
        raw = self._plan.sample_format.encode(samples.T)
        self._stream.write(raw)
        self.length += samples.shape[1]
        if self._annotations:
            self._digest.update(raw)

    def begin_capture(self, lost: int, frequency: float | None = None, live: bool = False) -> None:
        """Note that samples were lost here, or that the radio was retuned."""
        self._lost += lost and max(lost, 1)
        last = self._captures[-1] if self._captures else {}
        if last.get("core:sample_start") == self.length:
            self._captures.pop()
        capture = {"core:sample_start": self.length, "core:global_index": self.length + self._lost}
        notes: dict[str, Any] = {"core:frequency": frequency or last.get("core:frequency")}
        if live:
            now = datetime.datetime.now(datetime.timezone.utc)
            notes["core:datetime"] = now.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        self._captures.append(capture | {name: note for name, note in notes.items() if note})

    def annotate(self, start: float, duration: float, **notes: Any) -> None:
        """Mark a frame, whose first and last symbols are centred at these samples."""
        if self._annotations is None:
            return
        self._last_annotated = max(self._last_annotated, round(start))
        entry = {
            "core:sample_start": self._last_annotated,
            "core:sample_count": round(duration),
            "core:label": f"mlnc {notes['sequence']} {notes['outcome']}",
        }
        entry |= {f"mlnc:{name}": note for name, note in notes.items()}
        self._annotations.write(json.dumps(entry) + "\n")

    def write_metadata(self, stream: IO[bytes]) -> None:
        plan = self._plan
        fields = {
            "core:datatype": plan.sample_format.name,
            "core:num_channels": plan.antennas,
            "core:recorder": f"gr-mlnc {__version__}",
            "core:sha512": self._digest.hexdigest(),
            "core:extensions": [EXTENSION],
        }
        fields |= {"core:sample_rate": self.sample_rate} if self.sample_rate else {}
        fields |= plan.settings.as_fields(self.sample_rate) if plan.settings else {}
        recording = library().SigMFFile(
            {"global": fields, "captures": self._captures, "annotations": []}
        )
        recording.validate()
        # The annotations are streamed into the place that the library left for them.
        before, _, after = recording.dumps().rpartition("[]")
        stream.write(f"{before}[".encode())
        assert self._annotations
        self._annotations.seek(0)
        separator = "\n"
        for line in self._annotations:
            entry = json.loads(line)
            # A frame may claim more samples than came.
            room = self.length - entry["core:sample_start"]
            entry["core:sample_count"] = min(entry["core:sample_count"], room)
            if room > 0:
                stream.write(f"{separator}        {json.dumps(entry)}".encode())
                separator = ",\n"
        stream.write(f"\n    ]{after}\n".encode())


@contextlib.contextmanager
def writing(plan: Plan) -> Iterator[Writer]:
    path = plan.path
    if path.suffix == ARCHIVE:
        with (
            atomic_writer(path) as stream,
            tempfile.TemporaryDirectory(dir=path.resolve().parent, prefix=".mlnc-") as folder,
        ):
            with writing(replace(plan, path=Path(folder, path.name).with_suffix(META))) as writer:
                yield writer
            with tarfile.open(fileobj=stream, mode="w|", format=tarfile.PAX_FORMAT) as archive:
                archive.add(folder, path.stem, filter=_anonymous)
    elif len(plan.files) > 1:
        data, meta = plan.files[:2]
        with (
            atomic_writer(meta) as meta_stream,
            atomic_writer(data) as stream,
            tempfile.TemporaryFile("w+", dir=meta.resolve().parent) as annotations,
        ):
            yield (writer := Writer(plan, stream, annotations))
            writer.write_metadata(meta_stream)
        if path.suffix == COLLECTION:
            collection = library().SigMFCollection(
                [meta.name], base_path=meta.parent, skip_checksums=True
            )
            write_text(path, collection.dumps() + "\n")
    else:
        with data_output(path) as stream:
            stream.write(bytes(_NPY_HEADER_BYTES * (path.suffix == ".npy")))
            yield (writer := Writer(plan, stream, None))
            if path.suffix == ".npy":
                stream.seek(0)
                stream.write(_npy_header(plan, writer.length))


def _anonymous(member: tarfile.TarInfo) -> tarfile.TarInfo:
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    member.mode = 0o755 if member.isdir() else 0o644
    return member


def _npy_header(plan: Plan, length: int) -> bytes:
    """Interleaved samples are (antennas, samples) in Fortran's order."""
    order = ">" if plan.sample_format.name.endswith("be") else "<"
    shape = (length,) if plan.antennas == 1 else (plan.antennas, length)
    fields = {"descr": f"{order}c{plan.sample_format.size}", "fortran_order": True, "shape": shape}
    text = repr(fields).ljust(_NPY_HEADER_BYTES - 11) + "\n"
    return np.lib.format.magic(1, 0) + len(text).to_bytes(2, "little") + text.encode()
