"""Multi-level non-coherent signalling: one transmit antenna, many receive antennas."""

import ast
import importlib
from pathlib import Path
from typing import Any

__version__ = "1.2.2"


def _homes() -> dict[str, str]:
    """The public names are those that __init__.pyi imports, so type checkers see the same ones."""
    stub = ast.parse(Path(__file__).with_suffix(".pyi").read_text("utf-8"))
    imports = (node for node in stub.body if isinstance(node, ast.ImportFrom))
    return {each.name: node.module or "" for node in imports for each in node.names}


_HOMES = _homes()

# These need no GNU Radio.
__all__ = [name for name, home in _HOMES.items() if not home.startswith("blocks.")]


def __getattr__(name: str) -> Any:
    """Names load on first use, so that design and detection work where GNU Radio is absent."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted([*_HOMES, "__version__"])
