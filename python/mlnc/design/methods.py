"""`design_constellation`: checks a request and hands it to its method."""

from dataclasses import dataclass, replace

import numpy as np

from .. import checks
from ..constellation.directions import FAMILIES, SPLIT_PSK, direction_set, is_at_hand
from ..constellation.rule import GRASS_LATTICE, MAX_LEVEL_BITS, REFERENCE_QAM, bits_for
from ..constellation.value import Constellation, Note, of_levels, of_points, of_rule
from ..detection.covariance import Correlation, covariance
from . import allocation, borran, joint, rules
from .distances import beams_of
from .levels import noise_var_at
from .objective import Conditions
from .pilot_qam import pilot_qam

METHODS = ("kl", "joint", "one-level", "energy", "pilot-qam", "borran", "split-psk", REFERENCE_QAM)

_ANY_BLOCK_LEN = range(1, checks.MAX_BLOCK_LEN + 1)
_BLOCK_LENS = {
    "one-level": _ANY_BLOCK_LEN[1:],
    "energy": range(1, 2),
    "pilot-qam": _ANY_BLOCK_LEN[1:],
    "borran": _ANY_BLOCK_LEN[1:],
    "split-psk": range(2, 3),
}
MOST_BITS = {"joint": joint.MAX_BITS, "borran": borran.MAX_BITS}
# Labels hardly depend on the antennas, so a design that is not told them takes a large array.
_LABEL_ANTENNAS = 64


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
    gain_error_db: float
    carrier_offset: float
    seed: int
    beams: tuple[tuple[float, int], ...]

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
        gain_error_db: float = 0.0,
        carrier_offset: float = 0.0,
        seed: int = 0,
        correlation: Correlation | None = None,
    ) -> "Request":
        if correlation is not None and (method != "joint" or fading != "rayleigh" or not antennas):
            raise ValueError(
                "`correlation` needs the method 'joint', `antennas` and Rayleigh fading"
            )
        request = cls(
            checks.integer("block_len", block_len, 1, checks.MAX_RULE_BLOCK_LEN),
            bits := checks.integer("bits", bits, 1, checks.MAX_RULE_BITS),
            checks.number("snr_db", snr_db, checks.MIN_SNR_DB, checks.MAX_SNR_DB),
            checks.choice("method", method, METHODS),
            checks.choice("directions", directions, FAMILIES),
            None if level_bits is None else checks.integer("level_bits", level_bits, 0, bits),
            None if antennas is None else checks.antennas(antennas),
            checks.choice("fading", fading, checks.FADINGS),
            checks.number("gain_error_db", gain_error_db, 0, 3),
            checks.number("carrier_offset", carrier_offset, 0, 0.05),
            checks.seed(seed),
            () if correlation is None else beams_of(covariance(correlation, antennas or 1)),
        )
        request._check_together()
        return request

    @property
    def noise_var(self) -> float:
        return noise_var_at(self.snr_db, self.block_len)

    @property
    def conditions(self) -> Conditions:
        antennas, steady = self.antennas or _LABEL_ANTENNAS, self.fading == "steady"
        return Conditions(
            self.snr_db, antennas, steady, self.gain_error_db, self.carrier_offset, self.beams
        )

    @property
    def is_rule(self) -> bool:
        """Whether it will have no table."""
        is_large = self.block_len > checks.MAX_BLOCK_LEN or self.bits > checks.MAX_BITS
        return is_large or self.method == REFERENCE_QAM

    def _check_rule(self) -> None:
        is_papers = self.method in ("kl", "one-level") and self.directions == GRASS_LATTICE
        if not (is_papers or self.method == REFERENCE_QAM):
            name, most = "bits", checks.MAX_BITS
            if self.block_len > checks.MAX_BLOCK_LEN:
                name, most = "block_len", checks.MAX_BLOCK_LEN
            raise ValueError(
                f"{name} must be at most {most} for a table. Take a preset such as bench-k32-124, "
                "or design a long block with the method 'reference-qam', or with the directions "
                "'grass-lattice'"
            )
        checks.integer("with no table, block_len", self.block_len, 2, checks.MAX_RULE_BLOCK_LEN)
        allowed = bits_for(
            self.block_len, checks.integer("level_bits", self.level_bits or 0, 0, MAX_LEVEL_BITS)
        )
        checks.integer(
            f"with a block_len of {self.block_len}, bits", self.bits, allowed[0], allowed[-1]
        )

    def _check_together(self) -> None:
        if self.is_rule:
            self._check_rule()
        method, allowed = self.method, _BLOCK_LENS.get(self.method, _ANY_BLOCK_LEN)
        if self.block_len not in allowed and not self.is_rule:
            needed = f"{allowed[0]}{' or more' * (len(allowed) > 1)}"
            raise ValueError(
                f"the method {method!r} needs block_len {needed}, not {self.block_len}"
            )
        if self.bits > MOST_BITS.get(method, self.bits):
            raise ValueError(
                f"the method {method!r} takes at most {MOST_BITS[method]} bits; use 'kl'"
            )
        if self.block_len == 1 and self.level_bits not in (None, self.bits):
            raise ValueError("block_len 1 has one direction, so level_bits must equal bits")
        if self.level_bits is not None and method not in (
            "kl",
            "energy",
            "split-psk",
            REFERENCE_QAM,
        ):
            raise ValueError(f"the method {method!r} chooses its own levels; leave out level_bits")
        if method == "joint" and self.antennas is None:
            raise ValueError("the method 'joint' needs antennas, the number that the receiver has")
        if method != "joint" and (self.gain_error_db or self.carrier_offset):
            raise ValueError("gain_error_db and carrier_offset need the method 'joint'")


