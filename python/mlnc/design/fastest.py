"""The user's question: which constellation carries the most bits here?"""

from typing import Any

from .. import checks
from ..constellation.rule import REFERENCE_QAM
from ..constellation.value import Constellation
from . import joint
from .levels import noise_var_at
from .methods import MOST_BITS, Request, design_constellation
from .pairwise import union_bound
from .prediction import Prediction


def fastest_constellation(
    antennas: int,
    snr_db: float,
    error_rate: float,
    block_len: int = 2,
    method: str = "joint",
    fading: str = "rayleigh",
    **options: Any,
) -> Constellation | None:
    """The design with the most bits, up to 12, whose union bound is at most `error_rate`.

    `error_rate` is a block error rate, and `options` go to `design_constellation`. Returns None
    if one bit is too many.
    """
    error_rate = checks.number("error_rate", error_rate, 1e-30, 0.4)
    options |= {"antennas": checks.antennas(antennas), "fading": fading}
    if (
        checks.integer("block_len", block_len, 1, 64) > checks.MAX_BLOCK_LEN
        or method == REFERENCE_QAM
    ):
        raise ValueError("`error_rate` needs a table of points; for long blocks, give a `loss`")
    Request.checked(block_len, 1, snr_db, method, **options)
    scale = noise_var_at(snr_db, block_len) ** -0.5

    def passing(bits: int) -> Constellation | None:
        found = design_constellation(block_len, bits, snr_db, method, **options)
        bound = union_bound(scale * found.points, antennas, fading == "steady")
        return found if bound <= error_rate else None

    def spare_db(constellation: Constellation) -> float:
        return snr_db - Prediction(constellation, antennas).required_snr_db(error_rate)

    # Designs with Cube-Split cost nothing, and give a first guess.
    most, bits = MOST_BITS.get(method, joint.MAX_BITS), 1
    while bits < most:
        if (
            spare_db(
                design_constellation(block_len, bits + 1, snr_db, "kl", "cube-split", fading=fading)
            )
            < 0
        ):
            break
        bits += 1
    best = passing(bits)
    while best is None and bits > 1:
        bits, most = bits - 1, bits - 1
        best = passing(bits)
    # In 2K − 1 dimensions a bit costs 6/(2K − 1) dB at high SNR, and never under half of that.
    while best and best.bits < most and (best.bits < 6 or spare_db(best) > 3 / (2 * block_len - 1)):
        if (faster := passing(best.bits + 1)) is None:
            break
        best = faster
    return best
