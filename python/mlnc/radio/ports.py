"""The two blocks through which a program's samples reach a radio, and come from one."""

import collections
import contextlib
import math
import queue
import threading
import time
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pmt

from ..blocks.base import Block, buffer_items
from ..interruption import stuck
from ..link.clock import Clock
from ..mixer import Mixer
from . import tags as radio_tags
from .devices import Device
from .drivers import LENGTH_TAG
from .pacing import BUFFER_SAMPLES, LEAD_IN_SECONDS, Pacer, flush_samples

_SAMPLES_AT_ONCE = 1 << 16
_BURSTS_AHEAD = 256
# 64 MiB: at 1 MS/s on two channels, four seconds for the disk or the receiver to catch up.
_MOST_WAITING_SAMPLES = 1 << 23
_IDLE_LEAD_SECONDS = 0.1
_PAUSE_SECONDS = 0.002
# To finish the burst in hand. Only a read from a silent pipe takes longer.
_MAKER_SECONDS = 1.0


class Outlet(Block):
    """Gives a sink the bursts that a thread makes.

    It never ends, as a sink that closes drops what it has queued.

    Attributes:
        end: the number of samples that hold every burst and flush it, once that is known.
    """

    def __init__(self, device: Device, bursts: Iterable[np.ndarray]) -> None:
        super().__init__("mlnc_outlet", [], [np.complex64] * device.channels)
        self.ask_for_output_buffer(2 * _SAMPLES_AT_ONCE)
        self.gateway.set_blkd_input_timer_value(2)
        self._device, self._mixer = device, Mixer(device.shift)
        # A driver that sends whole buffers needs one in hand while it sends another.
        self._pacer = Pacer(device.rate, _IDLE_LEAD_SECONDS + BUFFER_SAMPLES / device.rate)
        self._made: queue.Queue[np.ndarray | None] = queue.Queue(_BURSTS_AHEAD)
        self.maker = threading.Thread(target=self._make, args=[bursts], daemon=True)
        self._is_closed = False
        self.end: int | None = None
        self._lead_in = round(LEAD_IN_SECONDS * device.rate) + 1
        self._begins = math.inf

    def close(self) -> None:
        """End the maker: a thread that is in the C++ core when Python exits aborts the process."""
        self._is_closed = True
        with contextlib.suppress(queue.Empty):
            while True:
                self._made.get_nowait()
        if self.maker.is_alive():
            self.maker.join(_MAKER_SECONDS)
        if self.maker.is_alive():
            stuck.set()

    def take(self, inputs: Sequence[np.ndarray]) -> int:
        if not self.queued_items:
            # The maker gets a head start, so that the lead-in runs straight into the first frames.
            if not self._made.empty():
                self._begins = min(self._begins, time.monotonic() + _IDLE_LEAD_SECONDS)
            if time.monotonic() > self._begins:
                for place in () if self._device.bursts else (0, self._lead_in):
                    self.queue_tag(place, radio_tags.START_OF_BURST, pmt.PMT_T, pmt.PMT_F)
                self._give_burst(np.zeros(self._lead_in, np.complex64))
            return 0
        # gr-soapy's sink starts with an undefined burst length, and drops its first input.
        if self._device.bursts and self._device.block.nitems_read(0) < self._lead_in:
            return 0
        before = self.queued_items
        try:
            while self.queued_items < before + _SAMPLES_AT_ONCE:
                burst = self._made.get(timeout=_PAUSE_SECONDS * (self.queued_items == before))
                if burst is None:
                    self._give_burst(np.zeros(flush_samples(self._device.block), np.complex64))
                    self.end = self.queued_items
                else:
                    self._give_burst(burst)
        except queue.Empty:
            is_idle = self.queued_items == before and not self._device.bursts
            if is_idle and not self._pacer.seconds_to_wait():
                self._give_burst(np.zeros(self._pacer.zeros_due(), np.complex64))
        return 0

    def _give_burst(self, samples: np.ndarray) -> None:
        if self._device.bursts:
            length = pmt.from_long(len(samples))
            self.queue_tag(self.queued_items, pmt.intern(LENGTH_TAG), length, pmt.PMT_F)
        idle = [np.zeros_like(samples) for _ in range(1, self._device.channels)]
        self.queue([self._mixer.mix(samples), *idle])
        self._pacer.count(len(samples))

    def _make(self, bursts: Iterable[np.ndarray]) -> None:
        try:
            for burst in bursts:
                # Long bursts must not fill the memory.
                while self._made.qsize() * len(burst) > _MOST_WAITING_SAMPLES:
                    time.sleep(_PAUSE_SECONDS)
                self._made.put(burst)
                if self._is_closed:
                    return
            self._made.put(None)
        except Exception as error:
            self.failure = error


class Inlet(Block):
    """Keeps a source's samples for the caller's thread, and finds the gaps in them.

    Attributes:
        received: samples so far, on each channel.
    """

    def __init__(self, device: Device) -> None:
        ports = [np.complex64] * device.channels
        super().__init__("mlnc_inlet", ports, None, buffer_items(device.channels))
        self._clock, self._room = Clock(device.rate), _MOST_WAITING_SAMPLES // device.channels
        self._rate = device.rate
        self._waiting: collections.deque[tuple[np.ndarray, int]] = collections.deque()
        self.received = self._collected = 0

    @property
    def seconds_waiting(self) -> float:
        return (self.received - self._collected) / self._rate

    def take(self, inputs: Sequence[np.ndarray]) -> int:
        count, is_full = len(inputs[0]), self.received - self._collected > self._room
        if is_full or count < self._rate * _PAUSE_SECONDS:
            time.sleep(_PAUSE_SECONDS)
        if is_full:
            return 0
        lost = 0
        for place, tags in radio_tags.by_place(self.input_tags(count)):
            if place:
                count = place
                break
            lost = self._lost_before(tags)
        self._waiting.append((np.stack([port[:count] for port in inputs]), lost))
        self.received += count
        return count

    def collect(self) -> tuple[np.ndarray, int] | None:
        """The next samples (channels, n), and the number lost just before them."""
        if not self._waiting:
            return None
        first, lost = self._waiting.popleft()
        parts, count = [first], first.shape[1]
        while self._waiting and not self._waiting[0][1] and count < 4 * _SAMPLES_AT_ONCE:
            parts.append(self._waiting.popleft()[0])
            count += parts[-1].shape[1]
        self._collected += count
        return np.hstack(parts), lost

    def _lost_before(self, tags: dict[str, Any]) -> int:
        if stamp := radio_tags.as_time(tags.get(radio_tags.RX_TIME, pmt.PMT_NIL)):
            return self._clock.stamp(self.received, stamp)
        # With no time stamps, gr-soapy still repeats its other tags after an overflow.
        return int(self.received > 0)
