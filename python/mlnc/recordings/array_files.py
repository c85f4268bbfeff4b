"""Tracks of arrays. The shorter axis is the antennas', and real values have I and Q last."""

import io
from pathlib import Path

import numpy as np

from .. import arrays, checks
from .formats import SampleFormat
from .tracks import Run, Track, opener, warn

_RATE_NAMES = ("fs", "sample_rate", "samplerate", "samp_rate", "sampling_rate", "rate")
_FREQUENCY_NAMES = ("fc", "frequency", "freq", "center_freq", "center_frequency", "centerfrequency")
_STREAMED_PARTS = ("f4", "f8", "i1", "i2", "i4", "u1", "u2", "u4")


def npy_tracks(path: Path) -> list[Track]:
    """The samples are streamed from where they lie, unless I and Q lie apart."""
    with path.open("rb") as stream:
        shape, by_column, dtype = arrays.npy_header(stream)
        start = stream.tell()
    rows, columns = _matrix_shape(shape, dtype)[:: -1 if by_column else 1]
    is_complex = dtype.kind == "c"
    part = f"f{dtype.itemsize // 2}" if is_complex else dtype.str[1:]
    if part not in _STREAMED_PARTS or (by_column and not is_complex):
        return [variable_track(path)]
    order = "b" if dtype.str[0] == ">" else "l"
    sample_format = SampleFormat(f"c{part[0]}{8 * int(part[1])}_{order}e")
    held, row_size = path.stat().st_size - start, columns * sample_format.size
    if held < rows * row_size:
        warn(f"{path} is cut off: it holds {held:,} of its {rows * row_size:,} bytes")

    def track(name: str, channels: int, offset: int, size: int) -> Track:
        runs = [Run(start + offset, max(0, min(size, held - offset)))]
        is_cut = held - offset < size
        return Track(name, opener(path), sample_format, channels, runs, files=[path], is_cut=is_cut)

    if 0 < columns < rows or rows == 0:
        return [track(str(path), max(columns, 1), 0, rows * row_size)]
    checks.antennas(rows)
    return [track(f"{path}[{row}]", 1, row * row_size, row_size) for row in range(rows)]


def variable_track(source: Path) -> Track:
    """One array of a .npz or .mat file, read whole. Scalars beside it may give the rate."""
    file = arrays.ArrayFile(source)
    array = file.read(file.choose())
    matrix = arrays.paired(array).reshape(_matrix_shape(array.shape, array.dtype))
    matrix = matrix.T if len(matrix) < matrix.shape[1] else matrix
    with np.errstate(over="ignore"):
        raw = matrix.astype("<c8").tobytes()
    rate = file.scalar(*_RATE_NAMES)
    return Track(
        str(source),
        lambda: io.BytesIO(raw),
        SampleFormat("cf32"),
        checks.antennas(matrix.shape[1]),
        [Run(0, len(raw))],
        checks.sample_rate(rate) if rate else None,
        file.scalar(*_FREQUENCY_NAMES),
        files=[file.path],
    )


def _matrix_shape(shape: tuple[int, ...], dtype: np.dtype) -> tuple[int, int]:
    has_pairs = dtype.kind in "iuf" and len(shape) > 1 and shape[-1] == 2
    sizes = [size for size in shape[: -1 if has_pairs else None] if size != 1]
    if not (dtype.kind == "c" or has_pairs) or len(sizes) > 2 or not shape:
        real = "real-valued " * (dtype.kind in "iuf" and not has_pairs)
        raise ValueError(
            f"it holds {real}{dtype} {shape}, and the link needs IQ samples, (antennas, samples) "
            "or (samples, antennas): complex, or real with I and Q as a last axis of 2"
        )
    rows, columns = (1, 1, *sizes)[-2:]
    return rows, columns
