"""Constellations with no table: what each idea is worth, their ladders, and their speed."""

import dataclasses
import functools
import logging
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from contenders import Case, TrackedTrial, long_block, needed
from gnuradio import mlnc
from gnuradio.mlnc.constellation import catalogue, geometry
from gnuradio.mlnc.constellation.rule import UNIFORM
from gnuradio.mlnc.constellation.value import of_rule
from gnuradio.mlnc.design import rules
from gnuradio.mlnc.detection.search import search_for
from gnuradio.mlnc.link.codes.interface import demapped
from gnuradio.mlnc.link.payload import sent_blocks
from gnuradio.mlnc.simulation.counts import Counts
from gnuradio.mlnc.simulation.link_trial import LinkTrial
from gnuradio.mlnc.simulation.packet_trial import PacketTrial, heard_in
from gnuradio.mlnc.transport.adaptation import Ladder
from tables import Rows, decibels, main

LADDERS = {4: "long-coded", 64: "array-long-coded"}


class SecondPass(PacketTrial):
    """A failed packet's best path is sent again, to give each block its channel and phase."""

    def run(self, rng: np.random.Generator, blocks: int) -> Counts:
        c, count, setting, lost = self.scheme, self.channel_uses, self.setting, 0
        search, noise_var = search_for(c, setting.fading), 10 ** (-setting.snr_db / 10)
        for data in rng.integers(256, size=(blocks, self.size), dtype=np.uint8):
            x = sent_blocks(self.code.encode(data, c), c, count).ravel()[:count] * c.block_len**0.5
            y = geometry.in_blocks(heard_in(setting, rng, x[None])[0].T, c.block_len)
            terms = search.gram(y.reshape(len(y), -1))
            for _ in range(3):
                state = search.state(setting.antennas, noise_var, float(c.block_len))
                check = functools.partial(np.array_equal, data)
                found = self.code.decode(*demapped(search, [terms], [state]), self.size, check)[0]
                if check(found):
                    break
                guess = sent_blocks(self.code.encode(found, c), c, count)
                beams = geometry.unit(np.einsum("mbk,bk->bm", y, guess.conj()))
                terms = search.coherent_terms(np.einsum("bm,mbk->bk", beams.conj(), y).ravel())
            lost += not check(found)
        return Counts(blocks, lost)


def ideas() -> Rows:
    """SNR in dB for 1% loss of 48 bytes, with a new channel in each block and ideal timing."""
    columns = (4, 2), (4, 4), (64, 2), (64, 4)
    yield "design", *(f"M={antennas}, {rate} bits" for antennas, rate in columns)

    def uniform(rate: float, case: Case) -> tuple[mlnc.Constellation, str]:
        c, fec = long_block(32, rate, case)
        rule = dataclasses.replace(c.rule, margin=UNIFORM)
        return of_rule(rule, c.fading, {}, rules.partition_for(rule)), fec

    def interleaved(rate: float, case: Case) -> tuple[mlnc.Constellation, str]:
        c, fec = long_block(32, rate, case)
        return mlnc.with_coding(c, "bit-interleaved"), fec

    lattice = {"method": "kl", "directions": "grass-lattice"}
    for name, block_len, make, trial in [
        *(
            (f"`reference-qam`, K={k}", k, functools.partial(long_block, k), PacketTrial)
            for k in (8, 16, 32, 64)
        ),
        ("K=32 with no shaping", 32, uniform, PacketTrial),
        ("K=32, bit-interleaved", 32, interleaved, PacketTrial),
        (
            "K=32 with a level bit in the reference",
            32,
            functools.partial(long_block, 32, level_bits=1),
            PacketTrial,
        ),
        (
            "K=32 with two more passes from the best path",
            32,
            functools.partial(long_block, 32),
            SecondPass,
        ),
        *(
            (
                f"Grass-Lattice, K={k}, {n} level bit{'s' * (n != 1)}",
                k,
                functools.partial(long_block, k, level_bits=n, **lattice),
                PacketTrial,
            )
            for k in (8, 32)
            for n in (0, 1)
        ),
    ]:
        cases = [(rate, Case(antennas, hold=block_len)) for antennas, rate in columns]
        found = (needed(*make(rate, case), case, trial, packets=3200) for rate, case in cases)
        yield name, *(_cell(each, rate) for each, (rate, _) in zip(found, cases, strict=True))


