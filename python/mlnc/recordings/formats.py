"""Sample formats, by their SigMF names."""

import re
from pathlib import Path

import numpy as np

from .. import checks

_NAME = re.compile(r"([cr])(f32|f64|[iu]8|[iu]16|i12|i24|[iu]32)(?:_([lb])e)?")
# What UHD, gr-osmosdr and others call the same formats.
_ALIASES = {
    "fc32": "cf32",
    "fc64": "cf64",
    "sc16": "ci16",
    "cs16": "ci16",
    "sc8": "ci8",
    "cs8": "ci8",
    "cs12": "ci12",
    "complex64": "cf32",
    "complex128": "cf64",
}


class SampleFormat:
    """Interleaved I and Q. Whole numbers are scaled to ±1.

    "ci12" is SoapySDR's CS12: three bytes hold a little-endian number with I in its low 12 bits.
    """

    def __init__(self, name: object) -> None:
        text = name.strip().lower() if isinstance(name, str) else ""
        text = re.sub(r"[_-]?([lb]e)$", r"_\1", text)
        stem, mark, ending = text.partition("_")
        text = _ALIASES.get(stem, stem) + mark + ending
        if not (match := _NAME.fullmatch(text)):
            raise ValueError(
                f"{checks.shown(name)} is no sample format; use cf32, cf64, ci32, ci16, ci12, ci8, "
                "cu32, cu16 or cu8, with _be for big-endian"
            )
        kind, part, order = match.groups()
        if kind == "r":
            raise ValueError(
                f"its samples are real-valued ({name}), and the link needs complex IQ samples"
            )
        self._bits, self._is_big_endian = int(part[1:]), order == "b"
        # 12 and 24 bits are handled as the top of 32.
        size = 4 if self._bits in (12, 24) else self._bits // 8
        self._part = np.dtype(f"{'>' if order == 'b' else '<'}{part[0]}{size}")
        self.name = f"c{part}" + (f"_{order or 'l'}e" if size > 1 else "")
        self.size = self._bits // 4
        self.is_float = part[0] == "f"
        self._full_scale = 2.0 ** (8 * size - 1)
        self._zero = self._full_scale * (part[0] == "u")

    @classmethod
    def of_file(cls, path: Path) -> "SampleFormat":
        """The format that a raw file's suffix names; GNU Radio's complex for any other suffix."""
        suffix = path.suffix.lower().lstrip(".")
        return cls(suffix if suffix in _ALIASES or _NAME.fullmatch(suffix) else "cf32")

    def decode(self, raw: bytes) -> np.ndarray:
        count = len(raw) // self.size * 2
        if self._bits in (12, 24):
            triples = np.frombuffer(raw, np.uint8, count // 2 * self.size).reshape(-1, 3)
            raw = np.pad(triples, ((0, 0), (0, 1) if self._is_big_endian else (1, 0))).tobytes()
        if self._bits == 12:
            pairs = np.frombuffer(raw, self._part)
            first, second = pairs >> 8 << 20, pairs >> 20 << 20
            parts = np.stack([second, first] if self._is_big_endian else [first, second], axis=1)
            raw = parts.astype(self._part).tobytes()
        parts = np.frombuffer(raw, self._part, count)
        with np.errstate(over="ignore", invalid="ignore"):
            parts = parts.astype(np.float32, copy=False)
        if not self.is_float:
            parts = (parts - np.float32(self._zero)) / np.float32(self._full_scale)
        return parts.view(np.complex64)

    def count_clipped(self, samples: np.ndarray) -> int:
        """The samples with I or Q past ±1, which whole numbers cannot hold."""
        if self.is_float:
            return 0
        return int(np.count_nonzero((np.abs(samples.real) > 1) | (np.abs(samples.imag) > 1)))

    @property
    def step(self) -> float:
        """Between two neighbouring values of I or Q; 0 for floats."""
        return 0.0 if self.is_float else 1 / self._full_scale

    def encode(self, samples: np.ndarray) -> bytes:
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        if not self.is_float:
            steps = np.rint(np.nan_to_num(parts).astype(float) * self._full_scale)
            parts = steps.clip(-self._full_scale, self._full_scale - 1) + self._zero
        return parts.astype(self._part, copy=False).tobytes()
