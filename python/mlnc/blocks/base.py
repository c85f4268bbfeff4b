"""What our blocks share: their ports, failing loudly, and handing out buffered output."""

import collections
import logging
import math
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .. import checks
from ..kernels.arguments import Streams
from .gateway import QuickBlock

MAX_STREAMS = 256
WORK_DONE = -1

log = logging.getLogger("gnuradio.mlnc")


def antenna_ports(antennas: int, as_vector: bool) -> list[Any]:
    """The signature of one stream per antenna, or of one stream of vectors."""
    if as_vector:
        return [(np.complex64, (checks.antennas(antennas),))]
    if checks.antennas(antennas) > MAX_STREAMS:
        raise ValueError(f"over {MAX_STREAMS} antennas need the vector port, not one port each")
    return [np.complex64] * int(antennas)


def antenna_streams(inputs: Sequence[np.ndarray], as_vector: bool) -> Streams:
    """The input of ports made by `antenna_ports`, as (antennas, n)."""
    return (
        inputs[0].reshape(len(inputs[0]), math.prod(inputs[0].shape[1:])).T if as_vector else inputs
    )


def report_of(message: Any) -> dict[str, Any]:
    """The entries of a dict, or of a PDU's metadata; none for any other message."""
    if pmt.is_pair(message) and pmt.is_uniform_vector(pmt.cdr(message)):
        message = pmt.car(message)
    entries = {}
    while pmt.is_pair(message) and pmt.is_pair(entry := pmt.car(message)):
        entries[str(pmt.car(entry))] = pmt.cdr(entry)
        message = pmt.cdr(message)
    return entries


class Refusals(dict[str, int]):
    """Counts what a block turns away, and says so without flooding the log."""

    def __init__(self, block: str, *kinds: str) -> None:
        super().__init__(dict.fromkeys(kinds, 0))
        self._block = block

    def add(self, kind: str, cause: str) -> None:
        self[kind] += 1
        if self[kind] <= 8 or self[kind].bit_count() == 1:
            log.warning("gr-mlnc: %s %s (%d so far)", self._block, cause, self[kind])


def tag_key(name: str, value: object) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    raise ValueError(f"{name} must be a tag's key as text, or None, not {checks.shown(value)}")


