"""Timing and carrier from the best beam, where each antenna alone would mislead."""

import numpy as np
from scipy.linalg import lapack

from . import carrier, pulse
from .header import TRAINING_SYMBOLS
from .least_squares import cholesky_factor, space_time_taps
from .sync import Sync, Window


def coherently_refined(window: Window, sync: Sync, training: np.ndarray) -> Sync:
    """With one timing for all antennas, from the least-squares beam on the training symbols.

    Once the antennas are whitened by their own covariance, that beam is the matched one, and no
    interferer can outweigh the signal in the search for the carrier.
    """
    sync = sync.at(sync.arrival)
    beams = space_time_taps(window, sync, TRAINING_SYMBOLS, 1)
    white = lapack.ztrtri(cholesky_factor(beams), lower=True)[0] @ beams
    increment = carrier.coarse_increment(white, training)
    white = carrier.derotated(white, increment)
    beam = (white @ training.conj()).conj() @ white
    offset = window.kernels.training_offsets(beam[None], training, pulse.SLOPE_TAPS)[0]
    return sync.corrected(offset, increment + carrier.fine_increment(beam, training))
