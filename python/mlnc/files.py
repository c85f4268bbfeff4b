"""The one place that reads JSON and the one that writes files."""

import contextlib
import json
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

AnyPath = str | os.PathLike[str]


@contextlib.contextmanager
def atomic_writer(path: AnyPath) -> Iterator[BinaryIO]:
    """Open `path` for writing. It changes, all at once, only if the block ends without error."""
    given = Path(path).expanduser()
    if given.exists() and not given.is_file():
        # A pipe or a device cannot be replaced, and a folder gets its usual error.
        with given.open("wb") as stream:
            yield stream
        return
    target = given.resolve()
    scratch = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        stream = scratch.open("xb")
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    try:
        with stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            scratch.chmod(target.stat().st_mode)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: AnyPath, text: str) -> None:
    with atomic_writer(path) as stream:
        stream.write(text.encode())


def read_json(path: AnyPath, max_bytes: int) -> Any:
    """Parse a JSON file in UTF-8, -16 or -32, with or without a byte-order mark."""
    with Path(path).expanduser().open("rb") as stream:
        raw = stream.read(max_bytes + 1)
    if len(raw) > max_bytes:
        raise ValueError(
            f"{path} is over the limit of {max_bytes >> 20} MiB; is it the right file?"
        )
    try:
        return json.loads(raw)
    except json.JSONDecodeError as error:
        cause = f"{error.msg} at line {error.lineno}, column {error.colno}"
    except UnicodeDecodeError as error:
        cause = f"byte {error.start} is not UTF-8 text"
    except (RecursionError, ValueError):
        cause = "a value is too long or too deeply nested"
    raise ValueError(f"{path} is not valid JSON ({cause}); restore it, or write it again")
