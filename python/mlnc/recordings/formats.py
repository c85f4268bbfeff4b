"""Sample formats, by their SigMF names."""

import re
from pathlib import Path

import numpy as np

from .. import checks

_NAME = re.compile(r"([cr])(f32|f64|[iu]8|[iu]16|[iu]32)(?:_([lb])e)?")
# What UHD, gr-osmosdr and others call the same formats.
_ALIASES = {
    "fc32": "cf32",
    "fc64": "cf64",
    "sc16": "ci16",
    "cs16": "ci16",
    "sc8": "ci8",
    "cs8": "ci8",
}


class SampleFormat:
    """Interleaved I and Q. Whole numbers are scaled to ±1."""

    def __init__(self, name: object) -> None:
        text = name.strip().lower() if isinstance(name, str) else ""
        if not (match := _NAME.fullmatch(_ALIASES.get(text, text))):
            raise ValueError(
                f"{checks.shown(name)} is no sample format; use cf32, cf64, ci32, ci16, ci8, cu32, "
                "cu16 or cu8, with _be for big-endian"
            )
        kind, part, order = match.groups()
        if kind == "r":
            raise ValueError(
                f"its samples are real-valued ({name}), and the link needs complex IQ samples"
            )
        self._part = np.dtype(f"{'>' if order == 'b' else '<'}{part[0]}{int(part[1:]) // 8}")
        self.name = f"c{part}" + (f"_{order or 'l'}e" if self._part.itemsize > 1 else "")
        self.size = 2 * self._part.itemsize
        self.is_float = part[0] == "f"
        self._full_scale = 2.0 ** (int(part[1:]) - 1)
        self._zero = self._full_scale * (part[0] == "u")

    @classmethod
    def of_file(cls, path: Path) -> "SampleFormat":
        """The format that a raw file's suffix names; GNU Radio's complex for any other suffix."""
        suffix = path.suffix.lower().lstrip(".")
        return cls(suffix if suffix in _ALIASES or _NAME.fullmatch(suffix) else "cf32")

    def decode(self, raw: bytes) -> np.ndarray:
        parts = np.frombuffer(raw, self._part, len(raw) // self.size * 2)
        with np.errstate(over="ignore", invalid="ignore"):
            parts = parts.astype(np.float32, copy=False)
        if not self.is_float:
            parts = (parts - np.float32(self._zero)) / np.float32(self._full_scale)
        return parts.view(np.complex64)

    def encode(self, samples: np.ndarray) -> bytes:
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        if not self.is_float:
            steps = np.rint(np.nan_to_num(parts).astype(float) * self._full_scale)
            parts = steps.clip(-self._full_scale, self._full_scale - 1) + self._zero
        return parts.astype(self._part, copy=False).tobytes()
