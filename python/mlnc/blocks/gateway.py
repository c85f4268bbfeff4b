"""Making GNU Radio's Python gateway safe to use, and quick."""

import ctypes
import inspect
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import gr

_address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_memory_at: Any = (ctypes.c_char * (sys.maxsize // 2)).from_address


class KeptAlive:
    """Makes the flowgraph that connects this block hold a reference to it.

    GNU Radio holds only the C++ half of a Python block, and crashes once the other is collected,
    as in `top.connect(source, mlnc.modulator(c), sink)`. Connecting calls `to_basic_block`, so
    the flowgraph is a few frames up the stack.
    """

    def to_basic_block(self) -> Any:
        frame = inspect.currentframe()
        for _ in range(4):
            frame = frame and frame.f_back
            owner = frame and frame.f_locals.get("self")
            if isinstance(owner, gr.hier_block2 | gr.top_block) and owner is not self:
                vars(owner).setdefault("_mlnc_blocks", set()).add(self)
                break
        return (vars(self).get("gateway") or vars(self)["_impl"]).to_basic_block()


class QuickBlock(KeptAlive, gr.basic_block):
    """A basic block whose buffers become arrays in about a microsecond a port.

    GNU Radio defines a class for each port in each call, which takes twenty times as long.
    """

    def handle_general_work(
        self, room: int, counts: Sequence[int], inputs: Sequence[Any], outputs: Sequence[Any]
    ) -> int:
        return self.general_work(
            _arrays(inputs, self.in_sig(), counts),
            _arrays(outputs, self.out_sig(), [room] * len(outputs)),
        )


def _arrays(capsules: Sequence[Any], signature: Any, counts: Sequence[int]) -> list[np.ndarray]:
    ports = zip(capsules, signature.port_types(len(capsules)), counts, strict=True)
    return [
        np.frombuffer(_memory_at(_address_in(capsule, None)), dtype, count)
        for capsule, dtype, count in ports
    ]
