"""The constellation file. docs/constellations.md specifies it."""

import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..files import AnyPath, read_json
from .partition import SetPartition
from .rule import Rule

FORMAT = "gr-mlnc-constellation"
# A file has the first version that can hold it: 2 for a partition, and 3 for a rule.
VERSION = 3
# The largest constellation takes 100 MiB, and more once an editor has indented it.
MAX_BYTES = 256 << 20


class Stored(NamedTuple):
    """What a file holds. `table` is a rule, the directions of the amplitudes, or the points."""

    table: np.ndarray | Rule
    amplitudes: np.ndarray | None
    bits: int
    fading: str
    design: Mapping[str, Any]
    fingerprint: str | None
    partition: SetPartition | None


def as_text(stored: Stored) -> str:
    """JSON with a line for each field and each point."""
    name, table = "points", stored.table
    head: dict[str, Any] = {
        "format": FORMAT,
        "version": 3 if isinstance(table, Rule) else 2 if stored.partition else 1,
        "fingerprint": stored.fingerprint,
        "block_len": table.block_len if isinstance(table, Rule) else table.shape[1],
        "bits": stored.bits,
        "fading": stored.fading,
        "design": dict(stored.design),
    }
    if stored.partition:
        head["partition"] = stored.partition.as_document()
    if stored.amplitudes is not None:
        name, head["amplitudes"] = "directions", stored.amplitudes.tolist()
    fields = "".join(f'  "{key}": {json.dumps(value)},\n' for key, value in head.items())
    if isinstance(table, Rule):
        return f'{{\n{fields}  "rule": {json.dumps(table.as_document())}\n}}\n'
    pairs = table.view(float).reshape(len(table), -1, 2)
    rows = ",\n".join(f"    {row.tolist()}" for row in pairs)
    return f'{{\n{fields}  "{name}": [\n{rows}\n  ]\n}}\n'


def read_document(path: AnyPath) -> dict[str, Any]:
    document = read_json(path, MAX_BYTES)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{path} is not a constellation file; `mlnc design --output` writes one")
    return document


def parse(document: dict[str, Any]) -> Stored:
    try:
        return _parse(document)
    except KeyError as error:
        raise ValueError(f"the field {error} is missing; restore the file") from None


def _parse(document: dict[str, Any]) -> Stored:
    version = checks.integer("version", document["version"], 1, 2**31)
    if version > VERSION:
        raise ValueError(
            f"it has format version {version}, newer than this release's {VERSION}; upgrade gr-mlnc"
        )
    design = document.get("design", {})
    if not isinstance(design, dict) or not all(map(_is_plain, design.values())):
        raise ValueError('"design" must map names to text or finite numbers')
    table: np.ndarray | Rule
    if version > 2 and "rule" in document:
        table = _rule(document)
        amplitudes, bits, levels = None, table.bits, table.depth
    else:
        block_len = checks.integer("block_len", document["block_len"], 1, checks.MAX_BLOCK_LEN)
        bits = levels = checks.integer("bits", document["bits"], 1, checks.MAX_BITS)
        amplitudes = _numbers(document, "amplitudes", ()) if "amplitudes" in document else None
        name = "points" if amplitudes is None else "directions"
        table = _numbers(document, name, (block_len, 2)).view(complex)[..., 0]
    listed = document.get("partition") if version > 1 else None
    partition = None if listed is None else SetPartition.from_document(listed, levels)
    fingerprint = document.get("fingerprint")
    return Stored(table, amplitudes, bits, document["fading"], design, fingerprint, partition)


def _rule(document: dict[str, Any]) -> Rule:
    if not isinstance(rule := document["rule"], dict):
        raise ValueError('"rule" must have a family, a margin, levels and a plain_rate')
    sizes = document["block_len"], document["bits"]
    return Rule(rule["family"], *sizes, rule["margin"], rule["levels"], rule["plain_rate"])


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
