"""The receiver's first half, beside the radios: samples in, messages out."""

import math
import secrets
from collections.abc import Sequence
from typing import Any

import numpy as np

from ... import checks
from ...constellation.value import Constellation
from ...link.frames import Frame
from ..receiver import Receiver
from . import messages
from .messages import Message, Report

# One message for each frame would cost the hub more than the frames do.
_SYMBOLS_A_MESSAGE = 12_000
_USUAL_BYTES = 1 << 20


class Node(Receiver):
    """A `Receiver` that keeps its frames for `messages`, and makes no second try at a payload.

    Args:
        name: for the hub's reports; up to 32 bytes.
        combining: what the hub is to use. "noncoherent" sends Gram terms, and "auto" symbols too.
        is_live: whether the samples are a radio's.
        **options: those of `Receiver`.
    """

    _retries = ()

    def __init__(
        self,
        constellation: Constellation | Sequence[Constellation],
        antennas: int,
        name: str,
        combining: str = "noncoherent",
        is_live: bool = True,
        **options: Any,
    ) -> None:
        is_text = isinstance(name, str) and name.isprintable()
        if not (is_text and 0 < len(name.encode()) <= messages.MAX_NAME_BYTES):
            raise ValueError(f"name must be text of 1 to 32 bytes, not {checks.shown(name)}")
        self._sends_symbols = checks.choice("combining", combining, checks.COMBININGS) == "auto"
        super().__init__(constellation, antennas, **options)
        self.name, self._is_live, self._run = name, is_live, secrets.randbits(64)
        self._reports: list[Report] = []
        self._serial, self._progress, self._told = 0, 0.0, 0.0
        self.counters |= {"frames_too_large": 0}

    def messages(self, is_forced: bool = False, has_ended: bool = False) -> list[bytes]:
        """Those that are due. With `is_forced` there is one at least, to show that it lives."""
        self._progress = max(self._progress, self._link.settled / self.sps)
        if not (is_forced or has_ended or self._progress > self._told + _SYMBOLS_A_MESSAGE):
            return []
        made, some, size = [], list[Report](), 0
        for report in self._reports:
            if some and size + report.size > _USUAL_BYTES:
                made.append(self._message(some, some[-1].place, False))
                some, size = [], 0
            some.append(report)
            size += report.size
        self._reports, self._told = [], self._progress
        return [*made, self._message(some, self._progress, has_ended)]

    def _message(self, reports: list[Report], progress: float, has_ended: bool) -> bytes:
        self._serial += 1
        own = self.name, self._run, self._serial - 1, progress, self.antennas, self._is_live
        return messages.packed(Message(*own, has_ended, reports))

    def _report(self, frame: Frame, lost_samples: int, is_aligned: bool) -> None:
        self.counters["frames_detected"] += 1
        self.counters["headers_ok"] += 1
        place = (frame.arrival_sample + lost_samples) / self.sps
        self._progress = max(self._progress, place)
        header = int.from_bytes(frame.header.packed(), "big")
        report = Report(header, place, _numbers(frame), messages.NO_SYMBOLS)
        if self._sends_symbols and frame.symbols is not None:
            # A radio's gain means nothing to the hub.
            level = math.sqrt(float(np.mean(np.abs(frame.symbols, dtype=float) ** 2))) + 1e-30
            whole = report._replace(symbols=frame.symbols.ravel() / np.float32(level))
            self.counters["frames_too_large"] += whole.size > messages.ROOM_BYTES
            report = report if whole.size > messages.ROOM_BYTES else whole
        self._reports.append(report)


def _numbers(frame: Frame) -> np.ndarray:
    """The weights make each node's terms its share of the log-likelihood, so they simply add."""
    count, decisions = len(frame.antenna_snr), frame.decisions
    measured = count, frame.antenna_snr.sum(), count * frame.carrier_offset
    if not decisions or not (np.abs(decisions.terms) < messages.LARGEST).all():
        return np.array([1, 1, 1, *measured], np.float32)
    _, antennas, noise_var, gain, _ = decisions.channel
    sums = np.maximum([antennas * noise_var, antennas * noise_var**2, antennas * gain], 1e-30)
    return np.concatenate([sums, measured, decisions.terms.T.ravel()], dtype=np.float32)
