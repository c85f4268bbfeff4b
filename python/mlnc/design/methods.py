"""`design_constellation`: checks a request and hands it to its method."""

from dataclasses import dataclass

from .. import checks
from ..constellation.directions import FAMILIES, direction_set
from ..constellation.value import Constellation, Note, of_levels
from . import allocation
from .levels import noise_var_at

METHODS = ("kl",)


@dataclass(frozen=True)
class Request:
    """What to design. Companion shows one in the constellation's place, as it costs nothing."""

    block_len: int
    bits: int
    snr_db: float
    method: str
    directions: str
    level_bits: int | None
    antennas: int | None
    fading: str

    def __str__(self) -> str:
        return f"K={self.block_len}, {self.bits} bits"

    @classmethod
    def checked(
        cls,
        block_len: int,
        bits: int,
        snr_db: float,
        method: str = "kl",
        directions: str = "packing",
        level_bits: int | None = None,
        antennas: int | None = None,
        fading: str = "rayleigh",
    ) -> "Request":
        request = cls(
            checks.integer("block_len", block_len, 1, checks.MAX_BLOCK_LEN),
            bits := checks.integer("bits", bits, 1, checks.MAX_BITS),
            checks.number("snr_db", snr_db, checks.MIN_SNR_DB, checks.MAX_SNR_DB),
            checks.choice("method", method, METHODS),
            checks.choice("directions", directions, FAMILIES),
            None if level_bits is None else checks.integer("level_bits", level_bits, 0, bits),
            None if antennas is None else checks.antennas(antennas),
            checks.choice("fading", fading, checks.FADINGS),
        )
        if request.block_len == 1 and level_bits not in (None, bits):
            raise ValueError("block_len 1 has one direction, so level_bits must equal bits")
        return request


def design_constellation(
    block_len: int,
    bits: int,
    snr_db: float,
    method: str = "kl",
    directions: str = "packing",
    level_bits: int | None = None,
    antennas: int | None = None,
    fading: str = "rayleigh",
) -> Constellation:
    """Design a constellation of 2**bits blocks.

    Args:
        block_len: K, the symbols in a block, 1 to 8. K=1 signals by energy alone.
        bits: bits in a block, 1 to 18.
        snr_db: the SNR to design for, 1/(K·σ²) at each antenna, −30 to 60 dB.
        method: "kl" is the paper's: levels × directions with the largest least KL distance.
        directions: "packing" (the best) or "cube-split" (any size, with a greedy decoder).
        level_bits: bits carried by the level; None picks the best number.
        antennas: receive antennas. The paper's design does not depend on them.
        fading: "rayleigh" or "steady", the model that detectors will use by default.
    """
    return _paper_design(
        Request.checked(block_len, bits, snr_db, method, directions, level_bits, antennas, fading)
    )


def _paper_design(request: Request) -> Constellation:
    block_len, bits, family = request.block_len, request.bits, request.directions
    noise_var = noise_var_at(request.snr_db, block_len)
    if request.level_bits is None:
        chosen = allocation.best(block_len, bits, noise_var, family)
    else:
        chosen = allocation.allocate(block_len, bits, request.level_bits, noise_var, family)
    notes: dict[str, Note] = {
        "method": request.method,
        "snr_db": request.snr_db,
        "directions": family,
        "min_kl_distance": chosen.levels.min_kl_distance,
    }
    directions = direction_set(family, block_len, bits - chosen.level_bits)
    return of_levels(chosen.levels.amplitudes, directions, request.fading, notes)
