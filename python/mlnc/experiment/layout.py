"""A measurement frame, as both ends know it.

    marker | gap | opening pilots | guard | payload | quiet | guard | closing pilots

The marker is a frame of the link, of kind "plan". The rest is the segment. Whatever is random comes
from SHAKE-128, which unlike NumPy's generators is the same in every version.
"""

import functools
import hashlib
import struct
from typing import NamedTuple

import numpy as np

from ..constellation.labels import labels_from_bits
from ..constellation.value import Constellation
from ..link import pulse
from .plan import MeasurementPlan

VERSION = 1
MARKER_PRESET, MARKER_CODE = "bench-2", "conv"
# In symbols. The gap runs from the marker's last symbol to the first pilot.
GAP = 16
# At 10 dB, these pilots give the timing to 0.01 symbols.
PILOTS = 128
# The two filters together reach this far, so no pilot leaks into a faint payload.
GUARD = 2 * pulse.HALF_SPAN
QUIET = 512
# |h|² is limited to this, which a Rayleigh coefficient passes twice in 10⁹ draws.
MOST_FADING_POWER = 20.0

_MARKER = struct.Struct(">B6sII")


class Marker(NamedTuple):
    fingerprint: str
    # This frame's number, and how many the sender will send; 0 for no end.
    frame: int
    frames: int

    def packed(self) -> bytes:
        return _MARKER.pack(VERSION, bytes.fromhex(self.fingerprint), self.frame, self.frames)

    @classmethod
    def of(cls, content: bytes) -> "Marker | None":
        """None for another version's."""
        if len(content) != _MARKER.size or content[0] != VERSION:
            return None
        _, fingerprint, frame, frames = _MARKER.unpack(content)
        return cls(fingerprint.hex(), frame, frames)


class Spans(NamedTuple):
    """The parts of a segment, in symbols."""

    opening: slice
    payload: slice
    quiet: slice
    closing: slice

    @classmethod
    def of(cls, payload_symbols: int) -> "Spans":
        payload = slice(PILOTS + GUARD, PILOTS + GUARD + payload_symbols)
        quiet = slice(payload.stop, payload.stop + QUIET)
        closing = quiet.stop + GUARD
        return cls(slice(0, PILOTS), payload, quiet, slice(closing, closing + PILOTS))

    @property
    def length(self) -> int:
        return self.closing.stop


def spans_of(plan: MeasurementPlan, frame: int) -> Spans:
    place, blocks = plan.slot(frame)
    return Spans.of(blocks * plan.repeats * plan.steps[place].constellation.block_len)


@functools.cache
def marker_constellation() -> Constellation:
    return Constellation.load(MARKER_PRESET)


@functools.cache
def pilots() -> np.ndarray:
    """(2, PILOTS) QPSK of modulus 1: the opening ones, and the closing ones."""
    quadrants = _words("pilots", 2 * PILOTS) >> 30
    return (1j ** quadrants.astype(int)).astype(np.complex64).reshape(2, PILOTS)


def labels_of(plan: MeasurementPlan, frame: int) -> np.ndarray:
    place, blocks = plan.slot(frame)
    bits = plan.steps[place].constellation.bits
    if plan.steps[place].constellation.rule:
        words = _words(f"labels {plan.seed} {frame}", -(-blocks * bits // 32))
        return labels_from_bits(np.unpackbits(words.view(np.uint8), count=blocks * bits), bits)
    return (_words(f"labels {plan.seed} {frame}", blocks) >> (32 - bits)).astype(np.int32)


def coefficients_of(plan: MeasurementPlan, frame: int) -> np.ndarray:
    """(blocks, repeats) CN(0, 1) by Box and Muller's method; with real antennas, a phase alone."""
    shape = plan.slot(frame)[1], plan.repeats
    words = _words(f"fading {plan.seed} {frame}", 2 * shape[0] * shape[1])
    radii, angles = ((words + 0.5) / 2**32).reshape(2, *shape)
    powers = np.minimum(-np.log(radii), MOST_FADING_POWER) if plan.virtual_antennas else 1
    return np.sqrt(powers) * np.exp(2j * np.pi * angles)


def _words(text: str, count: int) -> np.ndarray:
    return np.frombuffer(hashlib.shake_128(text.encode()).digest(4 * count), ">u4")
