"""How a transmitter tells a simulated channel, and a demodulator, what it sends.

The modulator puts the description in a tag on its first symbol. The packet transmitter gives it as
the source id of each `tx_sob` tag, so that a radio gets no tag that it does not know.
"""

import contextlib
from typing import Any, NamedTuple

import pmt

from ..constellation.value import Constellation

KEY = pmt.intern("mlnc_signal")
# After a restart, which loses the symbols on their way, the modulator tags its next symbol with the
# symbols and the bytes since its last alignment. The demodulator moves the tag to that byte.
RESUME = pmt.intern("mlnc_resume")
# Where a stream from the air does not follow on: the symbol's place in the modulator's output. The
# demodulator turns it into the number of its own items that are missing before one.
POSITION, LOST = pmt.intern("mlnc_position"), pmt.intern("mlnc_lost")


class Signal(NamedTuple):
    fingerprint: str
    block_len: int
    fading: str
    sps: float
    power: float
    scrambled: bool


def describe(constellation: Constellation, sps: float, power: float, scrambled: bool = True) -> Any:
    c = constellation
    signal = Signal(c.fingerprint, c.block_len, c.fading, float(sps), float(power), bool(scrambled))
    return pmt.to_pmt(signal._asdict())


def described_by(tag: Any) -> Signal | None:
    description = tag.value if pmt.eq(tag.key, KEY) else tag.srcid
    if pmt.is_pair(description):
        with contextlib.suppress(TypeError, ValueError):
            return Signal(**pmt.to_python(description))
    return None


def is_ours(tag: Any) -> bool:
    return pmt.eq(tag.key, KEY) or pmt.eq(tag.key, RESUME)
