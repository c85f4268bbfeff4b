"""The one place that reads JSON and the one that writes files."""

import contextlib
import json
import os
import secrets
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any, BinaryIO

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


@contextlib.contextmanager
def data_output(path: Path | None) -> Iterator[BinaryIO]:
    """An atomically written file, or standard output for "-". With no path, data is discarded."""
    if str(path) == "-":
        with os.fdopen(os.dup(sys.stdout.fileno()), "wb") as stream:
            yield stream
    else:
        with atomic_writer(path or os.devnull) as stream:
            yield stream


def data_input(path: Path) -> contextlib.AbstractContextManager[BinaryIO]:
    """A file, or standard input for "-"."""
    if str(path) != "-":
        return path.open("rb")
    # A reader of its own, never closed: a thread may be waiting in it when the program ends.
    return contextlib.nullcontext(os.fdopen(sys.stdin.fileno(), "rb", closefd=False))


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None] = ()) -> None:
    """Refuse, before any long work, an output that cannot be written or would destroy a file."""
    taken = [path.resolve() for path in inputs if path and path.is_file()]
    for path in outputs:
        if path and path.is_dir():
            raise ValueError(f"cannot write {path}: it is a folder; name a file")
        if path is None or str(path) == "-" or (path.exists() and not path.is_file()):
            continue
        if path.resolve() in taken:
            raise ValueError(
                f"{path} is named twice, and would be overwritten; choose another name"
            )
        if not (path.resolve().parent.is_dir() and os.access(path.resolve().parent, os.W_OK)):
            raise ValueError(f"cannot write {path}: its folder is missing or read-only")
        taken.append(path.resolve())


def read_json(path: AnyPath, max_bytes: int) -> Any:
    with Path(path).expanduser().open("rb") as stream:
        return parse_json(stream, str(path), max_bytes)


def parse_json(
    stream: IO[bytes], name: str, max_bytes: int, convert: Callable[[Any], Any] | None = None
) -> Any:
    """Parse JSON in UTF-8, -16 or -32, with or without a byte-order mark.

    `convert` replaces each object as soon as it is read.
    """
    raw = bytearray()
    while len(raw) <= max_bytes and (piece := stream.read(1 << 20)):
        raw += piece
    if len(raw) > max_bytes:
        raise ValueError(
            f"{name} is over the limit of {max_bytes >> 20} MiB; is it the right file?"
        )
    try:
        return json.loads(raw, object_hook=convert)
    except json.JSONDecodeError as error:
        cause = f"{error.msg} at line {error.lineno}, column {error.colno}"
    except UnicodeDecodeError as error:
        cause = f"byte {error.start} is not UTF-8 text"
    except (RecursionError, ValueError):
        cause = "a value is too long or too deeply nested"
    raise ValueError(f"{name} is not valid JSON ({cause}); restore it, or write it again")
