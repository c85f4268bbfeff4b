"""Tables of points, as other tools keep them: .npy, .npz, .mat and CSV."""

import io
import logging
import re
from pathlib import Path

import numpy as np

from .. import arrays, checks
from ..files import AnyPath, atomic_writer, read_text, split_variable, write_text
from .storage import MAX_BYTES

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_SUFFIXES = (".npy", ".npz", ".mat", *_TEXT_SUFFIXES)
_IMAGINARY = re.compile(r"(?<![a-z])(im|imag|imaginary|q)(?![a-z])")
_LABEL_COLUMNS = ("", "label", "index")

_log = logging.getLogger("gnuradio.mlnc")


def handles(path: AnyPath) -> bool:
    return split_variable(path)[0].suffix.lower() in _SUFFIXES


def read(path: AnyPath) -> tuple[np.ndarray, str | None]:
    """The points (2**bits, K), and the fading if the file names it."""
    if Path(path).suffix.lower() in _TEXT_SUFFIXES:
        return _read_csv(path)
    file = arrays.ArrayFile(path)
    name = file.choose(preferred="points")
    table = file.read(name)
    if table.ndim == 3 and table.shape[1] == 1 and (np.iscomplexobj(table) or table.shape[2] > 2):
        # GrassBox: symbols × transmit antennas × codewords.
        return table[:, 0].T, file.text("fading")
    table = arrays.paired(table) if table.ndim == 3 else table
    if table.ndim == 3 and table.shape[2] == 1:
        table = table[..., 0]
    if table.ndim > 2:
        raise ValueError(
            f"its shape {table.shape} is not (points, K), nor GrassBox's (K, 1, points); a "
            "codebook for several transmit antennas cannot be sent from one"
        )
    return table if name == "points" else _upright(table, path), file.text("fading")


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


def _read_csv(path: AnyPath) -> tuple[np.ndarray, str | None]:
    text = read_text(path, MAX_BYTES)
    fading = re.search(r"fading\W+(rayleigh|steady)", text[:4096], re.IGNORECASE)
    header, rows = _cells(text)
    is_complex = any(isinstance(cell, complex) for row in rows for cell in row)
    table = np.array(rows, complex)
    counts_rows = np.array_equal(np.sort(table[:, 0].real), np.arange(len(table)))
    named_label = len(header) == table.shape[1] and header[0] in _LABEL_COLUMNS
    if counts_rows and table.shape[1] > 1 and (named_label or is_complex or table.shape[1] % 2):
        table, header = table[np.argsort(table[:, 0].real), 1:], header[1:]
    imaginary = np.array([bool(_IMAGINARY.search(name)) for name in header])
    if len(header) == table.shape[1] == 2 * imaginary.sum() and not is_complex:
        table = table[:, ~imaginary] + 1j * table[:, imaginary]
    elif is_complex or table.shape[1] == 1:
        table = _upright(table, path)
    elif table.shape[1] % 2:
        raise ValueError(
            f"it has {table.shape[1]} real columns; give a real and an imaginary column for each "
            "symbol, or complex numbers such as 1+2j"
        )
    else:
        if table.shape[1] > 2:
            _log.warning(
                "Warning: the columns of %s are taken as re0, im0, re1, im1 …; a header line "
                "with such names says their order",
                path,
            )
        table = table[:, ::2] + 1j * table[:, 1::2]
    return table, fading[1].lower() if fading else None


def _cells(text: str) -> tuple[list[str], list[list[complex | float]]]:
    """The last line of text before the numbers, and the rows of numbers."""
    lines = [(number, line.strip()) for number, line in enumerate(text.splitlines(), 1)]
    lines = [(number, line) for number, line in lines if re.search(r"\w", line)]
    body = [line for _, line in lines if not line.startswith(("#", "%"))]
    middle = body[len(body) // 2] if body else ""
    separator = next((each for each in ";\t|," if each in middle), None)
    header: list[str] = []
    rows: list[list[complex | float]] = []
    for number, line in lines:
        cells = [cell.strip().strip("\"'").strip() for cell in line.lstrip("#% ").split(separator)]
        while cells and not cells[-1]:
            cells.pop()
        values = [_number(cell) for cell in cells]
        numbers = [value for value in values if value is not None]
        is_comment = line.startswith(("#", "%"))
        if not rows and (is_comment or not numbers or (not header and values[0] is None)):
            header = [cell.lower() for cell in cells]
        elif is_comment:
            continue
        elif len(numbers) < len(values):
            bad = checks.shown(cells[values.index(None)])
            raise ValueError(f"line {number} has {bad}, which is not a number")
        elif rows and len(numbers) != len(rows[0]):
            raise ValueError(f"line {number} has {len(numbers)} columns, not {len(rows[0])}")
        else:
            rows.append(numbers)
    if not rows:
        raise ValueError("it holds no rows of numbers")
    return header, rows


def _number(cell: str) -> complex | float | None:
    """Also with a decimal comma, a typographic minus, or MATLAB's i."""
    cell = re.sub(r"\s", "", cell).replace(",", ".").replace("−", "-").replace("+-", "-")
    try:
        return float(cell)
    except ValueError:
        pass
    try:
        return complex(re.sub(r"[iI](?=\)?$)", "j", cell)) if re.search(r"\d", cell) else None
    except ValueError:
        return None
