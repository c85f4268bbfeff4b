"""Tables of points, as other tools keep them: .npy, .npz, .mat and CSV."""

import io
import logging
from pathlib import Path

import numpy as np

from .. import arrays, checks
from ..files import AnyPath, atomic_writer, split_variable, write_text
from . import text_tables

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_SUFFIXES = (".npy", ".npz", ".mat", *_TEXT_SUFFIXES)
_UNWRITTEN_SUFFIXES = (".xlsx", ".xls", ".ods", ".h5", ".hdf5", ".pkl")

_log = logging.getLogger("gnuradio.mlnc")


def handles(path: AnyPath) -> bool:
    return split_variable(path)[0].suffix.lower() in _SUFFIXES


def warn_if_misnamed(path: AnyPath) -> None:
    """For a file that is about to be written as JSON."""
    if Path(path).suffix.lower() in _UNWRITTEN_SUFFIXES:
        _log.warning("Warning: %s holds JSON; for a table, use .csv, .mat, .npz or .npy", path)


def read(path: AnyPath) -> tuple[np.ndarray, str | None]:
    """The points (2**bits, K), and the fading if the file names it."""
    if Path(path).suffix.lower() in _TEXT_SUFFIXES:
        table, fading, may_be_transposed = text_tables.read(path)
        return _upright(table, path) if may_be_transposed else table, fading
    file = arrays.ArrayFile(path)
    name = file.choose(preferred="points")
    table = file.read(name)
    if table.ndim == 2 and not np.iscomplexobj(table) and not min(table.shape) % 2:
        _log.warning(
            "Warning: %s is real, so each of its numbers is taken as a symbol. If they are I and "
            "Q, save them as complex numbers, or as (points, K, 2)",
            path,
        )
    if table.ndim == 3 and table.shape[1] == 1 and (np.iscomplexobj(table) or table.shape[2] > 2):
        # GrassBox: symbols × transmit antennas × codewords.
        return table[:, 0].T, file.text("fading")
    if (
        table.ndim == 3
        and np.isrealobj(table)
        and len(table) == table.shape[2] == 2 < table.shape[1]
    ):
        _log.warning("Warning: the last axis of %s is taken as I and Q, and not the first", path)
    table = arrays.paired(table) if table.ndim == 3 else table
    if table.ndim == 3 and table.shape[2] == 1:
        table = table[..., 0]
    if table.ndim > 2:
        raise ValueError(
            f"its shape {table.shape} is not (points, K), nor GrassBox's (K, 1, points); a "
            "codebook for several transmit antennas cannot be sent from one"
        )
    is_upright = name == "points" and max(table.shape[1:], default=0) <= checks.MAX_BLOCK_LEN
    return table if is_upright else _upright(table, path), file.text("fading")


def write(path: AnyPath, points: np.ndarray, fading: str) -> None:
    path = Path(path)
    grassbox = points.T[:, None]
    if path.suffix.lower() in _TEXT_SUFFIXES:
        separator = "\t" if path.suffix.lower() == ".tsv" else ","
        names = [f"{part}{k}" for k in range(points.shape[1]) for part in ("re", "im")]
        rows = (separator.join(map(repr, row)) for row in points.view(float).tolist())
        head = [f"# fading: {fading}", "# " + separator.join(names)]
        write_text(path, "\n".join([*head, *rows, ""]))
        return
    content = io.BytesIO()
    if path.suffix.lower() == ".npy":
        # With fewer points than symbols, a plain table would be read back transposed.
        np.save(content, points if len(points) >= points.shape[1] else grassbox)
        if fading != "rayleigh":
            _log.warning("Warning: %s cannot say that its fading is %s; .npz can", path, fading)
    else:
        arrays.save(content, path, {"points": points, "codebook": grassbox, "fading": fading})
    with atomic_writer(path) as stream:
        stream.write(content.getbuffer())


def _upright(table: np.ndarray, path: AnyPath) -> np.ndarray:
    """The longer axis is the points', unless only the other has a power of two."""
    if table.ndim < 2 or len(table) >= table.shape[1] or table.shape[1].bit_count() != 1:
        return table
    if len(table) in (2, 4) and table.shape[1] <= checks.MAX_BLOCK_LEN:
        _log.warning(
            "Warning: %s is taken as %d points with K=%d. If its rows are the points, save it as "
            'the variable "points" of a .npz or .mat file',
            *(path, table.shape[1], len(table)),
        )
    return table.T
