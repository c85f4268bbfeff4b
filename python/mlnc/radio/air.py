"""Streaming to and from an open radio, and noticing when it stops."""

import math
import time
from collections.abc import Iterable, Iterator

import numpy as np
from gnuradio import gr

from .devices import Device
from .pacing import BUFFER_SAMPLES, TIMED_START_SECONDS, samples_in_flight
from .ports import Inlet, Outlet
from .running import TICK_SECONDS, Running

# A USRP restarts within 50 ms of an overflow; this also outlasts a busy host's pauses.
_SILENT_SECONDS = 4.0
_STALLED_SECONDS = 1.0
# gr-uhd waits up to a second in each call.
_STOP_SECONDS = 3.0
# For the samples between the host and the antenna.
_SPARE_SECONDS = 0.05


class RadioStopped(Exception):
    """A radio that had been streaming failed, or went silent."""


class Air:
    """A flowgraph of a radio's source, its sink or both, to use in one `with` block."""

    def __init__(
        self, source: Device | None, sink: Device | None, bursts: Iterable[np.ndarray] = ()
    ) -> None:
        self._devices, self._sink, top = filter(None, (source, sink)), sink, gr.top_block()
        self._inlet = Inlet(source) if source else None
        self._outlet = Outlet(sink, bursts) if sink else None
        for place in range(source.channels if source else 0):
            top.connect((source and source.block, place), (self._inlet, place))
        for place in range(sink.channels if sink else 0):
            top.connect((self._outlet, place), (sink and sink.block, place))
        self._running = Running(
            top, [each for each in (self._inlet, self._outlet) if each], _STOP_SECONDS
        )
        # For each direction, the samples so far and when they last grew.
        self._progress: dict[str, tuple[int, float]] = {}
        self._written, self._due = 0, 0.0
        self._sent_at = math.inf

    def __enter__(self) -> "Air":
        self._running.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._running.__exit__()
        if self._outlet:
            self._outlet.close()
        for device in self._devices if self._running.ended.is_set() else ():
            device.close()

    @property
    def seconds_since_sent(self) -> float:
        """Since the last burst's airtime ended; negative until then."""
        return time.monotonic() - self._sent_at

    @property
    def is_up_to_date(self) -> bool:
        """Whether all but the last tick's samples have been handed over."""
        return self._inlet is None or self._inlet.seconds_waiting < TICK_SECONDS

    @property
    def samples_sent(self) -> int:
        """About how many have left the antenna."""
        if not self._sink:
            return 0
        queued = max(0.0, self._due - time.monotonic()) * self._sink.rate
        return max(0, self._written - round(queued) - samples_in_flight(self._sink.block))

    def pieces(self, pause: float = TICK_SECONDS) -> Iterator[tuple[np.ndarray, int] | None]:
        """Received samples with the number lost before them, or None after a `pause` with none."""
        while True:
            piece = self._inlet.collect() if self._inlet else None
            if piece is None:
                time.sleep(pause)
                piece = self._inlet.collect() if self._inlet else None
            self._running.check()
            if self._sink and self._outlet:
                self._follow(self._sink, self._outlet)
            # What has come is handed over before any fault is.
            if piece is None:
                self._check_driver()
            if self._inlet:
                self._watch("gives", self._inlet.received, 0 if piece is None else math.inf)
            yield piece

    def _follow(self, sink: Device, outlet: Outlet) -> None:
        """Reckon when the samples that the sink has taken will have left its queue."""
        is_listening = self._inlet is None or self._inlet.received > 0
        if not self._running.started.is_set() or not is_listening:
            self._watch("takes", 0)
            return
        if outlet.maker.ident is None:
            outlet.maker.start()
            self._due = time.monotonic() + TIMED_START_SECONDS * (sink.channels > 1)
        taken, now = sink.block.nitems_read(0), time.monotonic()
        if taken >= outlet.queued_items:
            self._progress["takes"] = taken, now
        self._check_driver()
        self._watch("takes", taken, 2 * BUFFER_SAMPLES / sink.rate)
        if (taken := min(taken, outlet.end or taken)) > self._written:
            self._due = max(self._due, now) + (taken - self._written) / sink.rate
            self._written = taken
        if self._written == outlet.end:
            self._sent_at = self._due + _SPARE_SECONDS

    def _check_driver(self) -> None:
        # Several flowgraphs share one log, so the one that threw is the one that has stopped.
        if (thrown := self._running.log.thrown) and self._is_stalled():
            self._fail(f"The radio failed: {thrown}.", f"the radio refused to stream: {thrown}")

    def _is_stalled(self) -> bool:
        since = self._progress.get("gives", (0, 0.0))[1]
        return bool(self._sink) or time.monotonic() - since > _STALLED_SECONDS

    def _watch(self, verb: str, samples: int, patience: float = 0) -> None:
        now = time.monotonic()
        before, since = self._progress.setdefault(verb, (samples, now))
        if samples != before:
            self._progress[verb] = samples, now
        elif now - since > _SILENT_SECONDS + patience:
            self._check_driver()
            self._fail(
                f"The radio went silent, and {verb} no more samples. Check its cable and power.",
                f"the radio {verb} no samples; check `rate` and the number of channels",
            )

    def _fail(self, after_streaming: str, at_the_start: str) -> None:
        if self._written or (self._inlet and self._inlet.received):
            raise RadioStopped(after_streaming)
        raise ValueError(at_the_start)
