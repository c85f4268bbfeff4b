"""Tracks of files other than SigMF, each known by its first bytes."""

import re
from pathlib import Path

from .. import arrays
from ..files import split_variable
from . import array_files, meta_sink_files, sdriq_files, wav_files
from .formats import SampleFormat
from .tracks import Run, Track, opener, warn

_GQRX_NAME = re.compile(r"gqrx_\d{8}_\d{6}_(\d+)_([1-9]\d*)_fc")


def described_tracks(source: Path, sample_format: SampleFormat | None) -> list[Track]:
    """The tracks of a file that says what it holds; none for a raw file."""
    path, _ = split_variable(source)
    if is_stream(path):
        return []
    with path.open("rb") as stream:
        start = stream.read(meta_sink_files.HEADER_BYTES)
    suffix = path.suffix.lower()
    is_npy = start.startswith(b"\x93NUMPY") or suffix == ".npy"
    if is_npy or arrays.is_array_file(start) or (suffix == ".mat" and not sample_format):
        if sample_format:
            warn(f"the sample format has no effect on {path}: an array has a type of its own")
        return array_files.npy_tracks(path) if is_npy else [array_files.variable_track(source)]
    if wav_files.is_wav(start):
        return [_named(wav_files.track_of(path, sample_format), path)]
    if sdriq_files.is_sdriq(start):
        return [sdriq_files.track_of(path, start, sample_format)]
    if suffix == ".sdriq" and not sample_format:
        raise ValueError("its SDRangel header is old or damaged; give --format ci16 or ci32")
    if files := meta_sink_files.files_of(path, start):
        return [meta_sink_files.track_of(*files, sample_format)]
    if start.startswith(b"\x1f\x8b\x08") and not sample_format:
        raise ValueError("it is compressed; unpack it")
    is_text = len(start) > 40 and re.fullmatch(rb"[\t\r\n -~]*[\n,][\t\r\n -~]*", start)
    if is_text and not sample_format:
        raise ValueError("it holds text, not samples; if it does hold samples, give --format")
    return []


def raw_track(path: Path, sample_format: SampleFormat | None, channels: int) -> Track:
    """Interleaved channels."""
    runs = [Run(0, None if is_stream(path) else path.stat().st_size)]
    sample_format = sample_format or SampleFormat.of_file(path)
    return _named(Track(str(path), opener(path), sample_format, channels, runs, files=[path]), path)


def _named(track: Track, path: Path) -> Track:
    """gqrx puts the frequency and the sample rate in the name."""
    if match := _GQRX_NAME.search(path.name):
        track.frequency = track.frequency or float(match[1])
        track.sample_rate = track.sample_rate or float(match[2])
    return track


def is_stream(path: Path) -> bool:
    return str(path) == "-" or (path.exists() and not path.is_file())
