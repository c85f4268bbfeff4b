"""Arrays as NumPy and MATLAB store them: .npy, .npz and .mat files."""

import math
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from . import checks
from .files import AnyPath, split_variable

# These formats are read whole. 2**28 complex values take 4 GiB in double precision.
MAX_VALUES = 1 << 28

_NPY, _ZIP, _MATLAB, _HDF5 = b"\x93NUMPY", b"PK\x03\x04", b"MATLAB", b"\x89HDF"
_MATLAB_NUMBERS = ("double", "single", "int", "uint")
_DAMAGE = (
    *(EOFError, IndexError, OSError, SyntaxError, TypeError, struct.error),
    *(tokenize.TokenError, zipfile.BadZipFile, zlib.error),
)

Shape = tuple[int, ...]


class ArrayFile:
    """The variables of a file. Only their shapes are read until one is asked for.

    Errors are ValueErrors that call the file "it".

    Args:
        source: a path. FILE:NAME picks a variable.

    Attributes:
        shapes: of each numeric variable, as the program that wrote it shows them.
    """

    def __init__(self, source: AnyPath) -> None:
        self.path, self._picked = split_variable(source)
        with self.path.open("rb") as stream:
            start = stream.read(16)
        self.shapes: dict[str, Shape] = {}
        self._others: list[str] = []
        self._read: Callable[[str], Any]
        try:
            if start.startswith(_NPY):
                self._open_npy()
            elif start.startswith(_ZIP):
                self._open_npz()
            elif start.startswith((_MATLAB + b" 7.3", _HDF5)):
                self._open_hdf5(by_column=start.startswith(_MATLAB))
            elif start.startswith(_MATLAB) or self.path.suffix.lower() == ".mat":
                self._open_matlab()
            else:
                raise ValueError("it is not a .npy, .npz or .mat file; write it with numpy.save")
        except _DAMAGE as error:
            raise _damaged(error) from None

    def choose(self, preferred: str = "") -> str:
        """The variable that the user picked, or the preferred one, or the only array."""
        if self._picked in self.shapes:
            return self._picked
        if not self._picked and preferred in self.shapes:
            return preferred
        arrays = [name for name, shape in self.shapes.items() if math.prod(shape) > 1]
        # A time axis or a list of SNRs is often saved beside the data.
        if len(arrays) > 1 and not self._picked:
            arrays = [name for name in arrays if np.iscomplexobj(paired(self.read(name)))] or arrays
        if len(arrays) == 1 and not self._picked:
            return arrays[0]
        if not arrays:
            raise ValueError("it holds no numeric array; save one outside any struct or cell")
        fault = f"has no array {checks.shown(self._picked)}" if self._picked else "holds several"
        listed = ", ".join(f"{name} {self.shapes[name]}" for name in arrays[:12])
        raise ValueError(f"it {fault}: {listed}; pick one as {self.path.name}:{arrays[0]}")

    def read(self, name: str) -> np.ndarray:
        if math.prod(self.shapes.get(name, ())) > MAX_VALUES:
            raise ValueError(
                f"its array {name} has over {MAX_VALUES:,} values, the limit for this format; "
                "save a part of it, or save samples as .npy or SigMF, which have no limit"
            )
        try:
            return np.asarray(self._read(name))
        except _DAMAGE as error:
            raise _damaged(error) from None

    def scalar(self, *names: str) -> float | None:
        """The first real number that has one of these names, in any case."""
        for name, shape in self.shapes.items():
            if name.lower() in names and math.prod(shape) == 1:
                return float(self.read(name).real.item())
        return None

    def text(self, name: str) -> str | None:
        return str(self.read(name).item()) if name in self._others else None

    def _open_npy(self) -> None:
        try:
            array = np.lib.format.open_memmap(self.path, mode="r")
        except ValueError as error:
            raise ValueError(f"it is not a whole .npy array; use numpy.save ({error})") from None
        self.shapes = {"array": array.shape} if array.dtype.kind in "iufc" else {}
        self._read = lambda _: array

    def _open_npz(self) -> None:
        with zipfile.ZipFile(self.path) as archive:
            for member in archive.namelist():
                if member.endswith(".npy"):
                    with archive.open(member) as stream:
                        shape, _, dtype = npy_header(stream)
                    self._add(member[:-4], shape, dtype.kind in "iufc", dtype.kind == "U")

        def read(name: str) -> np.ndarray:
            with np.load(self.path) as archive:
                return archive[name]

        self._read = read

    def _open_matlab(self) -> None:
        from scipy import io

        try:
            variables = io.whosmat(self.path)
        except (ValueError, io.matlab.MatReadError):
            raise ValueError("it is not a binary MATLAB file; in Octave, use save -v7") from None
        for name, shape, kind in variables:
            self._add(name, shape, kind.startswith(_MATLAB_NUMBERS), kind == "char")
        self._read = lambda name: io.loadmat(self.path, variable_names=[name])[name]

    def _open_hdf5(self, by_column: bool) -> None:
        try:
            import h5py
        except ImportError:
            raise ValueError(
                "it is HDF5, as MATLAB's -v7.3 is, which needs h5py: sudo apt install "
                "python3-h5py; or save it with -v7"
            ) from None
        with h5py.File(self.path) as file:
            for name, item in file.items():
                if isinstance(item, h5py.Dataset) and item.attrs.get("MATLAB_class") != b"char":
                    is_numeric = item.dtype.kind in "iufc" or item.dtype.names == ("real", "imag")
                    self._add(name, item.shape[:: -1 if by_column else 1], is_numeric, False)

        def read(name: str) -> np.ndarray:
            with h5py.File(self.path) as file:
                array = np.asarray(file[name])
            array = array["real"] + 1j * array["imag"] if array.dtype.names else array
            return array.T if by_column else array

        self._read = read

    def _add(self, name: str, shape: Shape, is_numeric: bool, is_text: bool) -> None:
        if is_numeric:
            self.shapes[name] = tuple(shape)
        elif is_text and math.prod(shape) == 1:
            self._others.append(name)


def is_array_file(start: bytes) -> bool:
    """Whether a file that starts with these bytes holds named arrays."""
    return start.startswith((_ZIP, _MATLAB, _HDF5))


def npy_header(stream: Any) -> tuple[Shape, bool, np.dtype]:
    """The shape, whether the order is Fortran's, and the type. The stream is left at the data."""
    try:
        if np.lib.format.read_magic(stream) == (1, 0):
            return np.lib.format.read_array_header_1_0(stream)
        return np.lib.format.read_array_header_2_0(stream)
    except (ValueError, SyntaxError, tokenize.TokenError):
        raise ValueError("it is not a .npy array; write it with numpy.save") from None


def paired(array: np.ndarray) -> np.ndarray:
    """Real values with I and Q on the last axis, as complex. Any other array, as it is."""
    if array.dtype.kind in "iuf" and array.ndim > 1 and array.shape[-1] == 2:
        return array[..., 0] + 1j * array[..., 1]
    return array


def save(stream: Any, path: Path, variables: Mapping[str, Any]) -> None:
    """Write named arrays as .npz or .mat, whichever `path` ends in."""
    if path.suffix.lower() == ".npz":
        np.savez(stream, **variables)
    else:
        from scipy import io

        io.savemat(stream, variables)


def _damaged(error: Exception) -> ValueError:
    return ValueError(f"it is cut off or damaged ({checks.shown(str(error))}); copy it again")
