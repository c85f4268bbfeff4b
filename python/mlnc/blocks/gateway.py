"""Making GNU Radio's Python gateway safe to use, and quick.

Both parts lean on how GNU Radio 3.10 is written, so on any other they fall back to a plain way.
docs/performance.md has what each gains.
"""

import ctypes
import functools
import inspect
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import gr

# `connect` is at most this many calls above `to_basic_block`.
_CALLS_FROM_CONNECT = 4
_KEPT_FOR_EVER: set[Any] = set()


@functools.cache
def is_known_gnu_radio() -> bool:
    handler = getattr(gr.basic_block, "handle_general_work", None)
    arguments = list(inspect.signature(handler).parameters) if handler else []
    expected = ["self", "noutput_items", "ninput_items", "input_items", "output_items"]
    return (gr.major_version(), gr.api_version()) == ("3", "10") and arguments == expected


class KeptAlive:
    """Makes the flowgraph that connects this block hold a reference to it.

    GNU Radio holds only the C++ half of a Python block, and crashes once the other is collected,
    as in `top.connect(source, mlnc.modulator(c), sink)`. The plain way is never to free a block.
    """

    def to_basic_block(self) -> Any:
        return _connected(self)


def _connected(block: Any) -> Any:
    """A block's C++ half. Whoever is connecting the block, a few calls up the stack, keeps it."""
    if not is_known_gnu_radio():
        _KEPT_FOR_EVER.add(block)
    elif (owner := _connecting(block)) is not None:
        vars(owner).setdefault("_mlnc_blocks", set()).add(block)
        if isinstance(owner, gr.hier_block2) and not hasattr(type(owner), "to_basic_block"):
            # A user's hierarchical block must now outlive its variable in turn.
            vars(owner)["to_basic_block"] = functools.partial(_connected, owner)
    return (vars(block).get("gateway") or vars(block)["_impl"]).to_basic_block()


def _connecting(block: Any) -> Any:
    frame = inspect.currentframe()
    for _ in range(_CALLS_FROM_CONNECT + 2):
        frame = frame and frame.f_back
        owner = frame and frame.f_locals.get("self")
        if isinstance(owner, gr.hier_block2 | gr.top_block) and owner is not block:
            return owner
    return None


class QuickBlock(KeptAlive, gr.basic_block):
    """A basic block whose buffers become arrays quickly.

    GNU Radio's own way defines a class for each port in each call, which at 256 ports takes
    longer than the work.
    """

    def handle_general_work(
        self, room: int, counts: Sequence[int], inputs: Sequence[Any], outputs: Sequence[Any]
    ) -> int:
        if not is_known_gnu_radio():
            return super().handle_general_work(room, counts, inputs, outputs)
        return self.general_work(
            _arrays(inputs, self.in_sig(), counts),
            _arrays(outputs, self.out_sig(), [room] * len(outputs)),
        )


def _arrays(capsules: Sequence[Any], signature: Any, counts: Sequence[int]) -> list[np.ndarray]:
    address_in, memory_at = _capsule_readers()
    ports = zip(capsules, signature.port_types(len(capsules)), counts, strict=True)
    return [
        np.frombuffer(memory_at(address_in(capsule, None)), dtype, count)
        for capsule, dtype, count in ports
    ]


@functools.cache
def _capsule_readers() -> tuple[Any, Any]:
    prototype = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    memory = ctypes.c_char * (sys.maxsize // 2)
    return prototype(("PyCapsule_GetPointer", ctypes.pythonapi)), memory.from_address
