"""Timing and carrier from the best beam, where each antenna alone would mislead."""

import numpy as np

from .. import pulse
from ..conditioning.window import Window
from ..header import TRAINING_SYMBOLS
from . import carrier, clock_offset
from .least_squares import FEW_BEAMS, space_time_taps, whitener_of
from .sync import Sync, matched


def coherently_refined(window: Window, sync: Sync, training: np.ndarray) -> Sync:
    """With one timing for all antennas, from the least-squares beam on the training symbols.

    Once the antennas are whitened by their own covariance, that beam is the matched one, and no
    interferer can outweigh the signal in the search for the carrier.
    """
    sync = sync.at(sync.arrival)
    beams = space_time_taps(window, sync, TRAINING_SYMBOLS, 1)[0]
    white = whitener_of(beams, window.kernels) @ beams
    increment = carrier.coarse_increment(white, training)
    white = carrier.derotated(white, increment)
    beam = (white @ training.conj()).conj() @ white
    offset = window.kernels.training_offsets(beam[None], training, pulse.SLOPE_TAPS)[0]
    return sync.corrected(offset, increment + carrier.fine_increment(beam, training))


def with_clock_offset(window: Window, sync: Sync, length: int) -> Sync:
    """With the sample clock offset that a frame of `length` symbols shows, whatever its channel."""
    few = window._replace(samples=window.samples[:FEW_BEAMS])
    known = sync.interference.of_first(FEW_BEAMS)
    thirds = matched(
        few, sync._replace(timing=sync.timing[:FEW_BEAMS], interference=known), 3 * length, 1 / 3
    )
    white = whitener_of(thirds, window.kernels) @ thirds
    offset = sync.clock_offset + clock_offset.from_cyclic_covariance(white)
    return sync._replace(clock_offset=min(max(offset, -clock_offset.WIDEST), clock_offset.WIDEST))
