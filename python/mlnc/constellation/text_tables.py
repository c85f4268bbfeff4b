"""Reading points from CSV, as people, spreadsheets and other programs write it."""

import logging
import re
import unicodedata
from pathlib import Path

import numpy as np

from .. import checks
from ..files import AnyPath, read_text
from .storage import MAX_BYTES

_PART_NAME = re.compile(r"(?<![a-z])(?:(re|real|i)|im|imag|imaginary|q)(?![a-z])")
# A spreadsheet's errors, such as #DIV/0!, are no comments.
_COMMENT = re.compile(r"%|#(?![A-Z/0]{3,}[!?,;\t])")
_LABEL_COLUMNS = ("label", "index")
_NUMBERED_NAME = re.compile(r"(\D*)(\d{1,9})(\D*)")
_POLAR_NAME = re.compile(r"(?<![a-z])(phase|angle|arg|theta|phi)(?![a-z])")

# Each line's number, and its cells.
_Lines = list[tuple[int, list[str]]]

_log = logging.getLogger("gnuradio.mlnc")


def read(path: AnyPath) -> tuple[np.ndarray, str | None, bool]:
    """The complex table, the fading if a comment names it, and whether rows may be symbols."""
    text = unicodedata.normalize("NFKC", read_text(path, MAX_BYTES))
    fading = re.search(r"fading\W+(rayleigh|steady)", text[:4096], re.IGNORECASE)
    header, lines = _cells(text)
    width = len(lines[0][1])
    # A line of another width is a title or a comment.
    names = header if len(header) == width else []
    parts = _part_columns(header, is_sure=bool(names))
    label = _label_column(header if parts else names, lines, parts)
    columns = parts or _symbol_columns(names, width, label)
    rows = [_numbers(number, cells, columns, 0 if parts else width) for number, cells in lines]
    is_complex = any(isinstance(cell, complex) for row in rows for cell in row)
    table = np.array(rows, complex)
    if label is not None:
        table = table[_order(lines, label)]
    named = fading[1].lower() if fading else None
    if not (parts or is_complex) and (packing := _packing(table, Path(path).name)) is not None:
        return packing, named, False
    if not parts and (is_complex or table.shape[1] == 1):
        return table, named, True
    if table.shape[1] % 2:
        raise ValueError(
            f"it has {table.shape[1]} real columns; give a real and an imaginary column for each "
            "symbol, or complex numbers such as 1+2j"
        )
    if not parts and table.shape[1] > 2:
        _log.warning(
            "Warning: the columns of %s are taken as re0, im0, re1, im1 …; a header line "
            "with such names says their order",
            path,
        )
    return table[:, ::2] + 1j * table[:, 1::2], named, False


