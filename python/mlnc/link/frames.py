"""What the receiver reports: a record of each frame, and the counters."""

import math
from typing import NamedTuple

import numpy as np

from ..constellation.value import Constellation
from .decoding import Decisions
from .formats import FORMATS, SEQUENCE_NUMBERS, USER_KINDS, Header

# How a frame with a good header ends, and the counter for it.
OUTCOMES = {
    "ok": "packets_ok",
    "bad": "packets_bad",
    "cut": "frames_cut",
    "unknown_constellation": "unknown_constellation",
    "unknown_format": "unknown_format",
}
COUNTERS = (
    "frames_detected",
    "headers_ok",
    *OUTCOMES.values(),
    "control_frames",
    "packets_missing",
    "sequence_restarts",
    "overflows",
    "bad_samples",
)
_LEAST_SNR = 1e-3


class Frame(NamedTuple):
    """A frame whose header was good."""

    # A key of OUTCOMES.
    outcome: str
    # A data frame's bytes, if the CRC held.
    payload: bytes | None
    header: Header
    constellation: Constellation | None
    # The first preamble symbol's centre, in samples since the stream began.
    arrival_sample: float
    # Samples from there to the last symbol's centre.
    duration: float
    sps: float
    # (antennas,) symbol energy over noise density, linear.
    antenna_snr: np.ndarray
    # As a fraction of the symbol rate.
    carrier_offset: float
    inverted: bool
    decisions: Decisions | None

    @property
    def sequence(self) -> int:
        return self.header.sequence

    @property
    def fingerprint(self) -> str:
        """The constellation's, or only its first digits if it is unknown."""
        known = self.constellation
        digits = self.header.format.id_digits
        return known.fingerprint if known else f"{self.header.constellation_id:0{digits}x}"

    @property
    def kind(self) -> str:
        """One of "data", "fragment", "transfer", "plan" and "unknown"."""
        return self._named(self.header.format.kinds, self.header.kind)

    @property
    def content(self) -> bytes | None:
        """The bytes of a frame of any kind, if the CRC held."""
        good = self.decisions if self.outcome == "ok" else None
        return good.data[: self.header.length] if good else None

    def _named(self, names: tuple[str, ...], place: int) -> str:
        return names[place] if self.header.version in FORMATS and place < len(names) else "unknown"

    @property
    def fec(self) -> str:
        return self._named(self.header.format.codes, self.header.code)

    @property
    def snr_db(self) -> float:
        """The mean over the antennas."""
        return 10 * math.log10(
            max(sum(self.antenna_snr.tolist()) / len(self.antenna_snr), _LEAST_SNR)
        )

    @property
    def antenna_snr_db(self) -> np.ndarray:
        return 10 * np.log10(np.maximum(self.antenna_snr, _LEAST_SNR), dtype=np.float32)

    def notes(self) -> dict[str, int | float | str]:
        """What a recording's annotation keeps."""
        return {
            "sequence": self.sequence,
            "outcome": self.outcome,
            "length": self.header.length,
            "fec": self.fec,
            "constellation": self.fingerprint,
            "snr_db": round(self.snr_db, 2),
            "carrier_offset": round(self.carrier_offset, 6),
        }


class Counters(dict[str, int]):
    """From detected to header good to payload good, with the sequence numbers that never came."""

    def __init__(self) -> None:
        super().__init__(dict.fromkeys(COUNTERS, 0))
        self._expected: int | None = None

    def count(self, frame: Frame) -> None:
        if frame.kind not in (*USER_KINDS, "unknown"):
            self["control_frames"] += 1
            return
        self["frames_detected"] += 1
        self["headers_ok"] += 1
        self[OUTCOMES[frame.outcome]] += 1
        if frame.outcome != "ok":
            return
        # Only a payload's CRC vouches for its sequence number.
        if self._expected is not None:
            skipped = (frame.sequence - self._expected) % SEQUENCE_NUMBERS
            if skipped < SEQUENCE_NUMBERS // 2:
                self["packets_missing"] += skipped
            else:
                self["sequence_restarts"] += 1
        self._expected = frame.sequence + 1