def design_constellation(
    block_len: int,
    bits: int,
    snr_db: float,
    method: str = "kl",
    directions: str = "packing",
    level_bits: int | None = None,
    antennas: int | None = None,
    fading: str = "rayleigh",
    *,
    gain_error_db: float = 0.0,
    carrier_offset: float = 0.0,
    seed: int = 0,
    correlation: Correlation | None = None,
) -> Constellation:
    """Design a constellation of 2**bits blocks.

    Args:
        block_len: K, the symbols in a block, 1 to 8, or with no table 2 to 64. K=1 signals by
            energy alone.
        bits: bits in a block, 1 to 18; or with no table, 2 to 10 for each symbol after the first.
        snr_db: the SNR to design for, Es/N0 = 1/(K·σ²) at each antenna, −30 to 60 dB.
        method: "kl" is the paper's: levels × directions with the largest least KL distance.
            "joint" places up to 2**12 points freely, for the least predicted error rate. The
            baselines are "one-level", "energy" (K=1), "pilot-qam", "borran" (up to 6 bits) and
            "split-psk" (K=2). "reference-qam" is a reference symbol and shaped QAM, with no table.
        directions: the lines, or points of the Grassmannian G(K, 1): "packing" (the best),
            "cube-split", or "grass-lattice", which past a table's limits does without one.
        level_bits: bits carried by the level; None picks the best number.
        antennas: receive antennas. "joint" needs them, and the two with QAM use them if given.
        fading: "rayleigh" or "steady", the model that detectors will use by default.
        gain_error_db: for "joint", by how much the receiver's gain may be wrong.
        carrier_offset: for "joint", the residual CFO to tolerate, in symbol rates.
        seed: for "joint".
        correlation: for "joint", the antennas', as for `covariance`. The detector must be told it.
    """
    arguments = block_len, bits, snr_db, method, directions, level_bits, antennas, fading
    request = Request.checked(*arguments, gain_error_db, carrier_offset, seed, correlation)
    notes: dict[str, Note] = {"method": request.method, "snr_db": request.snr_db}
    if request.is_rule:
        return _rule_design(request, notes)
    match request.method:
        case "joint":
            return _joint_design(request, notes)
        case "pilot-qam":
            points, notes["pilot_share"] = pilot_qam(
                request.block_len, request.bits, request.snr_db, request.antennas, fading
            )
            return of_points(points, fading, notes)
        case "borran":
            points, notes["min_kl_distance"] = borran.borran_points(
                request.block_len, request.bits, request.noise_var
            )
            points = joint.labelled(points, request.conditions, np.random.default_rng(0))
            return of_points(points, fading, notes)
        case "one-level":
            request = replace(request, level_bits=0)
        case "split-psk":
            request = replace(request, directions=SPLIT_PSK)
    return _paper_design(request, notes)


def _rule_design(request: Request, notes: dict[str, Note]) -> Constellation:
    sizes, level_bits = (request.block_len, request.bits), request.level_bits
    if request.method == REFERENCE_QAM:
        notes["antennas"] = antennas = request.antennas or (4 if request.fading == "steady" else 64)
        rule = rules.reference_qam(*sizes, antennas * 10 ** (request.snr_db / 10), level_bits or 0)
    else:
        level_bits = 0 if request.method == "one-level" else level_bits
        rule, notes["min_kl_distance"] = rules.grass_lattice(*sizes, request.noise_var, level_bits)
    return of_rule(rule, request.fading, notes, rules.partition_for(rule))


def _paper_design(request: Request, notes: dict[str, Note]) -> Constellation:
    block_len, bits, family = request.block_len, request.bits, request.directions
    if request.level_bits is None:
        chosen = allocation.best(block_len, bits, request.noise_var, family)
    else:
        chosen = allocation.allocate(block_len, bits, request.level_bits, request.noise_var, family)
    notes = notes | {"directions": family, "min_kl_distance": chosen.levels.min_kl_distance}
    directions = direction_set(family, block_len, bits - chosen.level_bits)
    return of_levels(chosen.levels.amplitudes, directions, request.fading, notes)


def _joint_design(request: Request, notes: dict[str, Note]) -> Constellation:
    block_len, bits = request.block_len, request.bits
    paper = _paper_design(request, {})
    structured = [
        _paper_design(replace(request, snr_db=0, directions="packing", level_bits=count), {}).points
        for count in range(1, min(bits, 4) * (block_len > 1))
        if is_at_hand("packing", block_len, bits - count)
    ]
    points = joint.joint_points(paper, structured, request.conditions, request.seed)
    notes |= {"antennas": request.antennas, "seed": request.seed}
    if request.beams:
        notes["effective_antennas"] = round(
            request.conditions.antennas**2 / sum(n * g**2 for g, n in request.beams), 1
        )
    notes |= {"gain_error_db": request.gain_error_db, "carrier_offset": request.carrier_offset}
    if block_len == 1:
        return of_levels(np.sort(np.abs(points[:, 0])), np.ones((1, 1)), request.fading, notes)
    return of_points(points, request.fading, notes)
