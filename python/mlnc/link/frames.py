"""What the receiver reports: a record of each frame, and the counters."""

import math
from typing import NamedTuple

import numpy as np

from ..constellation.value import Constellation
from ..kernels.arguments import AntennaWeights
from .combining import COMBINERS
from .decoding import Attempt, Decisions, FrameSpec
from .formats import FORMATS, USER_KINDS, Header
from .header import TRAINING_SYMBOLS
from .sequences import SequenceLedger
from .synchronisation.sync import Sync
from .transmitter import SYMBOLS_BETWEEN_FRAMES

# How a frame with a good header ends, and the counter for it.
OUTCOMES = {
    "ok": "packets_ok",
    "bad": "packets_bad",
    "cut": "frames_cut",
    "unknown_constellation": "unknown_constellation",
    "unknown_format": "unknown_format",
}
_DECODED_BY = {name: f"decoded_{name}" for name in ("noncoherent", *COMBINERS)}
COUNTERS = (
    "frames_detected",
    "headers_ok",
    *OUTCOMES.values(),
    *_DECODED_BY.values(),
    "control_frames",
    "packets_missing",
    "sequence_restarts",
    "interleaved_senders",
    "unexplained_jumps",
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
    # (antennas,) Es/N0, linear. Interference and echoes count as noise.
    antenna_snr: np.ndarray
    # The CFO, as a fraction of the symbol rate.
    carrier_offset: float
    inverted: bool
    decisions: Decisions | None
    # The one that gave the decisions: "noncoherent", "whitening", "equaliser" or "subspace".
    combiner: str = "noncoherent"
    # By how much the receiver's sample clock is the faster. It is 0 until that has mattered.
    clock_ppm: float = 0.0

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
            "combiner": self.combiner,
        }


def frame_of(
    outcome: str,
    header: Header,
    constellation: Constellation | None,
    sync: Sync,
    spec: FrameSpec | None,
    weights: AntennaWeights,
    attempt: Attempt | None,
) -> Frame:
    """A frame's record. Without a spec, only its preamble and header are known."""
    length, snr = spec.length if spec else TRAINING_SYMBOLS, weights.antenna_snr
    cfo = sync.cfo * sync.sps / (2 * math.pi)
    decisions = attempt.decisions if attempt else None
    is_data = outcome == "ok" and not header.kind
    return Frame(
        outcome,
        decisions.data[: header.length] if decisions and is_data else None,
        header,
        constellation,
        sync.arrival,
        (length - 1) * sync.sps,
        sync.sps,
        snr * spec.mean_power if spec and spec.mean_power != 1 else snr,
        -cfo if sync.inverted else cfo,
        sync.inverted,
        decisions,
        attempt.combiner if attempt else "noncoherent",
        1e6 * sync.clock_offset,
    )


class Counters(dict[str, int]):
    """From detected to header good to payload good, with the sequence numbers that never came."""

    def __init__(self, sps: float) -> None:
        super().__init__(dict.fromkeys(COUNTERS, 0))
        self.ledger = SequenceLedger(self, TRAINING_SYMBOLS * sps)

    def count(self, frame: Frame, lost_samples: int) -> bool:
        """Returns False for a control frame, which stays out of the funnel.

        Args:
            lost_samples: all that overflows have cost before the frame.
        """
        if frame.header.kind and frame.kind not in (*USER_KINDS, "unknown"):
            self["control_frames"] += 1
            return False
        self["frames_detected"] += 1
        self["headers_ok"] += 1
        self[OUTCOMES[frame.outcome]] += 1
        # Only a payload's CRC vouches for its sequence number.
        if frame.outcome == "ok":
            self[_DECODED_BY[frame.combiner]] += 1
            airtime = frame.duration + SYMBOLS_BETWEEN_FRAMES * frame.sps
            time = frame.arrival_sample + lost_samples
            self.ledger.book(frame.header.sequence, time, airtime)
        return True
