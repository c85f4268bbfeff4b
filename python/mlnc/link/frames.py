"""What the physical layer reports of each frame."""

import math
import statistics
from typing import NamedTuple

import numpy as np

from ..constellation import geometry
from ..constellation.value import Constellation
from . import payload as payloads
from .decoding import Decisions
from .formats import Header
from .header import TRAINING_SYMBOLS, training_symbols

_LEAST_SNR = 1e-3


def antenna_set(chosen: np.ndarray) -> int:
    """(antennas,) bools as one number, with bit m for antenna m."""
    return int.from_bytes(np.packbits(chosen, bitorder="little").tobytes(), "little")


class Frame(NamedTuple):
    """A frame whose header was good."""

    # "ok", "bad", "cut", "unknown_constellation" or "unknown_format".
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
    # The one that gave the decisions: "noncoherent", or the name of a combiner.
    combiner: str = "noncoherent"
    # By how much the receiver's sample clock is the faster. It is 0 until that has mattered.
    clock_ppm: float = 0.0
    # The antennas that did not hear it, as bit m for antenna m.
    missed_by: int = 0
    # Another frame lay on it, or may have.
    is_overlaid: bool = False
    # (antennas, length): the matched filter's output from the preamble on, with no carrier offset.
    symbols: np.ndarray | None = None
    # (antennas, 1) real factors, if the decisions are the detector's on `blocks` times these.
    weights: np.ndarray | None = None

    @property
    def sender(self) -> int | None:
        """None for a frame that names none."""
        return self.header.sender

    @property
    def heard_by(self) -> int:
        return ~self.missed_by & (1 << len(self.antenna_snr)) - 1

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
        """One of "data", "fragment", "transfer", "plan", "slots", "stream" and "unknown"."""
        return self.header.kind_name

    @property
    def content(self) -> bytes | None:
        """The bytes of a frame of any kind, if the CRC held."""
        good = self.decisions if self.outcome == "ok" else None
        return good.data[: self.header.length] if good else None

    @property
    def blocks(self) -> np.ndarray | None:
        """Y as (blocks, antennas, K): synchronised, and not weighted. None if it was not demapped.

        Each is h·sᵀ + N with h = `channel`, times a phase of its own. A shorter last block ends
        in zeros.
        """
        if self.symbols is None or self.decisions is None or self.constellation is None:
            return None
        count = payloads.symbol_count(self.header, self.constellation)
        shaped = geometry.in_blocks(self.symbols[:, -count:], self.constellation.block_len)
        return shaped.transpose(1, 0, 2)

    @property
    def channel(self) -> np.ndarray | None:
        """h (antennas,) for `blocks`, up to one phase for all.

        It is the mean over the known symbols; a slot has none, and its decided blocks stand in.
        """
        if (blocks := self.blocks) is None:
            return None
        assert self.symbols is not None and self.decisions and self.constellation
        if self.symbols.shape[1] > (
            count := payloads.symbol_count(self.header, self.constellation)
        ):
            lead, rest = payloads.powers(self.header, self.constellation, count)
            fitted = self.symbols[:, :TRAINING_SYMBOLS] @ training_symbols(self.header).conj()
            return fitted * np.float32(math.sqrt(blocks.shape[2] * rest / lead) / TRAINING_SYMBOLS)
        points = payloads.sent_blocks(self.decisions.labels, self.constellation, count)
        along = np.einsum("bmk,bk->bm", blocks, points.conj())
        phases = np.exp(-1j * np.angle(np.linalg.svd(along, full_matrices=False)[0][:, 0]))
        return (phases @ along / (np.vdot(points, points).real + 1e-30)).astype(np.complex64)

    @property
    def fec(self) -> str:
        return self.header.fec

    @property
    def snr_db(self) -> float:
        """The mean over the antennas."""
        return 10 * math.log10(
            max(sum(self.antenna_snr.tolist()) / len(self.antenna_snr), _LEAST_SNR)
        )

    @property
    def antenna_snr_db(self) -> np.ndarray:
        return 10 * np.log10(np.maximum(self.antenna_snr, _LEAST_SNR), dtype=np.float32)

    def is_split(self) -> bool:
        """Whether the antennas fall into two groups, as after a slip.

        Fading and collisions leave a spread of SNRs instead.
        """
        snrs = list(enumerate(self.antenna_snr.tolist()))
        missed = [snr for place, snr in snrs if self.missed_by >> place & 1]
        heard = (snr for place, snr in snrs if not self.missed_by >> place & 1)
        return bool(missed) and statistics.median_low(heard) > 8 * max(*missed, 1)

    def notes(self) -> dict[str, int | float | str]:
        """What a recording's annotation keeps."""
        named: dict[str, int | float | str] = {} if self.sender is None else {"sender": self.sender}
        return {
            **named,
            "sequence": self.sequence,
            "outcome": self.outcome,
            "length": self.header.length,
            "fec": self.fec,
            "constellation": self.fingerprint,
            "snr_db": round(self.snr_db, 2),
            "carrier_offset": round(self.carrier_offset, 6),
            "combiner": self.combiner,
        }
