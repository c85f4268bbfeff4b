"""Many packets through a whole flowgraph that is disturbed at random."""

import bisect
import hashlib
import itertools
import os
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from feeding import Feeder
from gnuradio import gr, mlnc
from gnuradio.mlnc.blocks.base import Block
from gnuradio.mlnc.link.frames import Frame
from gnuradio.mlnc.radio import tags as radio_tags
from gnuradio.mlnc.radio.running import run
from gnuradio.mlnc.simulation.fading import complex_normal
from gnuradio.mlnc.transport.known_packets import known_payload
from gnuradio.mlnc.transport.sequences import SMALL_GAP
from tables import Rows, main

ANTENNAS, SPS, RATE = 3, 2, 1e6
STUCK_SECONDS = 60
# Each fault's longest duration, and the samples on either side in which it may still cost packets.
# A tone is known for gone after 2,048 symbols; a slip is settled after two searches of 8,192.
FAULTS = {
    "overflow gaps": (4000, 100),
    "level steps": (20, 5000),
    "foreign bursts": (4000, 5000),
    "spells of an interferer": (20_000, 5000),
    "spells of echoes": (20_000, 100),
    "slips of one channel": (20, 20_000),
    "spells of collisions": (20_000, 1000),
}
# Packets at the end that get no new fault, so that a later packet shows each loss.
QUIET_END = 200
# One gap in this many is an outage of thousands of packets.
OUTAGE_EVERY, OUTAGE_SAMPLES = 100, 1_500_000
# The sender whose frames collide with the rest. Its payloads are longer than any of theirs.
RIVAL, RIVAL_BYTES = 9, 70


def payload_of(number: int) -> bytes:
    """4 to 67 bytes that start with their own number."""
    name = number.to_bytes(4, "big")
    return name + hashlib.shake_128(name).digest(number * 37 % 64)


class Trouble(Block):
    """Passes vectors on, with a fault now and then. It logs the faults and the bursts.

    Attributes:
        faults: each one's kind; its first sample and its end, counted at the input; and the
            samples by which the last channel was late.
        starts: where each burst starts, by the transmitter's own tags.
    """

    def __init__(self, seed: int, samples_between: int, packets: int) -> None:
        port = [(np.complex64, (ANTENNAS,))]
        super().__init__("trouble", port, port, 1 << 16)
        self.faults: list[tuple[str, int, int, int]] = []
        self.starts, self._bursts = np.full(packets + 1, 1 << 62), 0
        self._rng, self._between = np.random.default_rng(seed), samples_between
        self._kind, self._left, self._scale, self._time = "", samples_between, 1.0, 0
        self._past, self._lag, self._gaps = np.zeros((512, ANTENNAS), np.complex64), 0, 0
        self._rival = mlnc.Transmitter(mlnc.preset_ladder("bench")[2], SPS, sender=RIVAL)
        self.rival_packets = 0
        self._stamp()

    def take(self, inputs: Sequence[np.ndarray]) -> int:
        count, kept = min(len(inputs[0]), self._left), len(self._past)
        for place, tag in self.input_tags(count):
            if str(tag.key) == "packet_len":
                self.starts[self._bursts] = self._time + place
                self._bursts += 1
        joined = np.vstack([self._past, inputs[0][:count]])
        samples, self._past = joined[kept:].copy(), joined[count:]
        if self._kind == "spells of echoes":
            for delay, gains in enumerate(self._echoes, 1):
                samples += gains * joined[kept - delay : -delay]
        elif self._kind in ("foreign bursts", "spells of an interferer", "spells of collisions"):
            samples, self._wave = samples + self._wave[:count], self._wave[count:]
        samples[:, -1] += joined[kept - self._lag :][:count, -1] - joined[kept:, -1]
        if self._kind != "overflow gaps":
            self.queue([samples * self._scale])
        self._left, self._time = self._left - count, self._time + count
        if not self._left:
            self._change()
        return count

    def _change(self) -> None:
        rng = self._rng
        if self._kind:
            self._kind, self._left = "", 1 + int(rng.exponential(self._between))
            # Stamps that follow no gap are a radio's too.
            self._stamp()
            return
        self._kind = kind = str(rng.choice(list(FAULTS)))
        if self._bursts > len(self.starts) - QUIET_END:
            self._left, self._kind = 1 << 60, ""
            return
        self._left = int(rng.integers(10, FAULTS[kind][0]))
        if kind == "overflow gaps":
            self._gaps += 1
            self._left += OUTAGE_SAMPLES * (self._gaps % OUTAGE_EVERY == 0)
        elif kind == "level steps":
            self._scale = float(10 ** rng.uniform(-1.5, 0))
        elif kind == "spells of echoes":
            self._echoes = 0.4 * complex_normal(rng, 4, ANTENNAS)
        elif kind == "slips of one channel":
            self._lag = int(rng.integers(4, len(self._past))) * (not self._lag)
        elif kind == "spells of collisions":
            self._wave = self._collisions()
            self._left = len(self._wave)
        else:
            qpsk = np.repeat(1j ** rng.integers(4, size=self._left), SPS)[: self._left]
            wave = qpsk if rng.random() < 0.5 else complex_normal(rng, self._left)
            level = 10 ** rng.uniform(-2, 1) if kind == "foreign bursts" else 0.5
            self._wave = np.outer(wave, complex_normal(rng, ANTENNAS) * level).astype(np.complex64)
        self.faults.append((kind, self._time, self._time + self._left, self._lag))

    def _collisions(self) -> np.ndarray:
        """Whole frames of the rival, at half its load, within 10 dB of the others' power."""
        rng, parts = self._rng, []
        while sum(map(len, parts)) < self._left:
            burst = self._rival.burst(known_payload(self._rival.sequence, RIVAL_BYTES))
            level = 10 ** rng.uniform(-0.5, 0.5) * complex_normal(rng, ANTENNAS)
            parts.append(np.outer(np.pad(burst, (rng.integers(2 * len(burst)), 0)), level))
        self.rival_packets += len(parts)
        return np.vstack(parts).astype(np.complex64)

    def _stamp(self) -> None:
        seconds, samples = divmod(self._time, int(RATE))
        stamp = radio_tags.from_time((seconds, samples / RATE))
        self.queue_tag(self.queued_items, pmt.intern("rx_time"), stamp, pmt.PMT_F)

    @property
    def is_late(self) -> bool:
        return self._lag > 0

    def touched(self, kinds: Sequence[str], margins: bool) -> np.ndarray:
        """Which packets lie near a fault of these kinds; or, without margins, wholly inside one."""
        marked = np.zeros(len(self.starts) - 1, bool)
        for kind, first, end, lag in self.faults:
            if kind in kinds:
                margin = FAULTS[kind][1] * margins
                # A late channel brings earlier packets into a fault, and others out past its end.
                low = bisect.bisect(self.starts, first - margin - lag * margins) - margins
                last = end + margin if margins else end - lag
                high = bisect.bisect(self.starts, last) - (not margins)
                marked[max(low, 0) : max(high, 0)] = True
        return marked


