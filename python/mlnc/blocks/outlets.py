"""Message ports whose listeners wait for what a block sends as its stream ends.

GNU Radio tells a block's listeners that it is done before it calls the block's `stop`, and gives
no earlier sign. So a block outside the flowgraph takes the listeners over, and tells them later.
"""

from typing import Any

import pmt
from gnuradio import gr

from .gateway import is_known_gnu_radio

_SYSTEM, _ENDING = pmt.intern("system"), pmt.intern("ending")
_DONE = pmt.cons(pmt.intern("done"), pmt.from_long(1))


class Outlets:
    """Registers `ports` on `block`. They are plain ports unless it calls `start`, then `end`."""

    def __init__(self, block: gr.basic_block, *ports: Any) -> None:
        self._own, self._ports = block.gateway, ports
        for port in ports:
            self._own.message_port_register_out(port)
        self._sender = self._own

    def start(self) -> None:
        """GNU Radio 3.10 subscribes every listener anew at each start, as after `unlock()`."""
        if not is_known_gnu_radio():
            return
        self._relay = gr.basic_block("mlnc_outlets", None, None)
        self._sender = relay = self._relay.gateway
        relay.message_port_register_out(_ENDING)
        for port in self._ports:
            relay.message_port_register_out(port)
            listeners = self._own.message_subscribers(port)
            for listener in (pmt.nth(n, listeners) for n in range(pmt.length(listeners))):
                self._own.message_port_unsub(port, listener)
                relay.message_port_sub(port, listener)
                relay.message_port_sub(_ENDING, pmt.cons(pmt.car(listener), _SYSTEM))

    def is_heard(self, port: Any) -> bool:
        return not pmt.is_null(self._sender.message_subscribers(port))

    def publish(self, port: Any, message: Any) -> None:
        self._sender.message_port_pub(port, message)

    def end(self) -> None:
        """Tell the listeners that nothing more will come."""
        if self._sender is not self._own:
            self._sender.message_port_pub(_ENDING, _DONE)
