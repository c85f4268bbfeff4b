"""A million packets through a whole flowgraph that is disturbed at random."""

import hashlib
import itertools
import os
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pmt
from feeding import Feeder
from gnuradio import gr, mlnc
from gnuradio.mlnc.blocks import radio_tags
from gnuradio.mlnc.blocks.base import Block
from gnuradio.mlnc.cli.running import run
from gnuradio.mlnc.simulation.fading import complex_normal
from tables import Rows, main

ANTENNAS, SPS, RATE = 2, 2, 1e6
STUCK_SECONDS = 30


def payload_of(number: int) -> bytes:
    """4 to 67 bytes that start with their own number."""
    name = number.to_bytes(4, "big")
    return name + hashlib.shake_128(name).digest(number * 37 % 64)


class Trouble(Block):
    """Passes vectors on, with an overflow gap, a level step or a foreign burst now and then."""

    def __init__(self, seed: int, samples_between: int) -> None:
        port = [(np.complex64, (ANTENNAS,))]
        super().__init__("trouble", port, port, 1 << 16)
        self.counts = dict.fromkeys(("overflow gaps", "level steps", "foreign bursts"), 0)
        self._rng, self._between = np.random.default_rng(seed), samples_between
        self._kind, self._left, self._scale, self._time = "", samples_between, 1.0, 0
        self._stamp()

    def take(self, inputs: Sequence[np.ndarray]) -> int:
        samples = inputs[0][: self._left]
        count = len(samples)
        if self._kind == "foreign bursts":
            samples, self._burst = samples + self._burst[:count], self._burst[count:]
        if self._kind != "overflow gaps":
            self.queue([samples * self._scale])
        self._left, self._time = self._left - count, self._time + count
        if not self._left:
            self._change()
        return count

    def _change(self) -> None:
        rng, ended = self._rng, self._kind
        if ended:
            self.counts[ended] += 1
            self._kind, self._left = "", 1 + int(rng.exponential(self._between))
            # Stamps that follow no gap are a radio's too.
            self._stamp()
            return
        self._kind, self._left = str(rng.choice(list(self.counts))), int(rng.integers(10, 4000))
        if self._kind == "level steps":
            self._scale = float(10 ** rng.uniform(-1.5, 0))
        elif self._kind == "foreign bursts":
            qpsk = np.repeat(1j ** rng.integers(4, size=self._left), SPS)[: self._left]
            wave = qpsk if rng.random() < 0.5 else complex_normal(rng, self._left)
            self._burst = np.outer(wave, complex_normal(rng, ANTENNAS) * 10 ** rng.uniform(-2, 1))

    def _stamp(self) -> None:
        seconds, samples = divmod(self._time, int(RATE))
        stamp = radio_tags.from_time((seconds, samples / RATE))
        self.queue_tag(self.queued_items, pmt.intern("rx_time"), stamp, pmt.PMT_F)


class Checker(gr.basic_block):
    def __init__(self) -> None:
        super().__init__("checker", [], [])
        self.right = self.wrong = 0
        self.first, self.last = 0, -1
        self.message_port_register_in(pmt.intern("pdus"))
        self.set_msg_handler(pmt.intern("pdus"), self._check)

    def _check(self, packet: object) -> None:
        data = bytes(pmt.u8vector_elements(pmt.cdr(packet)))
        number = int.from_bytes(data[:4], "big")
        if data != payload_of(number) or number <= self.last:
            self.wrong += 1
            return
        self.first, self.last = self.first if self.right else number, number
        self.right += 1


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def soaked(packets: int, seed: int = 0, samples_between: int = 100_000) -> dict[str, float]:
    """Raises an AssertionError if the flowgraph hangs, or if a packet is wrong or uncounted."""
    ladder = [*mlnc.preset_ladder("bench")[2:6], mlnc.design_constellation(2, 6, 5, level_bits=2)]
    transmitter, trouble, checker = (
        mlnc.packet_tx(ladder, SPS),
        Trouble(seed, samples_between),
        Checker(),
    )
    faults = {"carrier_offset": 0.05, "clock_ppm": 20, "dc_db": -10, "fade_tag": "packet_len"}
    air = mlnc.channel(ANTENNAS, 28, 2, "steady", seed, sps=SPS, vector_output=True, **faults)
    receiver = mlnc.packet_rx(ladder, ANTENNAS, SPS, sample_rate=RATE, vector_input=True)
    top, memory, switches = gr.top_block(), [], itertools.count()
    top.connect(transmitter, air, trouble, receiver)
    top.msg_connect(receiver, "pdus", checker, "pdus")

    def payloads() -> Iterator[bytes]:
        rng = np.random.default_rng(seed)
        for number in range(packets):
            if rng.random() < 0.01:
                choice = pmt.from_long(int(rng.integers(len(ladder))))
                transmitter.gateway._post(pmt.intern("select"), choice)
                transmitter.set_fec(("none", "conv")[next(switches) % 2])
            if number % (packets // 10) == 0:
                memory.append(resident_megabytes())
            yield payload_of(number)

    started, progress = time.monotonic(), (time.monotonic(), 0)

    def check_progress() -> None:
        nonlocal progress
        if checker.right > progress[1]:
            progress = time.monotonic(), checker.right
        assert time.monotonic() - progress[0] < STUCK_SECONDS, "the flowgraph is stuck"

    with Feeder(transmitter, payloads()):
        run(top, [transmitter, air, trouble, receiver], check_progress)
    counters, outside = receiver.counters(), checker.first + packets - 1 - checker.last
    assert checker.wrong == 0, "a wrong packet was delivered"
    assert checker.right == counters["packets_ok"], "a good packet was not delivered"
    assert checker.right + counters["packets_missing"] + outside == packets, "a loss is uncounted"
    assert 0 <= trouble.counts["overflow gaps"] - counters["overflows"] <= 1, "a gap is uncounted"
    return {
        "packets sent": transmitter.counters()["packets_sent"],
        "delivered": checker.right,
        "counted as missing": counters["packets_missing"],
        "lost before the first or after the last delivered": outside,
        "wrong": checker.wrong,
        **trouble.counts,
        "switches of constellation and code": next(switches),
        "MB after a tenth": round(memory[1]),
        "MB at the most": round(max(*memory, resident_megabytes())),
        "seconds": round(time.monotonic() - started),
    }


def soak() -> Rows:
    """Two antennas at 28 dB, with trouble every 100,000 samples on average."""
    yield "what", "count"
    yield from ((name, f"{count:,}") for name, count in soaked(1_000_000).items())


if __name__ == "__main__":
    main(__doc__, soak)
