"""What the receiver reports: a record of each frame, and the counters."""

import math
from typing import NamedTuple

import numpy as np

from ..constellation.value import Constellation
from .header import CODES, SEQUENCE_NUMBERS, Header
from .reception import Decisions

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
    # None unless the CRC held.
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
        """The constellation's, or only its first four digits if it is unknown."""
        known = self.constellation
        return known.fingerprint if known else f"{self.header.constellation_id:04x}"

    @property
    def fec(self) -> str:
        return CODES[self.header.code] if self.header.code < len(CODES) else "unknown"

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
        self[OUTCOMES[frame.outcome]] += 1
        if frame.payload is None:
            return
        # Only a payload's CRC vouches for its sequence number.
        if self._expected is not None:
            skipped = (frame.sequence - self._expected) % SEQUENCE_NUMBERS
            if skipped < SEQUENCE_NUMBERS // 2:
                self["packets_missing"] += skipped
            else:
                self["sequence_restarts"] += 1
        self._expected = frame.sequence + 1
