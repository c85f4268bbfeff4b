"""The block that decodes for an array on many machines."""

import threading
import time
from collections.abc import Sequence
from typing import Any

from gnuradio import gr

from ..constellation.value import Constellation
from ..files import AnyPath
from ..link.clock import Clock
from ..radio.collecting import PAUSE_SECONDS
from ..radio.network import DEFAULT_ADDRESS, Downlink
from ..transport.nodes.hub import WAIT_SECONDS, Hub
from .base import log
from .frame_ports import FramePorts
from .gateway import KeptAlive


class hub(KeptAlive, gr.basic_block):
    """Sums what each `node` or `mlnc node` hears. It has the message ports of `packet_rx`.

    It listens from when it is made, and decodes until the flowgraph is stopped.

    Args:
        listen: HOST or HOST:PORT. Other machines need this host's address, or 0.0.0.0.
        keys: the folder that has hub.key_secret, and the .key file of each node that may connect.
        nodes: how many to expect.
        wait: the longest that a frame waits for a node, in seconds.

    Attributes:
        address: where it listens, with the port that it got.
    """

    def __init__(
        self,
        constellation: Constellation | Sequence[Constellation],
        listen: str = DEFAULT_ADDRESS,
        *,
        keys: AnyPath | None = None,
        nodes: int | None = None,
        wait: float = WAIT_SECONDS,
    ) -> None:
        self._hub, self._keys = Hub(constellation, nodes, wait), keys
        self._downlink: Downlink | None = Downlink(listen, keys)
        gr.basic_block.__init__(self, "mlnc_hub", [], [])
        self.address, self._ports = self._downlink.address, FramePorts(self, 1)
        self._lock, self._stopping = threading.RLock(), threading.Event()
        self._thread: threading.Thread | None = None

    def counters(self) -> dict[str, int]:
        """Those of `packet_rx`, and of the messages."""
        return self._hub.counters | {"pdus_incomplete": self._ports.joiner.dropped}

    def senders(self) -> dict[int | None, dict[str, Any]]:
        with self._lock:
            return self._hub.senders

    def nodes(self) -> list[dict[str, Any]]:
        """Each node's state and counts. docs/nodes.md lists the fields."""
        with self._lock:
            return self._hub.nodes

    def start(self) -> bool:
        self._stopping.clear()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        return True

    def stop(self) -> bool:
        self._stopping.set()
        if self._thread:
            self._thread.join()
        return True

    def _run(self) -> None:
        try:
            downlink = self._downlink = self._downlink or Downlink(self.address, self._keys)
            while not self._stopping.is_set():
                self._take(list(downlink.messages(PAUSE_SECONDS)))
        except Exception:
            log.exception("gr-mlnc: the hub has stopped")
        finally:
            if self._downlink:
                self._downlink.close()
            self._downlink = None

    def _take(self, messages: list[bytes]) -> None:
        with self._lock:
            for message in messages:
                self._hub.add(message, time.monotonic())
            if frames := self._hub.frames(time.monotonic()):
                self._ports.publish(frames, Clock(None), [])
            if self._ports.monitor.is_due():
                nodes = self._hub.nodes
                states = [each["state"] for each in nodes]
                counts = {f"nodes_{state}": states.count(state) for state in states}
                self._ports.show(self.counters() | counts, self.senders(), [], [])