class Block(QuickBlock):
    """A block whose `take` consumes input and queues any amount of output, with its tags.

    Input is taken only once the queue is empty, so memory stays flat. No amount of input is ever
    demanded, so nothing can be too long for the scheduler's buffers.
    """

    def __init__(
        self, name: str, in_sig: Sequence[Any], out_sig: Any, buffer_items: int = 0
    ) -> None:
        gr.basic_block.__init__(self, name, list(in_sig), out_sig)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        # Setters run in other threads than `take`.
        self.lock = threading.RLock()
        self.queued_items = 0
        # A source sets `ended` when it has no more to queue.
        self.ended = False
        self.failure: Exception | None = None
        self._queue: collections.deque[Sequence[np.ndarray]] = collections.deque()
        self._tags: collections.deque[tuple[int, Any, Any, Any]] = collections.deque()
        self._given_items = 0
        self._buffer_items = buffer_items
        self._has_started = False
        self._ask_for_large_buffers()

    def take(self, inputs: Sequence[np.ndarray]) -> int:
        """Read the start of `inputs`, which are equally long. Return the number of items read."""
        raise NotImplementedError

    def read(self, inputs: Sequence[np.ndarray]) -> None:
        """Consume input. A block whose ports do not move in step overrides this."""
        count = min(map(len, inputs), default=0)
        self.gateway.consume_each(self.take([port[:count] for port in inputs]))

    def has_work(self) -> bool:
        """Whether `take` should be called even with no input."""
        return False

    def resume(self) -> None:
        """Called when the flowgraph starts again, as after `unlock()`.

        GNU Radio has then emptied every buffer, so the items and tags on their way are lost.
        """

    def has_ended(self) -> bool:
        """In `stop`: whether the stream ended. After `lock()` or `stop()` it may yet go on."""
        return self.gateway.detail().done()

    def discard_queue(self) -> None:
        self._queue.clear()
        self._tags.clear()
        self._given_items = self.queued_items

    def discard_tags(self, key: Any) -> None:
        self._tags = collections.deque(tag for tag in self._tags if not pmt.eq(tag[1], key))

    def queue(self, outputs: Sequence[np.ndarray]) -> None:
        """Queue one array for each output port."""
        if len(outputs[0]):
            self._queue.append(outputs)
            self.queued_items += len(outputs[0])

    def queue_tag(self, offset: int, key: Any, value: Any, source: Any) -> None:
        """Tag item number `offset` of all that is ever queued. Offsets must not fall."""
        self._tags.append((offset, key, value, source))

    def input_tags(self, count: int, ports: int = 1) -> list[tuple[int, Any]]:
        """Tags on the next `count` items, with their places, less copies on other ports."""
        first = self.gateway.nitems_read(0)
        found: dict[int, list[Any]] = collections.defaultdict(list)
        for port in range(ports):
            for tag in self.gateway.get_tags_in_range(port, first, first + count):
                same_place = found[tag.offset - first]
                if port == 0 or not any(
                    pmt.eq(tag.key, old.key) and pmt.equal(tag.value, old.value)
                    for old in same_place
                ):
                    same_place.append(tag)
        return [(place, tag) for place in sorted(found) for tag in found[place]]

    def ask_for_output_buffer(self, items: int) -> None:
        # GNU Radio would report this request on standard output, where users' data goes.
        self.gateway.set_log_level("warn")
        self.gateway.set_min_output_buffer(items)

    def _ask_for_large_buffers(self) -> None:
        # Each call into Python has a fixed cost, so calls must be long. The scheduler gives a
        # block input buffers of 2/relative_rate items, and never waits for them to fill.
        if self._buffer_items:
            self.gateway.set_relative_rate(1, self._buffer_items // 2)

    def start(self) -> bool:
        # The buffers exist by now, and a sink with a low rate would be left waiting for input.
        self.gateway.set_relative_rate(1, 1)
        with self.lock:
            if self._has_started:
                self.resume()
            self._has_started = True
        return True

    def stop(self) -> bool:
        self._ask_for_large_buffers()
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._queue or self.has_work() else 1] * ninputs

    def general_work(self, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> int:
        try:
            with self.lock:
                if not self._queue:
                    self.read(inputs)
                return WORK_DONE if self.ended else self._give(outputs)
        except Exception as error:
            # An exception that left here would hang the flowgraph.
            self.failure, is_ours = error, not isinstance(error, OSError)
            log.error("%s ends its stream: %s", self.gateway.name(), error, exc_info=is_ours)
            return WORK_DONE

    def _give(self, outputs: Sequence[np.ndarray]) -> int:
        if not outputs:
            self._queue.clear()
            return 0
        given = 0
        while self._queue and given < len(outputs[0]):
            arrays = self._queue.popleft()
            count = min(len(arrays[0]), len(outputs[0]) - given)
            for output, array in zip(outputs, arrays, strict=False):
                output[given : given + count] = array[:count]
            if count < len(arrays[0]):
                self._queue.appendleft([array[count:] for array in arrays])
            given += count
        shift = self.gateway.nitems_written(0) - self._given_items
        self._given_items += given
        while self._tags and self._tags[0][0] < self._given_items:
            offset, *rest = self._tags.popleft()
            for port in range(len(outputs)):
                self.gateway.add_item_tag(port, offset + shift, *rest)
        return given


def buffer_items(antennas: int) -> int:
    """Items to ask for in each input buffer: 256 Ki, or less where that would pass 64 MiB."""
    return min(1 << 18, 1 << (23 - (antennas - 1).bit_length()))
