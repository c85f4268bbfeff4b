"""The one place that reads text and JSON, and the one that writes files."""

import codecs
import contextlib
import json
import os
import re
import secrets
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, BinaryIO

AnyPath = str | os.PathLike[str]


@contextlib.contextmanager
def atomic_writer(path: AnyPath, keep_if_empty: bool = False) -> Iterator[BinaryIO]:
    """Open `path` for writing. It changes, all at once, only if the block ends without error.

    With `keep_if_empty`, a file that exists stays as it is if nothing was written.
    """
    given = Path(path).expanduser()
    if _cannot_be_replaced(given):
        # A folder gets its usual error.
        with _opened_in_place(given) as stream:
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
        if not (keep_if_empty and target.exists() and scratch.stat().st_size == 0):
            replace_file(target, scratch)
    finally:
        scratch.unlink(missing_ok=True)


def _descriptor(path: Path) -> int | None:
    """The open file that a name such as /dev/stdout stands for."""
    if match := re.fullmatch(r"/(?:dev|proc/self)/fd/(\d{1,6})", str(path)):
        return int(match[1])
    return {"/dev/stdout": 1, "/dev/stderr": 2}.get(str(path))


def _cannot_be_replaced(path: Path) -> bool:
    return _descriptor(path) is not None or (path.exists() and not path.is_file())


def _opened_in_place(path: Path, buffering: int = -1) -> BinaryIO:
    """Opening /dev/stdout anew would empty a file that the shell is appending to."""
    if (descriptor := _descriptor(path)) is None or not path.exists():
        return path.open("wb", buffering)
    return os.fdopen(os.dup(descriptor), "wb", buffering)


def is_output_stream(path: Path) -> bool:
    """Whether it is "-", a pipe, a device or a file that is open already, and can only grow."""
    return str(path) == "-" or _cannot_be_replaced(path)


def direct_writer(path: Path, buffering: int = -1) -> BinaryIO:
    """A file that changes as it is written, or standard output for "-"."""
    if str(path) == "-":
        return os.fdopen(os.dup(sys.stdout.fileno()), "wb", buffering)
    return _opened_in_place(path, buffering)


def replace_file(target: Path, new: Path) -> None:
    """Move `new` over `target`, which keeps its permissions."""
    if target.exists():
        new.chmod(target.stat().st_mode)
    new.replace(target)


def write_text(path: AnyPath, text: str) -> None:
    with atomic_writer(path) as stream:
        stream.write(text.encode())


@contextlib.contextmanager
def data_output(path: Path | None, keep_if_empty: bool = False) -> Iterator[BinaryIO]:
    """An atomically written file, or standard output for "-". With no path, data is discarded."""
    if path and str(path) == "-":
        with direct_writer(path) as stream:
            yield stream
    else:
        with atomic_writer(path or os.devnull, keep_if_empty) as stream:
            yield stream


def data_input(path: Path) -> contextlib.AbstractContextManager[BinaryIO]:
    """A file, or standard input for "-"."""
    if str(path) != "-":
        return path.open("rb")
    # A reader of its own, never closed: a thread may be waiting in it when the program ends.
    return contextlib.nullcontext(os.fdopen(sys.stdin.fileno(), "rb", closefd=False))


def check_outputs(outputs: Iterable[Path | None], inputs: Sequence[Path | None] = ()) -> None:
    """Refuse, before any long work, an output that cannot be written or would destroy a file."""
    read = (split_variable(path)[0] for path in inputs if path)
    taken = [_identity(path) for path in read if path.is_file()]
    if any(str(path) == "-" for path in inputs):
        with contextlib.suppress(OSError, ValueError):
            status = os.fstat(sys.stdin.fileno())
            taken.append((status.st_dev, status.st_ino))
    for path in (output and output.expanduser() for output in outputs):
        if path and path.is_dir():
            raise ValueError(f"cannot write {path}: it is a folder; name a file")
        if path is None or str(path) == "-" or (path.exists() and not path.is_file()):
            continue
        if _identity(path) in taken:
            raise ValueError(
                f"{path} is named twice, and would be overwritten; choose another name"
            )
        if not (path.resolve().parent.is_dir() and os.access(path.resolve().parent, os.W_OK)):
            raise ValueError(f"cannot write {path}: its folder is missing or read-only")
        taken.append(_identity(path))


def _identity(path: Path) -> object:
    """The same for all names of one file, hard links included."""
    return (path.stat().st_dev, path.stat().st_ino) if path.exists() else path.resolve()


def split_variable(source: AnyPath) -> tuple[Path, str]:
    """FILE:NAME, for one array of a .mat, .npz or HDF5 file, as its two parts; else no name."""
    path = Path(source).expanduser()
    match = re.fullmatch(r"(.*\.(?:mat|npz|h5|hdf5)):([^/]+)", str(path), re.IGNORECASE)
    return (Path(match[1]), match[2]) if match and not path.exists() else (path, "")


def read_text(path: AnyPath, max_bytes: int) -> str:
    """UTF-8 or UTF-16, with or without a byte-order mark. Other bytes become U+FFFD."""
    with Path(path).expanduser().open("rb") as stream:
        return _decoded(_read_at_most(stream, "it", max_bytes))


def holds_json(path: AnyPath) -> bool:
    with split_variable(path)[0].open("rb") as stream:
        return _decoded(stream.read(64)).lstrip().startswith("{")


def _decoded(raw: bytes | bytearray) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    if raw[:2].count(0) == 1:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be", "replace")
    return raw.decode("utf-8-sig", "replace")


def _read_at_most(stream: IO[bytes], name: str, max_bytes: int) -> bytearray:
    raw = bytearray()
    while len(raw) <= max_bytes and (piece := stream.read(1 << 20)):
        raw += piece
    if len(raw) > max_bytes:
        raise too_large(name, max_bytes)
    return raw


def too_large(name: str, max_bytes: int) -> ValueError:
    return ValueError(f"{name} is over the limit of {max_bytes >> 20} MiB; is it the right file?")


def read_json(path: AnyPath, max_bytes: int) -> Any:
    if Path(path).expanduser().stat().st_size > max_bytes:
        raise too_large(str(path), max_bytes)
    with Path(path).expanduser().open("rb") as stream:
        return parse_json(stream, str(path), max_bytes)


def parse_json(stream: IO[bytes], name: str, max_bytes: int) -> Any:
    """Parse JSON in UTF-8, -16 or -32, with or without a byte-order mark."""
    raw = _read_at_most(stream, name, max_bytes)
    try:
        return json.loads(raw)
    except json.JSONDecodeError as error:
        cause = f"{error.msg} at line {error.lineno}, column {error.colno}"
    except UnicodeDecodeError as error:
        cause = f"byte {error.start} is not UTF-8 text"
    except (RecursionError, ValueError):
        cause = "a value is too long or too deeply nested"
    raise ValueError(f"{name} is not valid JSON ({cause}); restore it, or write it again")