def _cell(result: Any, rate: float) -> str:
    return decibels(None if math.isinf(snr_db := result.at_rate(rate)) else snr_db)


@functools.cache
def _ladder(antennas: int) -> list[Any]:
    rungs = catalogue.CODED_LADDERS[LADDERS[antennas]][1]
    packets = 2400 if antennas == 4 else 1200
    return [
        needed(name, fec, Case(antennas), LinkTrial, packets, near) for name, fec, near in rungs
    ]


def ladders() -> Rows:
    """SNR in dB at which each rung loses 1% of 48-byte packets, through the whole link."""
    yield (
        "bits in a block",
        "code",
        "bits per symbol",
        *(f"`{name}`, M={m}" for m, name in LADDERS.items()),
    )
    for bench, array in zip(*map(_ladder, LADDERS), strict=True):
        name, fec = bench.name.split(", ")
        yield (
            name.split("-")[-1],
            f"`{fec}`",
            f"{bench.rate:.2f}",
            decibels(bench.snr_db),
            decibels(array.snr_db),
        )


def still() -> Rows:
    """The same, read off at whole rates; beside tracked QAM, with ideal synchronisation."""
    rates = (1, 2, 3, 4, 5, 6)
    yield "bits per symbol", *rates
    for antennas, name in LADDERS.items():
        case, (_, x, y) = Case(antennas), zip(*_ladder(antennas), strict=True)
        yield f"M={antennas}: `{name}`", *(decibels(np.interp(each, x, y)) for each in rates)
        rival = (needed(*long_block(64, rate, case), case, TrackedTrial, 2400) for rate in rates)
        yield f"M={antennas}: pilot-aided QAM", *map(_cell, rival, rates)


def motion() -> Rows:
    """What rate control picks from `all-coded` when it is told the motion, and what that needs."""
    yield "M", "SNR, dB", "Doppler", "phase noise", "rung", "predicted", "measured"
    ladder = mlnc.preset_ladder("all-coded")
    for antennas, snr_db in ((4, 5), (4, 16), (64, -2)):
        for moving in ((1e-3, 0), (3e-3, 0), (0.01, 0), (0, 0.03), (0, 0.1)):
            rung = Ladder(ladder, antennas, 1, 0, None, *moving).choose_rung(snr_db)
            case, name = Case(antennas, *moving), rung.constellation.design["preset"]
            found = needed(name, rung.fec, case, LinkTrial, 720, rung.snr_db)
            yield (
                antennas,
                snr_db,
                *moving,
                found.name,
                decibels(rung.snr_db),
                decibels(found.snr_db),
            )


def speed() -> Rows:
    """MS/s on each of 4 antennas through `Receiver`, at 4 samples per symbol and 32 dB.

    The best of 7 rounds, each over all the rungs, so that a busy moment slows no rung alone.
    """
    yield "bytes", "slowest rung", "median", "fastest rung", "rungs at 5 MS/s or more"
    rungs = mlnc.preset_ladder("long-coded").rungs
    for size in (48, 256):
        timers = [_timer(c, fec, size) for c, fec, _ in rungs]
        speeds = np.max([[timer() for timer in timers] for _ in range(7)], axis=0)
        figures = (f"{each:.1f}" for each in np.percentile(speeds, [0, 50, 100]))
        yield size, *figures, f"{np.sum(speeds >= 5)} of {len(rungs)}"


def _timer(c: mlnc.Constellation, fec: str, size: int) -> Callable[[], float]:
    transmitter, rng = mlnc.Transmitter(c, 4, fec), np.random.default_rng(0)
    count = math.ceil(4e5 / transmitter.airtime(size))
    sent = np.concatenate([transmitter.burst(rng.bytes(size)) for _ in range(count)])
    channel = mlnc.ArrayChannel(4, 32, fading="steady", sps=4, signal_power=transmitter.power)
    pieces = np.array_split(channel.process(np.pad(sent, (0, 999))), 24, axis=1)

    def timer() -> float:
        receiver, started = mlnc.Receiver(c, 4), time.perf_counter()
        for piece in pieces:
            receiver.process(piece)
        seconds = time.perf_counter() - started
        assert receiver.counters["packets_ok"] == count
        return sum(each.shape[1] for each in pieces) / seconds / 1e6

    return timer


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main(__doc__, ideas, ladders, still, motion, speed)
