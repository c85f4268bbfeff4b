"""A digest of a user's function or object, which changes whenever what it computes may have."""

import hashlib
import pickle
import secrets
import sys
import sysconfig
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

_PLAIN = str, bytes, int, float, complex, type(None), type(...), range, slice, np.dtype, np.generic
_INSTALLED = tuple({sysconfig.get_path("stdlib"), sysconfig.get_path("platstdlib")})


def identity(*parts: object) -> str:
    """It covers their code, defaults and closures, and the globals and own modules that they name.

    What cannot be read gives a new digest each time. Files that they open are not covered.
    """
    digest = hashlib.sha256()
    try:
        for piece in _pieces(parts, {}):
            digest.update(len(piece).to_bytes(8, "big") + piece)
    except (TypeError, ValueError, AttributeError, OSError, RecursionError, pickle.PickleError):
        return secrets.token_hex(16)
    return digest.hexdigest()


def _pieces(value: Any, seen: dict[int, object]) -> Iterator[bytes]:
    if isinstance(value, _PLAIN):
        yield repr(value).encode()
    elif id(value) in seen:
        yield b"again %d" % list(seen).index(id(value))
    else:
        seen[id(value)] = value
        yield type(value).__qualname__.encode()
        for each in _contents(value):
            yield from _pieces(each, seen)


def _contents(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray) and value.dtype.kind != "O":
        return [value.dtype, *value.shape, hashlib.sha256(value.tobytes()).digest()]
    if isinstance(value, list | tuple | set | frozenset):
        return [
            len(value),
            *(value if isinstance(value, list | tuple) else sorted(value, key=repr)),
        ]
    if isinstance(value, dict | types.MappingProxyType):
        return [len(value), *(each for pair in value.items() for each in pair)]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, staticmethod | classmethod | property):
        return [value.fget if isinstance(value, property) else value.__func__]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    is_module = isinstance(value, types.ModuleType)
    home = value if is_module else sys.modules.get(getattr(value, "__module__", None) or "")
    name = getattr(value, "__qualname__", getattr(value, "__name__", None))
    if name and (isinstance(value, np.ufunc) or (home and _is_installed(home))):
        package = sys.modules.get(getattr(home, "__name__", "numpy").partition(".")[0])
        return [name, str(getattr(package, "__version__", ""))]
    if is_module:
        return [{k: v for k, v in vars(value).items() if not k.startswith("__")}]
    if isinstance(value, types.FunctionType):
        used = {n: value.__globals__[n] for n in _names(value.__code__) if n in value.__globals__}
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, used, vars(value)]
    if isinstance(value, type):
        own = {k: v for k, v in vars(value).items() if not k.startswith("_") or callable(v)}
        return [value.__bases__, own]
    reduced = value.__reduce_ex__(2)
    return (
        [reduced]
        if isinstance(reduced, str)
        else [*reduced[:3], *(list(each or ()) for each in reduced[3:5])]
    )


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for each in code.co_consts:
        yield from _names(each) if isinstance(each, types.CodeType) else ()


def _is_installed(module: types.ModuleType) -> bool:
    if module.__name__ == "__main__":
        return False
    file = getattr(module, "__file__", None)
    is_packaged = bool(file) and bool(
        {"site-packages", "dist-packages"} & set(Path(file or "").parts)
    )
    return is_packaged or (
        file.startswith(_INSTALLED) if file else module.__name__ in sys.builtin_module_names
    )
