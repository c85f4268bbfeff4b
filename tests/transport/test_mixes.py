"""Random mixes of senders and faults: it ends, nothing is wrong or doubled, and counts add up."""

import numpy as np
import pytest
from air import POWER
from gnuradio import mlnc
from support import gaussian, pieces

PRESETS = [mlnc.Constellation.load(name) for name in ("bench-4", "bench-6", "bench-k4-8")]
ENDINGS = (
    "packets_ok",
    "duplicates",
    "packets_bad",
    "frames_cut",
    "unknown_constellation",
    "unknown_format",
)
LENGTH, RMS = 40_000, POWER**0.5


def senders(rng, antennas):
    rows, sent = np.zeros((antennas, LENGTH + 8000), complex), {}
    for number in range(rng.integers(1, 5)):
        name, fec = rng.choice([None, number]), rng.choice(["none", "conv", "polar-2/3"])
        transmitter = mlnc.Transmitter(PRESETS[rng.integers(3)], 4, str(fec), sender=name)
        transmitter.sequence = int(rng.choice([0, 0, 65_530]))
        h = gaussian(rng, antennas, 1) * 10 ** rng.uniform(-0.5, 0.5)
        cfo, pause, place = rng.uniform(-0.1, 0.1), rng.choice([1, 500, 3000]), 0
        while (place := place + int(rng.integers(pause))) < LENGTH:
            data = rng.bytes(int(rng.choice([8, 30, 100])))
            sent[data] = name, transmitter.sequence % 65_536
            burst = transmitter.burst(data)
            rows[:, place : place + len(burst)] += (
                h * burst * np.exp(1j * cfo * np.arange(len(burst)))
            )
            place += len(burst)
    return sent, rows


def with_fault(rng, rows):
    antennas, count = rows.shape
    channel, first = rng.integers(antennas), int(rng.integers(LENGTH))
    span = slice(first, first + int(rng.integers(50, 9000)))
    match rng.integers(8):
        case 0:
            rows[channel, first:] = np.pad(rows[channel, span.stop :], (0, count))[: count - first]
        case 1:
            rows[channel, first:] = np.pad(rows[channel, first:], (span.stop - first, 0))[
                : count - first
            ]
        case 2:
            rows[channel] = rows[channel].conj() * rng.integers(2)
        case 3:
            rows += 0.5 * gaussian(rng, antennas, 1) * np.roll(rows, rng.integers(2, 12), axis=1)
        case 4:
            rows[:, span] += 3 * RMS * gaussian(rng, antennas, 1) * gaussian(rng, count)[span]
        case 5:
            rows += (
                RMS
                * gaussian(rng, antennas, 1)
                * np.exp(1j * rng.choice([0, 0.3]) * np.arange(count))
            )
        case 6:
            rows[:, span] *= rng.choice([0, 0.5, 30])
        case 7:
            rows[channel, span.start : span.start + 50] = np.nan
    return rows


def mix(rng):
    antennas = int(rng.choice([1, 2, 3, 4, 8, 12]))
    sent, rows = senders(rng, antennas)
    for _ in range(rng.integers(4)):
        rows = with_fault(rng, rows)
    heard = rows + 2 * RMS * 10 ** -rng.uniform(0.7, 1.8) * gaussian(rng, *rows.shape)
    return sent, heard


@pytest.mark.parametrize("seed", [0, 1, 175, 297])
def test_no_mix_depends_on_the_cuts(seed):
    """In the last two, one hop of the search holds two frames, and finds the later one first."""
    rng, results = np.random.default_rng(seed), []
    heard = mix(rng)[1]
    for cuts in ([slice(None)], pieces(rng, heard.shape[1], 300)):
        receiver = mlnc.Receiver(PRESETS, len(heard), effort="live")
        frames = [frame for cut in cuts for frame in receiver.process(heard[:, cut])]
        frames += receiver.finish()
        results.append(([(each.header, each.payload) for each in frames], receiver.counters))
    assert results[0] == results[1]


@pytest.mark.parametrize("seed", range(24))
def test_any_mix(seed):
    sent, heard = mix(rng := np.random.default_rng(seed))
    antennas = len(heard)
    options = {"effort": str(rng.choice(["full", "live"]))}
    options["combining"] = str(rng.choice(["auto", "auto", "auto", "noncoherent"]))
    receiver, frames = mlnc.Receiver(PRESETS[: rng.integers(2, 4)], antennas, **options), []
    for piece in pieces(rng, heard.shape[1]):
        frames += receiver.process(heard[:, piece])
        frames += receiver.overflow(rng.choice([None, 0, 900])) if rng.random() < 0.03 else []
    frames += receiver.finish()
    good, counters = [frame for frame in frames if frame.payload], receiver.counters
    assert all(sent[frame.payload] == (frame.sender, frame.sequence) for frame in good)
    assert len({frame.payload for frame in good}) == len(good) == counters["packets_ok"]
    assert counters["frames_detected"] >= counters["headers_ok"]
    assert counters["headers_ok"] == sum(counters[name] for name in ENDINGS)
    assert counters["headers_ok"] == len(frames) + counters["duplicates"]
    assert len(good) == sum(count for name, count in counters.items() if "decoded_" in name)
    assert len(good) == sum(each["packets_ok"] for each in receiver.senders.values())
    assert min(counters.values()) >= 0
    for name, counts in receiver.senders.items():
        numbers = [(frame.sequence + 6) % 65_536 for frame in good if frame.sender == name]
        if (
            name is not None
            and not counts["sequence_restarts"]
            and counts["packets_missing"] is not None
        ):
            assert counts["packets_missing"] == max(numbers) - min(numbers) + 1 - len(numbers)
