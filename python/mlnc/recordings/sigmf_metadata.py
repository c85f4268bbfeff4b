"""SigMF metadata as tools write it: read wherever its meaning is clear."""

import contextlib
import math
from dataclasses import dataclass, field
from typing import IO, Any

from .. import checks
from . import json_stream

META, DATA, COLLECTION, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf-collection", ".sigmf"
ARCHIVES = (ARCHIVE, ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
VERSION = "1.2.0"
# Three million of our annotations, which are not held in memory.
MAX_METADATA_BYTES = 1 << 30
# Room for the largest constellation in the global object.
MAX_GLOBAL_BYTES = 128 << 20
MAX_CAPTURES = 1_000_000
MAX_KEPT_ANNOTATIONS = 100_000

START, COUNT, GLOBAL_INDEX = "core:sample_start", "core:sample_count", "core:global_index"
_NUMBERS = {
    *(START, COUNT, GLOBAL_INDEX, "core:sample_rate", "core:frequency", "core:num_channels"),
    *("core:offset", "core:header_bytes", "core:trailing_bytes"),
}
_CORE = _NUMBERS | {"core:datatype", "core:dataset", "core:sha512", "core:datetime"}
_NUMBERS |= {"mlnc:version", "mlnc:sps", "mlnc:symbol_rate", "mlnc:offset"}


@dataclass
class Metadata:
    """The three sections of a metadata file.

    Attributes:
        annotations: the first of those that others wrote. Ours are made again by decoding.
        reach: the sample at which the last annotation ends.
    """

    fields: dict[str, Any] = field(default_factory=dict)
    captures: list[dict[str, Any]] = field(default_factory=list)
    annotations: list[dict[str, Any]] = field(default_factory=list)
    reach: int = 0
    has_more_annotations: bool = False

    @classmethod
    def read(cls, stream: IO[bytes], name: str) -> "Metadata":
        metadata = cls()
        for key, entry in json_stream.entries(stream, name, MAX_GLOBAL_BYTES):
            section = key.lower().removesuffix("s")
            if section == "global":
                metadata.fields |= _tidied(entry)
            elif section == "capture" and entry:
                metadata.captures.append(_tidied(entry))
                if len(metadata.captures) > MAX_CAPTURES:
                    raise ValueError(f"it has over {MAX_CAPTURES:,} captures, the limit; split it")
            elif section == "annotation" and isinstance(entry, dict):
                metadata._note(entry)
        metadata.captures.sort(key=lambda capture: count(capture, START))
        return metadata

    def first(self, name: str) -> Any:
        """A field of the first capture, or else a global one: writers mix the two up."""
        return next(
            (part[name] for part in (*self.captures[:1], self.fields) if name in part), None
        )

    def _note(self, entry: dict[str, Any]) -> None:
        if not (isinstance(entry.get(START), int) and isinstance(entry.get(COUNT, 0), int)):
            entry = _tidied(entry)
            entry |= {k: int(entry[k]) for k in (START, COUNT) if isinstance(entry.get(k), float)}
        start, length = entry.get(START), entry.get(COUNT, 0)
        if not (isinstance(start, int) and isinstance(length, int)):
            return
        self.reach = max(self.reach, start + length)
        if "mlnc:outcome" not in entry:
            self.has_more_annotations = len(self.annotations) == MAX_KEPT_ANNOTATIONS
            self.annotations += [] if self.has_more_annotations else [entry]


def count(fields: dict[str, Any], name: str) -> int:
    return checks.integer(name, fields.get(name) or 0, 0, 2**63)


def finite(value: Any) -> Any:
    """A copy without NaN and infinity, which JSON does not have."""
    if isinstance(value, dict):
        return {key: each for key, item in value.items() if (each := finite(item)) is not None}
    if isinstance(value, list):
        return [finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _tidied(entry: dict[str, Any]) -> dict[str, Any]:
    """Core fields under their own names, numbers for numerals, and no nulls."""
    tidy = {}
    for key, value in entry.items():
        core = "core:" + key.strip().lower().removeprefix("core:")
        name = core if core in _CORE and (core == key or core not in entry) else key
        if name in _NUMBERS and isinstance(value, str):
            with contextlib.suppress(ValueError):
                value = int(value) if value.strip().isdecimal() else float(value)
        if value not in (None, "") and (name not in _NUMBERS or finite(value) is not None):
            tidy[name] = value
    return tidy