def _packing(table: np.ndarray, name: str) -> np.ndarray | None:
    """The layout of the Game of Sloanes: one column, of all real parts and then all imaginary ones.

    The name, such as 3x16_hlc.txt, gives K and the number of lines; else their unit norms do.
    """
    if table.shape[1] > 1 or len(table) % 2:
        return None
    real, imaginary = table.real.reshape(2, -1)
    symbols, match = real + 1j * imaginary, re.match(r"(\d{1,3})x(\d{1,9})(?!\d)", name)
    if match and int(match[1]) * int(match[2]) == len(symbols):
        return symbols.reshape(-1, int(match[1]))
    for block_len in range(2, min(checks.MAX_BLOCK_LEN, len(symbols) // 2) + 1):
        rows = symbols[: len(symbols) // block_len * block_len].reshape(-1, block_len)
        if rows.size == symbols.size and np.allclose(np.linalg.norm(rows, axis=1), 1, atol=1e-4):
            return rows
    return None


def _cells(text: str) -> tuple[list[str], _Lines]:
    """The last line of text before the numbers, and each later line with its number."""
    numbered = enumerate(text.splitlines(), 1)
    lines = [(number, line.strip(" ")) for number, line in numbered if re.search(r"\w", line)]
    body = [line for _, line in lines if not _COMMENT.match(line)]
    middle = body[len(body) // 2].strip() if body else ""
    separator = next((each for each in ";\t|," if each in middle), None)
    header: list[str] = []
    rows: _Lines = []
    for number, line in lines:
        is_comment = _COMMENT.match(line)
        line = line.lstrip("#% ") if is_comment else line
        cells = [cell.strip().strip("\"'").strip() for cell in line.split(separator)]
        while cells and not cells[-1]:
            cells.pop()
        if not rows and (is_comment or _is_heading(cells, bool(header))):
            header = [cell.lower() for cell in cells]
        elif not is_comment:
            rows.append((number, cells))
    if not rows:
        raise ValueError("it holds no rows of numbers")
    return header, rows


def _is_heading(cells: list[str], follows_one: bool) -> bool:
    is_text = [_number(cell) is None for cell in cells]
    return all(is_text) or (is_text[0] and not follows_one)


def _part_columns(header: list[str], is_sure: bool) -> list[int]:
    """The columns of re0, im0, re1 …, if the header pairs them. `is_sure` that it is no title."""
    found: dict[bool, list[tuple[list[int], int]]] = {True: [], False: []}
    for column, name in enumerate(header):
        if match := _PART_NAME.search(name):
            found[bool(match[1])].append(([*map(int, re.findall(r"\d+", name))], column))
    if found[True] and len(found[True]) == len(found[False]):
        pairs = zip(sorted(found[True]), sorted(found[False]), strict=True)
        return [column for pair in pairs for _, column in pair]
    if is_sure and found[True] and found[False]:
        raise ValueError("its header does not pair each real column with an imaginary one")
    if is_sure and len(header) > 1 and any(map(_POLAR_NAME.search, header)):
        raise ValueError("its header names phases; give real and imaginary parts")
    return []


def _symbol_columns(names: list[str], width: int, label: int | None) -> list[int]:
    """All but the label's, in the order of names such as s1 and s2."""
    columns = [column for column in range(width) if column != label]
    matches = [_NUMBERED_NAME.fullmatch(names[column]) for column in columns if names]
    if all(matches) and len({match.group(1, 3) for match in matches if match}) == 1:
        numbers = [int(match[2]) for match in matches if match]
        return [column for _, column in sorted(zip(numbers, columns, strict=True))]
    return columns


def _label_column(header: list[str], lines: _Lines, parts: list[int]) -> int | None:
    """The one that the header names, or else a first one that counts the rows."""
    if (named := next((name for name in _LABEL_COLUMNS if name in header), None)) is not None:
        return header.index(named)
    columns = len(lines[0][1])
    numbers = (_number(cell) for _, cells in lines for cell in cells)
    has_spare = columns > 1 and (columns % 2 or any(isinstance(n, complex) for n in numbers))
    if 0 in parts or not (parts or has_spare):
        return None
    cells = [cells[0] for _, cells in lines]
    count, width = len(cells), len(cells).bit_length() - 1
    values = set(map(_number, cells))
    # A symbol's levels may be 1, 2 … too, if they are few, complex, or named like s1.
    may_be_levels = (
        count <= 4
        or any(isinstance(value, complex) for value in values)
        or any(_NUMBERED_NAME.fullmatch(name) for name in header[:1])
    )
    starts = (0, 1) if parts or header[:1] == [""] or not may_be_levels else (0,)
    counts_rows = any(values == set(range(start, start + count)) for start in starts)
    return 0 if counts_rows or set(cells) == {f"{n:0{width}b}" for n in range(count)} else None


def _order(lines: _Lines, label: int) -> np.ndarray:
    """Binary labels, read as decimal, keep their order."""
    labels = np.real([_numbers(number, cells, [label], 0)[0] for number, cells in lines])
    if len(np.unique(labels)) < len(labels):
        raise ValueError("its column of labels has a label twice; give each point its own")
    return np.argsort(labels)


def _numbers(line: int, cells: list[str], columns: list[int], width: int) -> list[complex | float]:
    """A `width` of 0 allows any further cells."""
    if len(cells) != width if width else len(cells) <= max(columns):
        raise ValueError(f"line {line} has {len(cells)} columns, which is not what the others have")
    values = []
    for cell in (cells[column] for column in columns):
        if (value := _number(cell)) is None:
            raise ValueError(f"line {line} has {checks.shown(cell)}, which is not a number")
        values.append(value)
    return values


def _number(cell: str) -> complex | float | None:
    """Also with a decimal comma, a typographic minus, or MATLAB's i."""
    cell = re.sub(r"\s", "", cell).replace(",", ".").replace("−", "-").replace("+-", "-")
    try:
        return float(cell)
    except ValueError:
        pass
    try:
        return (
            complex(re.sub(r"[iI](?=\)?$)", "j", cell)) if re.search(r"\d.*[ijIJ]", cell) else None
        )
    except ValueError:
        return None
