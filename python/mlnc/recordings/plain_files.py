"""Tracks of files with little or no metadata: raw samples, .npy, and GNU Radio's File Meta Sink."""

import re
import struct
import tokenize
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..files import data_input
from .formats import SampleFormat
from .tracks import Opener, Run, Track, warn

_NPY = b"\x93NUMPY"
_OTHER_KINDS = {
    b"RIFF": "a WAV file; convert it with sigmf_convert",
    b"RF64": "a WAV file; convert it with sigmf_convert",
    b"PK\x03\x04": "a zip or .npz archive; unpack it",
    b"\x1f\x8b\x08": "compressed; unpack it",
    b"\x89HDF": "an HDF5 file; save its samples with numpy.save",
    b"MATLAB": "a MATLAB file; save its samples with numpy.save",
}
_META_HEADER_BYTES = 149
# GNU Radio's numbers for byte, short, int, float and double.
_META_TYPES = {0: "i8", 1: "i16", 2: "i32", 5: "f32", 6: "f64"}


def tracks_of(path: Path, sample_format: SampleFormat | None, channels: int) -> list[Track]:
    """`sample_format` and `channels` apply to a raw file, which says neither."""
    opener = _opener(path)
    is_stream = str(path) == "-" or (path.exists() and not path.is_file())
    size = None if is_stream else path.stat().st_size
    start = b""
    if size is not None:
        with opener() as stream:
            start = stream.read(_META_HEADER_BYTES)
    if start.startswith(_NPY) or (path.suffix.lower() == ".npy" and not is_stream):
        return _npy_tracks(path)
    if b"rx_rate" in start and b"strt" in start:
        return [_meta_sink_track(path)]
    for signature, kind in _OTHER_KINDS.items():
        if start.startswith(signature) and sample_format is None:
            raise ValueError(f"it is {kind}")
    if (
        len(start) > 40
        and re.fullmatch(rb"[\t\r\n -~]*[\n,][\t\r\n -~]*", start)
        and not sample_format
    ):
        raise ValueError("it holds text, not samples; if it does hold samples, give --format")
    sample_format = sample_format or SampleFormat.of_file(path)
    return [Track(str(path), opener, sample_format, channels, [Run(0, size)])]


def _opener(path: Path) -> Opener:
    return lambda: data_input(path)


def _npy_tracks(path: Path) -> list[Track]:
    opener = _opener(path)
    with opener() as stream:
        try:
            old = np.lib.format.read_magic(stream) == (1, 0)
            read = (
                np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            )
            shape, by_column, dtype = read(stream)
        except (ValueError, SyntaxError, tokenize.TokenError):
            raise ValueError("it is not a .npy array; write it with numpy.save") from None
        start = stream.tell()
    if dtype.kind != "c" or dtype.itemsize > 16 or len(shape) not in (1, 2):
        real = "real-valued " * (dtype.kind in "iuf")
        raise ValueError(
            f"it holds {real}{dtype} {shape}, and the link needs complex IQ samples, "
            "(antennas, samples) or (samples, antennas)"
        )
    rows, columns = (1, *shape)[-2:][:: -1 if by_column else 1]
    sample_format = SampleFormat(f"cf{4 * dtype.itemsize}_{'b' if dtype.str[0] == '>' else 'l'}e")
    held, row_size = path.stat().st_size - start, columns * dtype.itemsize
    if held < rows * row_size:
        warn(f"{path} is cut off: it holds {held:,} of its {rows * row_size:,} bytes")
    # The shorter axis is the antennas'.
    if 0 < columns < rows or rows == 0:
        runs = [Run(start, min(held, rows * row_size))]
        return [Track(str(path), opener, sample_format, max(columns, 1), runs)]
    checks.antennas(rows)
    places = [(row * row_size, max(0, min(row_size, held - row * row_size))) for row in range(rows)]
    return [
        Track(f"{path}[{row}]", opener, sample_format, 1, [Run(start + offset, size)])
        for row, (offset, size) in enumerate(places)
    ]


def _meta_sink_track(path: Path) -> Track:
    """Each run follows a serialised dict, in which a key's value follows a byte for its type."""
    runs, place, size = [], 0, path.stat().st_size
    with path.open("rb") as stream:
        while place + _META_HEADER_BYTES <= size:
            stream.seek(place)
            header = stream.read(_META_HEADER_BYTES)
            skip, count = _field(header, b"strt", ">Q"), _field(header, b"bytes", ">Q")
            place += max(skip, _META_HEADER_BYTES)
            # A sink that was killed leaves its last count at zero.
            runs.append(Run(place, max(0, min(count or size, size - place))))
            place += count or size
        if place != size and count:
            warn(f"{path} is cut off, or is a detached header; if so, give the file of samples")
    # A serialised `true` is the byte 0.
    is_complex = header.partition(b"cplx")[2].startswith(b"\0")
    part = _META_TYPES.get(_field(header, b"type", ">i"), "?")
    sample_format = SampleFormat(("c" if is_complex else "r") + part)
    channels = max(1, _field(header, b"size", ">i") // sample_format.size)
    opener = _opener(path)
    rate = checks.sample_rate(_field(header, b"rx_rate", ">d"))
    return Track(str(path), opener, sample_format, channels, runs, rate)


def _field(header: bytes, key: bytes, layout: str) -> Any:
    try:
        return struct.unpack_from(layout, header, header.index(key) + len(key) + 1)[0]
    except (ValueError, struct.error):
        raise ValueError("one of its File Meta Sink headers is damaged") from None
