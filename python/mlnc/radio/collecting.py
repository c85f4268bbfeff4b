"""What `mlnc hub` does: packets from the messages of nodes."""

import contextlib
import logging
import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from .. import checks
from ..constellation.value import Constellation
from ..files import AnyPath, check_outputs
from ..interruption import Guard
from ..recordings.settings import Settings
from ..transport.delivery import Delivery, delivering
from ..transport.nodes.hub import WAIT_SECONDS, Hub
from . import listening
from .network import DEFAULT_ADDRESS, Downlink
from .opening import constellations_for
from .reception import Reception
from .sources import Pieces, Source

PAUSE_SECONDS = 0.01
_FAULTS = {
    "missing": "went missing",
    "silent": "read no header",
    "unmatched": "has no frame in common with the others",
    "late": "is later than `wait` allows",
}


class _Nodes(Source):
    """Gives no samples. It feeds the hub, and says what is wrong with the nodes."""

    def __init__(self, hub: Hub, downlink: Downlink, seconds: float) -> None:
        super().__init__(1, 1, None, None)
        self._hub, self._downlink, self._seconds = hub, downlink, seconds

    def _pieces(self, guard: Guard) -> Pieces:
        end = time.monotonic() + self._seconds
        while not (guard.interrupted or self._hub.is_over) and time.monotonic() < end:
            for message in self._downlink.messages(PAUSE_SECONDS):
                self._hub.add(message, time.monotonic())
            self.is_live = self._hub.is_live
            yield None

    def unjoined(self, devices: list[dict[str, Any]]) -> str:
        nodes, expected = self._hub.nodes, self._hub.expected or 0
        notes = [f"Node {n['name']} {_FAULTS[n['state']]}." for n in nodes if n["state"] in _FAULTS]
        if 0 < len(nodes) < expected:
            notes.append(f"Only {len(nodes)} of the {expected} nodes came.")
        return " ".join(notes)

    def why_no_frame(self) -> str:
        if self._hub.nodes:
            return "No node found a frame."
        return f"No node reached {self._downlink.address}. Check `listen`, and both ends' `keys`."


class _Collection(Reception):
    _findings = "combining", "effort", "nodes"

    def __init__(
        self, source: Source, hub: Hub, settings: Settings, delivery: Delivery, *rest: Any
    ) -> None:
        super().__init__(source, hub, settings, delivery, *rest)
        self._hub = hub

    def tick(self) -> None:
        self._noted(self._hub.frames(time.monotonic()))
        super().tick()


def collect(
    constellation: Constellation | Sequence[Constellation],
    *,
    listen: str = DEFAULT_ADDRESS,
    keys: AnyPath | None = None,
    nodes: int | None = None,
    wait: float = WAIT_SECONDS,
    output: AnyPath | None = None,
    sender: int | None = None,
    test: bool = False,
    seconds: float | None = None,
    log: AnyPath | None = None,
    on_status: Callable[[Reception], None] | None = None,
) -> Reception:
    """Be the hub of nodes that run `forward`. The other arguments are as for `receive`.

    It returns when the nodes have ended, radios have brought a whole file, or at Ctrl-C.

    Args:
        listen: HOST or HOST:PORT. Other machines need this host's address, or 0.0.0.0.
        keys: the folder that has hub.key_secret, and the .key file of each node that may connect.
        nodes: how many to expect.
        wait: the longest that a frame waits for a node, in seconds.
    """
    constellations = constellations_for(None, constellation)
    hub, path = Hub(constellations, nodes, wait, True), None if output is None else Path(output)
    seconds = math.inf if seconds is None else checks.number("seconds", seconds, 0, 1e9)
    check_outputs([path, None if log is None else Path(log)])
    with contextlib.closing(Downlink(listen, keys)) as downlink, delivering(path) as delivery:
        logging.getLogger("gnuradio.mlnc").info("Listening at %s. Ctrl-C stops.", downlink.address)
        source, settings = _Nodes(hub, downlink, seconds), Settings(constellations, 1, test)
        job = _Collection(source, hub, settings, delivery, None if path else 0, sender)
        job.has_output = path is not None
        listening.listen(job, [], log, on_status)
    return job