class Checker(gr.basic_block):
    def __init__(self, packets: int) -> None:
        super().__init__("checker", [], [])
        self.arrived, self.last = np.zeros(packets, bool), -1
        self.wrong: list[str] = []
        self.late, self.rivals = 0, set[bytes]()
        self.message_port_register_in(pmt.intern("pdus"))
        self.set_msg_handler(pmt.intern("pdus"), self._check)

    def _check(self, packet: object) -> None:
        data = bytes(pmt.u8vector_elements(pmt.cdr(packet)))
        number = int.from_bytes(data[:4], "big")
        if len(data) == RIVAL_BYTES:
            sequence = pmt.to_python(pmt.car(packet))["sequence"]
            if data != known_payload(sequence, RIVAL_BYTES) or data in self.rivals:
                self.wrong.append(f"the rival's packet {sequence} is wrong, or came twice")
            self.rivals.add(data)
        elif data != payload_of(number):
            self.wrong.append(f"a wrong packet came after {self.last}")
        elif self.arrived[number]:
            self.wrong.append(f"packet {number} came twice")
        else:
            self.late += number < self.last
            self.arrived[number], self.last = True, max(number, self.last)


class Jumps(list[int]):
    """For each jump that the receiver calls unexplained, a packet from shortly before it."""

    _last = 0

    def note(self, frame: Frame, counters: dict[str, int]) -> None:
        """The counters run ahead of the frames, by those of one call."""
        if counters["unexplained_jumps"] > len(self):
            self.append(self._last)
        if frame.payload and frame.sender is None:
            self._last = int.from_bytes(frame.payload[:4], "big")


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def soaked(packets: int, seed: int = 0, samples_between: int = 100_000) -> dict[str, float]:
    """Raises an AssertionError on a hang, a wrong packet, or a count that the faults belie."""
    ladder = [*mlnc.preset_ladder("bench")[2:6], mlnc.design_constellation(2, 6, 5, level_bits=2)]
    transmitter, checker = mlnc.packet_tx(ladder, SPS), Checker(packets)
    trouble = Trouble(seed, samples_between, packets)
    faults = {"carrier_offset": 0.05, "clock_ppm": 20, "dc_db": -10, "fade_tag": "packet_len"}
    air = mlnc.channel(ANTENNAS, 28, 2, "steady", seed, sps=SPS, vector_output=True, **faults)
    jumps = Jumps()
    receiver: mlnc.packet_rx = mlnc.packet_rx(
        *(ladder, ANTENNAS, SPS),
        sample_rate=RATE,
        vector_input=True,
        on_frame=lambda frame: jumps.note(frame, receiver.counters()),
    )
    top, memory, switches = gr.top_block(), [], itertools.count()
    top.connect(transmitter, air, trouble, receiver)
    top.msg_connect(receiver, "pdus", checker, "pdus")

    def payloads() -> Iterator[bytes]:
        rng = np.random.default_rng(seed)
        for number in range(packets):
            if rng.random() < 0.01:
                # So that the seed decides which packet is switched, and not the threads.
                while transmitter.counters()["packets_sent"] < number:
                    time.sleep(0.001)
                transmitter.select(int(rng.integers(len(ladder))))
                transmitter.set_fec(("none", "conv", "polar-3/4")[next(switches) % 3])
            if number % (packets // 10) == 0:
                memory.append(resident_megabytes())
            yield payload_of(number)

    started, progress = time.monotonic(), (time.monotonic(), -1)

    def check_progress() -> None:
        nonlocal progress
        if checker.last > progress[1]:
            progress = time.monotonic(), checker.last
        assert time.monotonic() - progress[0] < STUCK_SECONDS, "the flowgraph is stuck"

    with Feeder(transmitter, payloads()):
        run(top, [transmitter, air, trouble, receiver], check_progress)
    report = _audited(checker, trouble, jumps, receiver.counters(), receiver.senders())
    return report | {
        "switches of constellation and code": next(switches),
        "MB after a tenth": round(memory[1]),
        "MB at half": round(memory[5]),
        "MB at the most": round(max(*memory, resident_megabytes())),
        "seconds": round(time.monotonic() - started),
    }


def _audited(
    checker: Checker,
    trouble: Trouble,
    jumps: Jumps,
    counters: dict[str, int],
    senders: dict[int | None, dict[str, Any]],
) -> dict[str, float]:
    """The receiver's counts, against the log of faults and the numbers inside the payloads."""
    arrived = checker.arrived
    heard = np.flatnonzero(arrived)
    runs = np.diff(heard) - 1
    lost, is_long = int(runs.sum()), runs > SMALL_GAP
    unknown = int(runs[is_long][np.searchsorted(heard[:-1][is_long], jumps)].sum())
    erased = trouble.touched(["overflow gaps"], False)
    # The stream ends before a late channel has brought its last two frames.
    unprovoked = (~arrived & ~trouble.touched(list(FAULTS), True))[
        : len(arrived) - 2 * trouble.is_late
    ]
    counts = {kind: sum(fault[0] == kind for fault in trouble.faults) for kind in FAULTS}
    assert not checker.wrong, checker.wrong[:20]
    rival = senders.get(RIVAL, {"packets_ok": 0, "packets_missing": 0, "packets_late": 0})
    missing = counters["packets_missing"] - rival["packets_missing"]
    assert rival["packets_ok"] == len(checker.rivals)
    assert counters["packets_late"] - rival["packets_late"] == checker.late, (
        "a late one is uncounted"
    )
    assert senders[None]["packets_ok"] == len(heard), "a good packet was not delivered"
    assert not (arrived & erased).any(), "a packet was delivered that a gap had erased"
    assert counters["sequence_restarts"] == 0, "an outage was taken for a restart"
    assert counters["interleaved_senders"] == 0, "an outage was taken for another sender"
    unerased = runs - np.diff(np.cumsum(erased)[heard])
    assert np.all(unerased <= SMALL_GAP // 4), "a long run of losses is not an outage"
    assert missing == lost - unknown, "the losses are miscounted"
    assert 0 <= counts["overflow gaps"] - counters["overflows"] <= 1, "a gap is uncounted"
    return {
        "packets sent": len(arrived),
        "delivered": len(heard),
        "wrong or repeated": len(checker.wrong),
        "delivered after a later one, and counted as late": checker.late,
        "copies withheld": counters["duplicates"],
        "the rival's packets sent": trouble.rival_packets,
        "the rival's packets delivered": len(checker.rivals),
        "lost between the first and the last delivered": lost,
        "counted as missing": missing,
        "outages": int(is_long.sum()),
        "jumps reported as unexplained": counters["unexplained_jumps"],
        "lost in those": unknown,
        "erased whole by a gap": int(erased.sum()),
        "lost with no fault near": int(unprovoked.sum()),
        **counts,
    }


def soak() -> Rows:
    """Three antennas at 28 dB, with a fault every 100,000 samples on average."""
    yield "what", "count"
    packets = int(os.environ.get("MLNC_SOAK_PACKETS", 250_000))
    report = soaked(packets, int(os.environ.get("MLNC_SOAK_SEED", 0)))
    yield from ((name, f"{count:,}") for name, count in report.items())


if __name__ == "__main__":
    main(__doc__, soak)
