"""Keeping a Python block alive for as long as its flowgraph.

That leans on how GNU Radio 3.10 is written, so on any other it falls back to a plain way.
"""

import functools
import inspect
from typing import Any

from gnuradio import gr

# `connect` is at most this many calls above `to_basic_block`.
_CALLS_FROM_CONNECT = 4
_KEPT_FOR_EVER: set[Any] = set()


def is_known_gnu_radio() -> bool:
    return (gr.major_version(), gr.api_version()) == ("3", "10")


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
