"""The block that is one node of an array on many machines."""

from collections.abc import Sequence
from typing import Any

from ..constellation.value import Constellation
from ..files import AnyPath
from ..link.frames import Frame
from ..radio.forwarding import default_name
from ..radio.network import DEFAULT_ADDRESS, Uplink
from ..transport.nodes.node import Node
from .packet_rx import packet_rx


class node(packet_rx):
    """One complex stream per antenna in. It sends each frame to a `hub`, or to `mlnc hub`.

    It never holds its sources up: what the hub does not take within 2 s is dropped and counted.

    Args:
        hub: its HOST or HOST:PORT.
        name: for the hub's reports. The default is this host's.
        keys: the folder that has node.key_secret and hub.key.
        combining: "noncoherent" sends Gram terms; "auto" also symbols, for the hub's combiners.
        **options: those of `packet_rx`.
    """

    _receiver: Node

    def __init__(
        self,
        constellation: Constellation | Sequence[Constellation],
        antennas: int,
        sps: float = 4,
        *,
        hub: str = DEFAULT_ADDRESS,
        name: str | None = None,
        keys: AnyPath | None = None,
        combining: str = "noncoherent",
        **options: Any,
    ) -> None:
        self._node_name = name or default_name()
        super().__init__(constellation, antennas, sps, combining=combining, **options)
        self._uplink = Uplink(self._receiver, hub, keys, is_live=True)

    def counters(self) -> dict[str, int]:
        """The frames that it has found, and the messages that it has sent and dropped."""
        return self._receiver.counters | self._uplink.counters

    def start(self) -> bool:
        with self.lock:
            self._uplink.open()
        return super().start()

    def stop(self) -> bool:
        super().stop()
        with self.lock:
            self._uplink.close()
        return True

    def _make_receiver(self, *arguments: Any, **options: Any) -> Node:
        options["name"] = self._node_name
        return Node(*arguments, **options)

    def _publish(self, frames: list[Frame]) -> None:
        self._uplink.pump()
