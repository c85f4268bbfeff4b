"""The files that receiving writes."""

import contextlib
import errno
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..files import data_output, is_output_stream
from ..recordings.settings import Settings
from ..recordings.sigmf_metadata import Metadata
from ..recordings.writer import Plan
from .delivery import Delivery
from .sources import Source


def record_files(path: Path | None, sample_format: str | None) -> list[Path]:
    """What --record will write, to check before a radio is opened."""
    return Plan.checked(path, 1, sample_format).files if path else []


def record_plan(
    path: Path | None, sample_format: str | None, source: Source, settings: Settings
) -> Plan | None:
    if path is None:
        return None
    return Plan.checked(
        path,
        source.antennas,
        sample_format,
        settings=settings,
        sample_rate=source.rate,
        frequency=source.frequency,
        description=_description(source),
    )


def _description(source: Source) -> Metadata | None:
    """The recording's metadata, with --freq in place of the frequency that it starts at."""
    if not source.recording:
        return None
    description, stated = source.recording.description, source.recording.frequency
    for capture in description.captures:
        if stated is not None and capture.get("core:frequency") == stated:
            capture["core:frequency"] = source.frequency
    return description


@contextlib.contextmanager
def delivering(output: Path | None) -> Iterator[Delivery]:
    """A delivery into `output`, which keeps what has come even if receiving fails."""
    is_pipe = output is not None and is_output_stream(output)
    folder = output.resolve().parent if output and not is_pipe else None
    failure: Exception | None = None
    with _full_disk_named(output), data_output(output, keep_if_empty=True) as stream:
        delivery = Delivery(stream, folder, is_pipe)
        try:
            yield delivery
        except (OSError, ValueError) as error:
            failure = error
        delivery.finish()
        if failure and not delivery.written:
            raise failure
    if failure:
        with _full_disk_named(output):
            raise failure
    if delivery.is_whole and not delivery.written:
        # The file that was sent is empty.
        with data_output(output):
            pass


@contextlib.contextmanager
def _full_disk_named(output: Path | None) -> Iterator[None]:
    """The parts wait in files that have no names."""
    try:
        yield
    except OSError as error:
        if output and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            error.filename = error.filename or str(output)
        raise


def write_stats(path: Path | None, stats: dict[str, Any]) -> None:
    if path:
        with data_output(path) as stream:
            stream.write(json.dumps(stats, indent=2).encode() + b"\n")
