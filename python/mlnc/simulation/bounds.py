"""A bound on the loss of uncoded packets, for losses that are too rare to simulate."""

import numpy as np
from scipy.special import gammainc

from ..constellation.value import Constellation
from .theory import union_bound

# In dB about the mean: the steps in which a fade is summed.
_FADES = np.arange(-60, 10, 0.01)


def loss_bound(
    constellation: Constellation, antennas: int, snr_db: float, size: int, fading: str
) -> float:
    """The union bound on exact pairwise errors, over all the blocks of `size` bytes.

    Rayleigh fading holds for a packet, so the bound is averaged over the Gamma law of its power.
    """
    blocks = -(-8 * size // constellation.bits)

    def steady(at_db: float) -> float:
        return min(1.0, blocks * union_bound(constellation, antennas, at_db, "steady"))

    if fading == "steady":
        return steady(snr_db)
    # From where every packet is lost, up to where the bound no longer counts.
    snrs, losses = [snr_db], [steady(snr_db)]
    while losses[0] < 1:
        snrs.insert(0, snrs[0] - (1 if losses[0] > 1e-12 else 3))
        losses.insert(0, steady(snrs[0]))
    snrs, losses = [*snrs, snr_db + 1], [*losses, steady(snr_db + 1)]
    shares = np.diff(gammainc(antennas, antennas * 10 ** (_FADES / 10)), prepend=0)
    return float(
        shares @ np.exp(np.interp(snr_db + _FADES, snrs, np.log(np.maximum(losses, 1e-300))))
    )
