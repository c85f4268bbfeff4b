"""Timing and carrier from the best beam, where each antenna alone would mislead."""

import numpy as np
from scipy.linalg import lapack

from .. import pulse
from ..conditioning.window import Window
from ..header import TRAINING_SYMBOLS
from . import carrier, clock_offset
from .least_squares import MOST_BEAMS, cholesky_factor, space_time_taps
from .sync import Sync, matched


def coherently_refined(window: Window, sync: Sync, training: np.ndarray) -> Sync:
    """With one timing for all antennas, from the least-squares beam on the training symbols.

    Once the antennas are whitened by their own covariance, that beam is the matched one, and no
    interferer can outweigh the signal in the search for the carrier.
    """
    sync = sync.at(sync.arrival)
    white = _whitened(space_time_taps(window, sync, TRAINING_SYMBOLS, 1))
    increment = carrier.coarse_increment(white, training)
    white = carrier.derotated(white, increment)
    beam = (white @ training.conj()).conj() @ white
    offset = window.kernels.training_offsets(beam[None], training, pulse.SLOPE_TAPS)[0]
    return sync.corrected(offset, increment + carrier.fine_increment(beam, training))


def with_clock_offset(window: Window, sync: Sync, length: int) -> Sync:
    """With the sample clock offset that a frame of `length` symbols shows, whatever its channel."""
    thirds = matched(window, sync, 3 * length, 1 / 3)[:MOST_BEAMS].astype(complex)
    offset = sync.clock_offset + clock_offset.from_cyclic_covariance(_whitened(thirds))
    return sync._replace(clock_offset=min(max(offset, -clock_offset.WIDEST), clock_offset.WIDEST))


def _whitened(rows: np.ndarray) -> np.ndarray:
    return lapack.ztrtri(cholesky_factor(rows), lower=True)[0] @ rows
