"""Feeding packet_tx from a file, no faster than it sends."""

import threading
import time
from collections.abc import Iterable

import pmt
from gnuradio.mlnc.blocks.packet_tx import PDUS, packet_tx

_MOST_WAITING = 256


class Feeder(threading.Thread):
    """Posts each payload, then ends the block's stream. It may block on a pipe for ever."""

    def __init__(self, block: packet_tx, payloads: Iterable[bytes], interval: float = 0) -> None:
        super().__init__(daemon=True)
        self._block, self._payloads, self._interval = block, payloads, interval
        self._ended = threading.Event()

    def __enter__(self) -> None:
        self.start()

    def __exit__(self, *_: object) -> None:
        self._ended.set()

    def run(self) -> None:
        inlet, due = self._block.gateway, time.monotonic()
        try:
            for posted, payload in enumerate(self._payloads):
                while posted - self._block.counters()["packets_sent"] >= _MOST_WAITING:
                    if self._ended.wait(0.002):
                        return
                if self._ended.wait(max(0, due - time.monotonic())):
                    return
                due = max(due + self._interval, time.monotonic() - self._interval)
                inlet._post(
                    PDUS, pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(payload), list(payload)))
                )
        except OSError as error:
            self._block.failure = error
        inlet._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
