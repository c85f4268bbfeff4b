"""gr-fec's Viterbi decoder, called without a flowgraph."""

import ctypes
from typing import Any

import numpy as np
from gnuradio import fec

from ..link.codes.convolutional import POLYNOMIALS, TAIL_BITS
from ..link.formats import FORMATS, MAX_PAYLOAD_BYTES
from ..link.payload import CRC_BYTES

_MOST_BITS = 8 * (MAX_PAYLOAD_BYTES + FORMATS[3].trailer_bytes + CRC_BYTES)
# gr-fec takes a byte a bit. With the mean magnitude at this many steps, it erred the least.
_MEAN_STEPS = 48

_new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)(
    ("PyCapsule_New", ctypes.pythonapi)
)


class _Decoder:
    """A decoder, with its buffers in the capsules that its binding wants."""

    def __init__(self) -> None:
        self.decoder: Any = fec.cc_decoder.make(
            _MOST_BITS, TAIL_BITS + 1, 2, list(POLYNOMIALS), 0, 0, fec.CC_TERMINATED, False
        )
        self.soft = np.zeros(2 * (_MOST_BITS + TAIL_BITS) + 64, np.uint8)
        self.bits = np.zeros(_MOST_BITS + 64, np.uint8)
        self.capsules = [
            _new_capsule(array.ctypes.data, None, None) for array in (self.soft, self.bits)
        ]


# Each call borrows one. Thread-local storage would not do: GNU Radio gives every call of a block a
# new Python thread state, and under Python 3.13 crashes when that frees one of its objects.
_idle = [_Decoder()]


def viterbi(soft: np.ndarray) -> np.ndarray:
    """The data bits of a terminated codeword of the frame's code, from soft bits; positive is 1."""
    count = len(soft) // 2 - TAIL_BITS
    if len(soft) % 2 or not 0 < count <= _MOST_BITS:
        raise ValueError(f"a codeword has 2·(n + 6) soft bits, with n from 1 to {_MOST_BITS}")
    steps = soft * (_MEAN_STEPS * len(soft) / (float(np.abs(soft).sum()) + 1e-20)) + 128
    try:
        own = _idle.pop()
    except IndexError:
        own = _Decoder()
    own.soft[: len(soft)] = np.fmin(np.fmax(steps, 0), 255)
    own.decoder.set_frame_size(count)
    own.decoder.generic_work(*own.capsules)
    bits = own.bits[:count].copy()
    _idle.append(own)
    return bits
