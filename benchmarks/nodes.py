"""256 antennas as 32 nodes, each a process with a recording and a crystal of its own."""

import multiprocessing
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import zmq
from gnuradio import mlnc
from gnuradio.mlnc.radio.network import Downlink
from gnuradio.mlnc.simulation.results import snr_for
from gnuradio.mlnc.transport.known_packets import known_payload
from gnuradio.mlnc.transport.nodes import messages
from tables import Rows, decibels, difference, main, rate

NODES, ANTENNAS, NAME = 32, 8, "array-6"
# By their size in bytes.
PACKETS = {48: 2000, 256: 600}
ADDRESS = "127.0.0.1:5591"
CONSTELLATION = mlnc.Constellation.load(NAME)


def _record(folder: Path, snr_db: float, size: int) -> float:
    """With Rayleigh fading that is new for each 10 packets. Returns the seconds of air."""
    transmitter = mlnc.Transmitter(CONSTELLATION)
    bursts = [transmitter.burst(known_payload(n, size)) for n in range(PACKETS[size])]
    rng = np.random.default_rng(0)
    for number in range(NODES):
        ppm, lead = rng.uniform(-20, 20), np.zeros(rng.integers(1000, 100_000))
        faults = {"clock_ppm": ppm, "carrier_offset": -3660e-6 * ppm}
        channel = mlnc.ArrayChannel(
            ANTENNAS, snr_db, seed=number, sps=4, signal_power=transmitter.power, **faults
        )
        path = folder / f"n{number:02}.sigmf-meta"
        with mlnc.RecordingWriter(path, ANTENNAS, sample_format="ci16", sample_rate=1e6) as writer:
            for piece in (lead, *np.reshape(bursts, (len(bursts) // 10, -1)), lead[:1000]):
                channel.next_fade()
                writer.write(0.2 * channel.process(piece))
    return sum(map(len, bursts)) / 1e6


def _sent(folder: Path, combining: str) -> list[bytes]:
    """What the nodes send. Two cores cannot run them all in real time."""
    command = [sys.executable, "-m", "gnuradio.mlnc.cli", "node", "--constellation", NAME]
    command += ["--combining", combining, "--hub", ADDRESS]
    downlink, sent = Downlink(ADDRESS, None), []
    paths = sorted(folder.glob("*.sigmf-meta"))
    nodes = [subprocess.Popen([*command, path], stderr=subprocess.DEVNULL) for path in paths]
    while any(each.poll() is None for each in nodes):
        sent += downlink.messages(0.02)
    sent += downlink.messages(1)
    downlink.close()
    assert not any(each.returncode for each in nodes), "a node failed"
    return sent


def _replay(sent: list[bytes]) -> None:
    """In real time, with a connection for each node. They end together."""
    read = list(map(messages.unpacked, sent))
    ends = {each.name: each.progress for each in read}
    times = [(each.progress - ends[each.name]) / 250e3 for each in read]
    context = zmq.Context()
    sockets = {name: context.socket(zmq.PUSH) for name in ends}
    for socket in sockets.values():
        socket.connect(f"tcp://{ADDRESS}")
    origin = time.monotonic() + 1 - min(times)
    for number in np.argsort(times, kind="stable"):
        time.sleep(max(0, origin + times[number] - time.monotonic()))
        sockets[read[number].name].send(sent[number])
    context.destroy(60_000)


def _run(folder: Path, combining: str) -> tuple[dict[str, Any], float]:
    """The hub's statistics, and the CPU time that it took, on all its threads."""
    sender = multiprocessing.Process(target=_replay, args=[_sent(folder, combining)])
    sender.start()
    started = time.process_time()
    job = mlnc.collect(CONSTELLATION, listen=ADDRESS, nodes=NODES, wait=5, test=True)
    sender.join()
    return job.stats(), time.process_time() - started


def array() -> Rows:
    """Packets of `array-6` at 250,000 symbols a second, through ZeroMQ on this host."""
    yield (
        *(
            "Es/N0",
            "bytes",
            "nodes send",
            "block error rate",
            "the simulator's",
            "dB lost",
            "packets lost",
        ),
        *("MB/s from a node", "hub's CPU for 1 s"),
    )
    grid = [each / 2 for each in range(-6, 2)]
    true = mlnc.simulate(CONSTELLATION, NODES * ANTENNAS, grid, fading="steady", min_errors=400)
    for snr_db, size, ways in (
        (-2, 48, ["noncoherent"]),
        (-1, 48, ["noncoherent"]),
        (0, 48, ["noncoherent", "auto"]),
        (0, 256, ["noncoherent"]),
    ):
        with tempfile.TemporaryDirectory() as name:
            seconds = _record(Path(name), snr_db, size)
            for way in ways:
                stats, spent = _run(Path(name), way)
                errors = stats["symbol_error_rate"]
                yield (
                    *(
                        decibels(snr_db, 0),
                        size,
                        "symbols" if way == "auto" else "Gram terms",
                        rate(errors),
                    ),
                    rate(true[grid.index(snr_db)]["ser"]),
                    difference(snr_db, snr_for(true, errors, "ser"), 2),
                    f"{1 - stats['packets_ok'] / PACKETS[size]:.1%}",
                    f"{np.mean([each['bytes'] for each in stats['nodes']]) / seconds / 1e6:.2f}",
                    f"{spent / seconds:.2f} s",
                )


if __name__ == "__main__":
    main(__doc__, array)
