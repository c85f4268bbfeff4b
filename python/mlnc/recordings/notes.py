"""The SigMF metadata of a recording that is being written."""

import bisect
import datetime
import heapq
import json
import tempfile
from collections.abc import Iterator
from typing import Any

from .. import __version__
from .settings import EXTENSION
from .sigmf_metadata import COUNT, GLOBAL_INDEX, START, VERSION, Metadata, count, finite

# These describe the source's files, and would be false of a copy.
_NOT_COPIED = (
    *("core:dataset", "core:trailing_bytes", "core:header_bytes", "core:offset", "core:sha512"),
    *("core:metadata_only", "core:collection", "core:extensions", "core:frequency", "mlnc:"),
)
_ANNOTATION_BYTES_IN_MEMORY = 1 << 22

Entry = dict[str, Any]


class Notes:
    """Captures and annotations, added to those of the recording that is being copied, if any."""

    def __init__(self, source: Metadata) -> None:
        self._source = source
        self._captures: list[Entry] = []
        self._annotations = tempfile.SpooledTemporaryFile(_ANNOTATION_BYTES_IN_MEMORY, "w+")  # noqa: SIM115
        first = source.captures[0] if source.captures else {}
        self._lag = count(first, GLOBAL_INDEX) - first[START] if GLOBAL_INDEX in first else 0
        self._last_annotated = 0

    def begin_capture(self, place: int, lost: int, frequency: float | None, live: bool) -> None:
        # A time stamp that fell still marks a gap.
        self._lag += lost and max(lost, 1)
        last = self._captures[-1] if self._captures else {}
        if last.get(START) == place:
            self._captures.pop()
        capture: Entry = {START: place, GLOBAL_INDEX: place + max(self._lag, 0)}
        if frequency := frequency or last.get("core:frequency"):
            capture["core:frequency"] = frequency
        if live:
            now = datetime.datetime.now(datetime.timezone.utc)
            capture["core:datetime"] = now.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        self._captures.append(capture)

    def annotate(self, start: float, duration: float, notes: Entry) -> None:
        self._last_annotated = max(self._last_annotated, round(start))
        label = f"mlnc {notes['sequence']} {notes['outcome']}"
        entry = {START: self._last_annotated, COUNT: round(duration), "core:label": label}
        entry |= {f"mlnc:{name}": note for name, note in notes.items()}
        self._annotations.write(json.dumps(finite(entry)) + "\n")

    def as_json(self, fields: Entry, length: int | None = None) -> Iterator[bytes]:
        """The metadata file, in pieces. It has annotations only if the `length` is final."""
        fields = _copied(self._source.fields) | fields
        fields |= {"core:version": VERSION, "core:recorder": f"gr-mlnc {__version__}"}
        fields["core:extensions"] = [*self._source_extensions(), EXTENSION]
        head = {"global": fields, "captures": self._merged_captures(length), "annotations": []}
        before, _, after = json.dumps(finite(head), indent=4).rpartition("[]")
        yield f"{before}[".encode()
        separator = "\n"
        for entry in self._merged_annotations(length) if length else ():
            yield f"{separator}        {json.dumps(entry)}".encode()
            separator = ",\n"
        yield f"\n    ]{after}\n".encode()

    def close(self) -> None:
        self._annotations.close()

    def _source_extensions(self) -> list[Entry]:
        listed = self._source.fields.get("core:extensions")
        entries = listed if isinstance(listed, list) else []
        return [each for each in entries if isinstance(each, dict) and each.get("name") != "mlnc"]

    def _merged_captures(self, length: int | None) -> list[Entry]:
        """The source's fields, such as its retunings and times, at our places in the stream."""
        merged = {capture[START]: capture for capture in self._captures}
        starts = list(merged)
        for theirs in self._source.captures:
            place = theirs[START]
            if 0 <= place < (length or float("inf")):
                ours = self._captures[bisect.bisect(starts, place) - 1]
                index = ours[GLOBAL_INDEX] + place - ours[START]
                kept = {key: value for key, value in theirs.items() if key != "core:header_bytes"}
                merged[place] = merged.get(place, {}) | kept | {GLOBAL_INDEX: index}
        return [merged[place] for place in sorted(merged)]

    def _merged_annotations(self, length: int) -> Iterator[Entry]:
        theirs = sorted(finite(self._source.annotations), key=lambda entry: entry[START])
        self._annotations.seek(0)
        try:
            ours = map(json.loads, iter(self._annotations.readline, ""))
            for entry in heapq.merge(theirs, ours, key=lambda entry: entry[START]):
                if COUNT in entry:
                    # A frame may claim more samples than came.
                    entry[COUNT] = min(entry[COUNT], length - entry[START])
                if 0 <= entry[START] < length:
                    yield entry
        finally:
            self._annotations.seek(0, 2)


def _copied(fields: Entry) -> Entry:
    return {name: value for name, value in fields.items() if not name.startswith(_NOT_COPIED)}
