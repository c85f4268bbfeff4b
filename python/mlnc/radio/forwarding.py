"""What `mlnc node` does: a radio's or a recording's frames, sent to a hub."""

import socket
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..constellation.value import Constellation
from ..files import AnyPath, check_outputs
from ..link.frames import Frame
from ..recordings.reader import Recording
from ..recordings.settings import Settings
from ..recordings.writer import files_of
from ..transport.nodes.messages import MAX_NAME_BYTES
from ..transport.nodes.node import Node
from ..transport.statistics import STATS_FORMAT
from .listening import feed, listen
from .network import DEFAULT_ADDRESS, Uplink
from .opening import constellations_for, opened
from .settings import DEFAULT_RATE, Radio
from .sources import Source

# How long a recording waits for a hub.
_PATIENCE_SECONDS = 120
_COUNTERS = "frames_detected", "headers_ok", "frames_too_large", "overflows", "bad_samples"


def default_name(text: str | None = None) -> str:
    """This host's, or else the end of `text`."""
    printable = "".join(filter(str.isprintable, text or socket.gethostname())) or "node"
    return printable.encode()[-MAX_NAME_BYTES:].decode(errors="ignore")


class Forwarding:
    """What `forward` has sent, while it runs and afterwards."""

    interrupted = is_complete = False

    def __init__(self, source: Source, node: Node, hub: str, keys: AnyPath | None) -> None:
        self.source, self._node, self._hub = source, node, hub
        self._uplink = Uplink(node, hub, keys, source.is_live)
        self._began: float | None = None
        if not source.is_live:
            source.is_held = self._is_held

    def process(self, samples: np.ndarray, lost: int, device: int | None = None) -> list[Frame]:
        return feed(self._node, samples, lost, device)

    def finish(self) -> list[Frame]:
        try:
            return self._node.finish()
        finally:
            self._uplink.close()

    def tick(self) -> None:
        self._uplink.pump()

    def stats(self) -> dict[str, Any]:
        """docs/nodes.md lists the fields."""
        node = self._node
        stats: dict[str, Any] = STATS_FORMAT | {name: node.counters[name] for name in _COUNTERS}
        stats |= {"name": node.name, "devices": node.devices, **self._uplink.counters}
        return stats | self.source.levels()

    @property
    def is_right(self) -> bool:
        """Whether it found frames, and sent them all: exit status 0."""
        return not (self.notes() or (self.interrupted and self.source.recording))

    def notes(self) -> list[str]:
        stats, source = self.stats(), self.source
        notes = [source.fault, source.unjoined(stats["devices"])]
        if stats["messages_dropped"]:
            notes.append(f"The hub at {self._hub} was absent or slow for some of the time.")
        if stats["frames_too_large"]:
            notes.append(
                "Some frames' symbols were over 32 MB, so only their Gram terms were sent."
            )
        return list(filter(None, [*notes, "" if stats["headers_ok"] else source.why_no_frame()]))

    def _is_held(self, samples: int) -> bool:
        """A recording waits for a hub, and plays in real time, so that nodes keep in step."""
        if (behind := self._uplink.seconds_behind) > _PATIENCE_SECONDS:
            raise ValueError(
                f"no hub at {self._hub} has taken a message for {_PATIENCE_SECONDS} s; start "
                "`mlnc hub`, and give both ends the same `keys` or none"
            )
        if behind or not self._uplink.counters["messages_sent"]:
            return True
        self._began = self._began or time.monotonic()
        return time.monotonic() < self._began + samples / (self.source.rate or DEFAULT_RATE)


def forward(
    source: Radio | Sequence[Radio] | Recording,
    constellation: Constellation | Sequence[Constellation] | None = None,
    *,
    hub: str = DEFAULT_ADDRESS,
    name: str | None = None,
    keys: AnyPath | None = None,
    combining: str = "noncoherent",
    antennas: int | None = None,
    seconds: float | None = None,
    sps: float | None = None,
    offset: float | None = None,
    rate: float | None = None,
    record: AnyPath | None = None,
    log: AnyPath | None = None,
    on_status: Callable[[Forwarding], None] | None = None,
) -> Forwarding:
    """Be a node of the array that `collect` decodes. The other arguments are as for `receive`.

    Args:
        hub: its HOST or HOST:PORT.
        name: for the hub's reports. The default is this host's, or the recording's.
        keys: the folder that has node.key_secret and hub.key.
        combining: "noncoherent" sends Gram terms; "auto" also symbols, for the hub's combiners.
    """
    constellations = constellations_for(source, constellation)
    read = source.files if isinstance(source, Recording) else []
    check_outputs([None if log is None else Path(log), *files_of(record)], read)
    name = default_name(read[0].stem if read else None) if name is None else name
    # This checks the arguments before a radio is opened.
    Node(constellations, 1, name, combining)
    heard = opened(source, constellations, antennas, seconds, sps, offset, rate, None)
    options = {"effort": "live" if heard.is_live else "full", "sample_rate": heard.rate or None}
    node = Node(
        constellations, heard.antennas, name, combining, heard.is_live, **heard.layout(), **options
    )
    copy = heard.recording_plans(
        record, None, Settings(constellations, heard.sps, False, heard.offset)
    )
    job = Forwarding(heard, node, hub, keys)
    listen(job, copy, log, on_status)
    return job
