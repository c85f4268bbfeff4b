"""Reading a block's inputs device by device, so that none holds the others up."""

import itertools
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pmt

from ..link.clock import Clock
from ..radio import tags as radio_tags

# How long a device's samples wait for the others', before they are read without them.
_WAIT_SECONDS, _PAUSE_SECONDS = 0.1, 0.001
# With fewer than this on every input, it is the sources that set the pace.
_FEW_SAMPLES = 1 << 14


class DeviceInputs:
    """Reads them in step while it can, since GNU Radio ends a block with its first input."""

    def __init__(self, gateway: Any, counts: Sequence[int]) -> None:
        ends = itertools.accumulate(counts)
        self._gateway = gateway
        self._ports = [range(end - count, end) for count, end in zip(counts, ends, strict=True)]
        self._clocks = [Clock(None) for _ in counts]
        self._emptied_at: list[float | None] = [None] * len(counts)

    def pieces(
        self, inputs: Sequence[np.ndarray], rate: float | None
    ) -> Iterator[tuple[int, list[np.ndarray], int, float | None]]:
        """A device's number, its samples, those lost before them, and any rate that it tags."""
        counts = [min(len(inputs[port]) for port in ports) for ports in self._ports]
        least, now = min(counts), time.monotonic()
        if not least:
            time.sleep(_PAUSE_SECONDS)
        for device, (ports, count) in enumerate(zip(self._ports, counts, strict=True)):
            since = self._emptied_at[device] or now
            count = count if least < _FEW_SAMPLES and now - since > _WAIT_SECONDS else least
            is_level = count == counts[device] or least >= _FEW_SAMPLES
            # A device that had to be read alone goes on so, until the others give samples again.
            self._emptied_at[device] = now if is_level and least else since
            first, clock = self._gateway.nitems_read(ports[0]), self._clocks[device]
            found = self._gateway.get_tags_in_range(ports[0], first, first + count)
            places = dict(radio_tags.by_place([(tag.offset - first, tag) for tag in found]))
            for start, end in itertools.pairwise(sorted({0, *places, count})):
                tags = places.get(start, {})
                stamp = radio_tags.as_time(tags.get(radio_tags.RX_TIME, pmt.PMT_NIL))
                lost = clock.stamp(first + start, stamp) if stamp else 0
                tagged = radio_tags.as_rate(tags)
                clock.rate = rate or tagged or clock.rate
                yield device, [inputs[port][start:end] for port in ports], lost, tagged
            for port in ports:
                self._gateway.consume(port, count)
