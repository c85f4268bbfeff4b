"""The constellation file. docs/constellations.md specifies it."""

import json
import math
from typing import Any

import numpy as np

from .. import checks
from ..files import AnyPath, read_json, write_text
from .value import Constellation, of_levels, of_points

FORMAT = "gr-mlnc-constellation"
VERSION = 1
# The largest constellation takes 100 MiB, and more once an editor has indented it.
MAX_BYTES = 256 << 20


def save(constellation: Constellation, path: AnyPath) -> None:
    write_text(path, as_text(constellation))


def as_text(constellation: Constellation) -> str:
    """JSON with a line for each field and each point."""
    head: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        "fingerprint": constellation.fingerprint,
        "block_len": constellation.block_len,
        "bits": constellation.bits,
        "fading": constellation.fading,
        "design": dict(constellation.design),
    }
    name, table = "points", constellation.points
    if constellation.amplitudes is not None and constellation.directions is not None:
        head["amplitudes"] = constellation.amplitudes.tolist()
        name, table = "directions", constellation.directions
    fields = "".join(f'  "{key}": {json.dumps(value)},\n' for key, value in head.items())
    pairs = table.view(float).reshape(len(table), -1, 2)
    rows = ",\n".join(f"    {row.tolist()}" for row in pairs)
    return f'{{\n{fields}  "{name}": [\n{rows}\n  ]\n}}\n'


def load(path: AnyPath) -> Constellation:
    document = read_json(path, MAX_BYTES)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{path} is not a constellation file; `mlnc design --output` writes one")
    try:
        return from_document(document)
    except KeyError as error:
        raise ValueError(f"{path}: the field {error} is missing; restore the file") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def from_document(document: dict[str, Any]) -> Constellation:
    version = checks.integer("version", document["version"], 1, 2**31)
    if version > VERSION:
        raise ValueError(
            f"it has format version {version}, newer than this release's {VERSION}; upgrade gr-mlnc"
        )
    block_len = checks.integer("block_len", document["block_len"], 1, checks.MAX_BLOCK_LEN)
    bits = checks.integer("bits", document["bits"], 1, checks.MAX_BITS)
    design = document.get("design", {})
    if not isinstance(design, dict) or not all(map(_is_plain, design.values())):
        raise ValueError('"design" must map names to text or finite numbers')
    if "amplitudes" in document:
        amplitudes = _numbers(document, "amplitudes", ())
        directions = _numbers(document, "directions", (block_len, 2)).view(complex)[..., 0]
        constellation = of_levels(amplitudes, directions, document["fading"], design)
    else:
        points = _numbers(document, "points", (block_len, 2)).view(complex)[..., 0]
        constellation = of_points(points, document["fading"], design)
    if constellation.bits != bits:
        raise ValueError(f"it holds {len(constellation.points)} points, but says {bits} bits")
    if document.get("fingerprint", constellation.fingerprint) != constellation.fingerprint:
        raise ValueError(
            "the points do not match the fingerprint, so the file is damaged; restore it, or "
            'delete its "fingerprint" line if you changed the points on purpose'
        )
    return constellation


def _is_plain(note: object) -> bool:
    return math.isfinite(note) if isinstance(note, float) else isinstance(note, str | int | None)


def _numbers(document: dict[str, Any], field: str, row_shape: tuple[int, ...]) -> np.ndarray:
    try:
        array = np.array(document[field], float)
    except (TypeError, ValueError, OverflowError):
        array = np.array(math.nan)
    if array.ndim == 0 or array.shape[1:] != row_shape:
        rows = f"rows of {row_shape[0]} [real, imaginary] pairs" if row_shape else "numbers"
        raise ValueError(f'"{field}" must be a list of {rows}')
    return array
