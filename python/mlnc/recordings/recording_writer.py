"""The recording writer that users call."""

import contextlib
from collections.abc import Sequence
from types import TracebackType

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..constellation.value import Constellation, as_list
from ..files import AnyPath, check_outputs
from .settings import Settings
from .writer import Plan, capturing


class RecordingWriter:
    """Writes samples that `Recording`, `replay` and `mlnc rx` read. Use it in a `with` block.

    Whatever has been written stays, and opens, even after a failure.

    Args:
        path: ends in .sigmf-meta, .sigmf or .npy, or names a raw file.
        sample_format: "cf32", "ci16" and so on; None for what the suffix names, or else cf32.
        sample_rate, frequency: in samples per second, and the centre in hertz.
        constellation, sps: the link's. SigMF keeps them, so that `mlnc rx` needs no options.
    """

    def __init__(
        self,
        path: AnyPath,
        antennas: int,
        *,
        sample_format: str | None = None,
        sample_rate: float | None = None,
        frequency: float | None = None,
        constellation: Constellation | Sequence[Constellation] | None = None,
        sps: float = 4,
    ) -> None:
        sps = checks.number("sps", sps, 1.6, 256)
        plan = Plan.checked(
            path,
            antennas,
            sample_format,
            settings=Settings(as_list(constellation), sps) if constellation else None,
            sample_rate=None if sample_rate is None else checks.sample_rate(sample_rate),
            frequency=None if frequency is None else checks.number("frequency", frequency),
        )
        check_outputs(plan.files)
        self._antennas, self._open = plan.antennas, contextlib.ExitStack()
        self._writer = self._open.enter_context(capturing(plan))

    def write(self, samples: ArrayLike, lost: int = 0) -> None:
        """Append (antennas, n), which follow a gap of `lost` samples."""
        rows = np.atleast_2d(np.asarray(samples, np.complex64))
        if rows.ndim != 2 or len(rows) != self._antennas:
            raise ValueError(f"samples must have the shape ({self._antennas} antennas, n)")
        if checks.integer("lost", lost, 0, 2**62):
            self._writer.begin_capture(lost)
        self._writer.write(rows)

    def close(self) -> None:
        """Store the checksum."""
        self._open.close()

    def __enter__(self) -> "RecordingWriter":
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self._open.__exit__(kind, error, trace)
