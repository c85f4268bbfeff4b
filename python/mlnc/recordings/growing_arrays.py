"""Named arrays that grow along their first axis, in bounded memory, into a .npz or .mat file."""

import math
import shutil
import struct
import tempfile
import zipfile
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from ..files import AnyPath, atomic_writer

# MATLAB reads no larger variable from a level 5 file.
MAX_MATLAB_BYTES = (1 << 31) - 1024
_BYTES_AT_ONCE = 1 << 24
# From "MAT-File Format", tables 1-1 and 1-3: the data type and the class of each kind of number.
_MATLAB_TYPES = {"f4": (7, 7), "f8": (9, 6), "i4": (5, 12)}
_INT8, _INT32, _UINT32, _MATRIX, _IS_COMPLEX = 1, 5, 6, 14, 0x800


def checked_path(name: AnyPath) -> Path:
    if (path := Path(name)).suffix.lower() not in (".npz", ".mat"):
        raise ValueError(f"cannot export to {path}: the name must end in .npz or .mat")
    return path


class _Spool:
    def __init__(self, first: np.ndarray, folder: Path) -> None:
        self.dtype, self.row_shape, self.rows = first.dtype, first.shape[1:], 0
        self.row_bytes = first.dtype.itemsize * math.prod(self.row_shape)
        self.file = tempfile.SpooledTemporaryFile(1 << 18, dir=str(folder))  # noqa: SIM115


class GrowingArrays:
    """Rows wait in nameless files beside `path`, until `save`."""

    def __init__(self, path: AnyPath) -> None:
        self._path, self._spools = checked_path(path).expanduser(), dict[str, _Spool]()

    def append(self, name: str, rows: ArrayLike, dtype: str) -> None:
        """`dtype` is "c8", "f4", "f8" or "i4". The rows of one name all have one shape."""
        array = np.ascontiguousarray(rows, f"<{dtype}")
        spool = self._spools.get(name) or self._spools.setdefault(
            name, _Spool(array, self._path.parent)
        )
        spool.file.write(array.tobytes())
        spool.rows += len(array)

    def save(self) -> None:
        path, sizes = self._path, (each.rows * each.row_bytes for each in self._spools.values())
        is_matlab = path.suffix.lower() == ".mat"
        if is_too_large := is_matlab and max(sizes, default=0) > MAX_MATLAB_BYTES:
            path = path.with_name(f"{path.name}.npz")
        with atomic_writer(path) as stream:
            (self._write_matlab if is_matlab and not is_too_large else self._write_zip)(stream)
        for spool in self._spools.values():
            spool.file.close()
        if is_too_large:
            raise ValueError(f"an array is over MATLAB's limit of 2 GiB, so all are in {path}")

    def _write_zip(self, stream: BinaryIO) -> None:
        with zipfile.ZipFile(stream, "w") as archive:
            for name, spool in self._spools.items():
                header = {"descr": spool.dtype.str, "fortran_order": False}
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    shape = {"shape": (spool.rows, *spool.row_shape)}
                    np.lib.format.write_array_header_1_0(member, header | shape)
                    spool.file.seek(0)
                    shutil.copyfileobj(spool.file, member)

    def _write_matlab(self, stream: BinaryIO) -> None:
        """SciPy's writer would hold each array whole, twice."""
        stream.write(b"MATLAB 5.0 MAT-file, from gr-mlnc".ljust(124) + b"\x00\x01IM")
        for name, spool in self._spools.items():
            _write_matrix(stream, name, spool)


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def _write_matrix(stream: BinaryIO, name: str, spool: _Spool) -> None:
    """MATLAB stores all real parts and then all imaginary ones, with the first axis fastest."""
    parts, shape = 1 + (spool.dtype.kind == "c"), (spool.rows, *(spool.row_shape or (1,)))
    real = np.empty(0, spool.dtype).real.dtype
    (kind, of_class), size = _MATLAB_TYPES[real.str[1:]], math.prod(shape) * real.itemsize
    head = _element(_UINT32, struct.pack("<II", of_class | _IS_COMPLEX * (parts - 1), 0))
    head += _element(_INT32, np.array(shape, "<i4").tobytes()) + _element(_INT8, name.encode())
    span = 8 + size + -size % 8
    stream.write(struct.pack("<II", _MATRIX, len(head) + parts * span) + head)
    start, step = stream.tell(), max(1, _BYTES_AT_ONCE // spool.row_bytes)
    for part in range(parts):
        stream.seek(start + part * span)
        stream.write(struct.pack("<II", kind, size))
        spool.file.seek(0)
        for first in range(0, spool.rows, step):
            rows = np.frombuffer(spool.file.read(step * spool.row_bytes), spool.dtype)
            rows = (rows.imag if part else rows.real).reshape(-1, *shape[1:])
            for place, column in enumerate(rows.T.reshape(-1, len(rows))):
                stream.seek(start + part * span + 8 + (place * spool.rows + first) * real.itemsize)
                stream.write(column.tobytes())
        stream.write(bytes(-size % 8))
