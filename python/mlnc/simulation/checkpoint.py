"""The counts so far, in a file, so that an interrupted campaign resumes."""

import json
import logging
import math
import time
from pathlib import Path

from .. import cache, checks
from ..files import AnyPath, check_outputs, read_json, write_text
from .counts import Counts

FORMAT = "gr-mlnc-checkpoint"
VERSION = 1

_MAX_BYTES = 64 << 20
_SECONDS_BETWEEN = 2.0

_log = logging.getLogger("gnuradio.mlnc")


class Checkpoint:
    """Pieces done and their counts, by each point's key.

    With no `path`, the file lies in the cache under the campaign's `name`, and goes at the end.
    """

    def __init__(self, path: AnyPath | None, name: str) -> None:
        self._is_own = path is None
        self._path = cache.folder() / f"campaign-{name}.json" if path is None else Path(path)
        self._saved = time.monotonic()
        self.points: dict[str, tuple[int, Counts]] = {}
        check_outputs([] if self._is_own else [self._path])
        try:
            if self._path.exists():
                self._load()
        except (ValueError, OSError) as error:
            if not self._is_own:
                raise
            _log.warning("%s, so the campaign starts again", error)

    def save_if_due(self) -> None:
        if time.monotonic() - self._saved > _SECONDS_BETWEEN:
            self.save()

    def save(self) -> None:
        points = {
            key: {"pieces": done} | counts._asdict() for key, (done, counts) in self.points.items()
        }
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            write_text(
                self._path, json.dumps({"format": FORMAT, "version": VERSION, "points": points})
            )
            self._saved = time.monotonic()
        except OSError as error:
            _log.warning("cannot keep a checkpoint (%s), so this campaign cannot resume", error)
            self._saved = math.inf

    def finish(self) -> None:
        if not self._is_own:
            self.save()
        elif self._path.is_file():
            self._path.unlink(missing_ok=True)

    def _load(self) -> None:
        document = read_json(self._path, _MAX_BYTES)
        try:
            if document["format"] != FORMAT:
                raise KeyError
            if checks.integer("version", document["version"], 1, 2**31) <= VERSION:
                self.points = {key: _point(entry) for key, entry in document["points"].items()}
                return
        except (KeyError, TypeError, AttributeError, ValueError):
            raise ValueError(
                f"{self._path} is not a checkpoint, or its counts are damaged; name a new file"
            ) from None
        raise ValueError(f"{self._path} is from a newer release; upgrade gr-mlnc")


def _point(entry: dict[str, object]) -> tuple[int, Counts]:
    names = "pieces", *Counts._fields
    done, *counts = (checks.integer(name, entry[name], 0, 2**200) for name in names)
    return done, Counts(*counts)
