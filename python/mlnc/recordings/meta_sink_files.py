"""The files of GNU Radio's File Meta Sink, with their headers inline or detached.

A header is a serialised PMT dict, in which a key's value follows one byte for its type.
"""

import math
import struct
from pathlib import Path
from typing import Any

from .. import checks
from .formats import SampleFormat
from .tracks import Run, Track, opener, warn

HEADER_BYTES = 149
_MOST_EXTRA_BYTES = 4096
# GNU Radio's numbers for byte, short, int, float and double.
_TYPES = {0: "i8", 1: "i16", 2: "i32", 5: "f32", 6: "f64"}
# A radio rounds its time stamps to its clock's ticks.
_SLACK_SAMPLES = 1.5


def files_of(path: Path, start: bytes) -> tuple[Path, Path] | None:
    """The file of headers and the file of samples, if `path`, which begins so, is either."""
    if _is_header(start):
        return path, path.with_suffix("") if path.suffix == ".hdr" else path
    if (headers := path.with_name(path.name + ".hdr")).is_file():
        with headers.open("rb") as stream:
            if _is_header(stream.read(HEADER_BYTES)):
                return headers, path
    return None


def track_of(headers: Path, data: Path, sample_format: SampleFormat | None) -> Track:
    if not data.is_file():
        raise ValueError(f"it is a detached header, and its file of samples {data.name} is missing")
    segments, is_cut = _segments(headers, data)
    last = segments[-1][0]
    # A serialised `true` is the byte 0.
    is_complex = last.partition(b"cplx")[2].startswith(b"\0")
    part = _TYPES.get(_field(last, b"type", ">i")[0], "?")
    sample_format = sample_format or SampleFormat(("c" if is_complex else "r") + part)
    channels = max(1, _field(last, b"size", ">i")[0] // sample_format.size)
    rate = checks.sample_rate(_field(last, b"rx_rate", ">d")[0])
    runs = [run for _, run in segments]
    track = Track(str(data), opener(data), sample_format, channels, runs, rate, is_cut=is_cut)
    track.files = [data, headers]
    # Byte 4 marks a double.
    if b"rx_freq\x04" in last:
        track.frequency = _field(last, b"rx_freq", ">d")[0]
    _follow_stamps(track, rate, _steps(segments, track.item_size))
    return track


def _steps(segments: list[tuple[bytes, Run]], item_size: int) -> list[tuple[int, float]]:
    """The samples and the seconds from each header to the next."""
    times = [_field(header, b"rx_time", ">5xQxd") for header, _ in segments]
    return [
        ((run.size or 0) // item_size, later[0] - earlier[0] + (later[1] - earlier[1]))
        for (_, run), earlier, later in zip(segments, times, times[1:], strict=False)
    ]


def _follow_stamps(track: Track, rate: float, steps: list[tuple[int, float]]) -> None:
    """Find the overflows. Only some stamps are a radio's, and the sink makes up the others."""
    rates = [count / seconds for count, seconds in steps if count and seconds > 0]
    is_steady = len(rates) > 1 and math.isclose(min(rates), max(rates), rel_tol=1e-7)
    # With no rx_rate tag, the sink applies its relative rate to the stamps, and not to the header.
    if is_steady and not math.isclose(rates[0], rate, rel_tol=1e-6):
        warn(
            f"the header of {track.name} says {rate:.9g} samples a second, and its time stamps "
            f"{rates[0]:.9g}, which is used; a File Meta Sink with a relative rate writes that"
        )
        rate = track.sample_rate = checks.sample_rate(float(f"{rates[0]:.9g}"))
    position = uncounted = 0
    for count, seconds in steps:
        position += count
        # Any other tag starts a header too, and the sink's time then falls behind.
        if not seconds:
            uncounted += count
        elif abs(lost := seconds * rate - count) > _SLACK_SAMPLES:
            if position and _SLACK_SAMPLES < abs(lost - uncounted) < 2**62:
                track.gaps[position] = round(lost - uncounted)
            uncounted = 0


def _is_header(start: bytes) -> bool:
    return b"rx_rate" in start and b"strt" in start


def _segments(headers: Path, data: Path) -> tuple[list[tuple[bytes, Run]], bool]:
    """Each header with the samples that it describes, and whether some of those are missing."""
    segments, is_inline = [], headers == data
    header_place, data_place, size = 0, 0, data.stat().st_size
    with headers.open("rb") as stream:
        while len(header := stream.read(HEADER_BYTES)) == HEADER_BYTES:
            length = max(_field(header, b"strt", ">Q")[0], HEADER_BYTES)
            count = _field(header, b"bytes", ">Q")[0]
            header += stream.read(min(length - HEADER_BYTES, _MOST_EXTRA_BYTES))
            header_place = min(header_place + length, headers.stat().st_size)
            data_place = header_place if is_inline else data_place
            stream.seek(header_place)
            # A sink that was killed leaves its last count at zero.
            if not count and not _is_header(stream.read(HEADER_BYTES)):
                count = max(0, size - data_place)
            segments.append((header, Run(data_place, max(0, min(count, size - data_place)))))
            data_place += count
            header_place = min(data_place, size) if is_inline else header_place
            stream.seek(header_place)
    if not segments:
        raise ValueError("its File Meta Sink header is cut off")
    if data_place != size:
        warn(f"{data} has {size:,} bytes, and its headers describe {data_place:,}; one is cut off")
    if data_place < size and not is_inline:
        header, run = segments[-1]
        segments[-1] = header, Run(run.offset, size - run.offset)
    return segments, data_place > size


def _field(header: bytes, key: bytes, layout: str) -> tuple[Any, ...]:
    try:
        return struct.unpack_from(layout, header, header.index(key) + len(key) + 1)
    except (ValueError, struct.error):
        raise ValueError("one of its File Meta Sink headers is damaged") from None
