"""Blocks keep their state across lock() and unlock(), at which GNU Radio empties its buffers."""

import contextlib
import threading

import numpy as np
import pytest
from air import LEVELS, bursts, over_the_air, payloads
from gnuradio import blocks, gr, mlnc
from messages import data_of, listen, wait_for
from support import run
from test_recordings import read


class Feeder(gr.basic_block):
    """Gives its rows only up to `limit`, so that a test can restart with nothing on its way."""

    def __init__(self, rows):
        gr.basic_block.__init__(self, "feeder", [], [rows.dtype] * len(rows))
        self.rows, self.limit, self.given = rows, 0, 0

    def general_work(self, _, outputs):
        if self.given == self.rows.shape[1]:
            return -1
        count = min(self.limit - self.given, len(outputs[0]))
        for output, row in zip(outputs, self.rows, strict=True):
            output[:count] = row[self.given : self.given + count]
        self.given += count
        return count


@contextlib.contextmanager
def running(top):
    top.start()
    try:
        yield
    finally:
        top.stop()
        top.wait()


def restart(top):
    locker = threading.Thread(target=lambda: (top.lock(), top.unlock()), daemon=True)
    locker.start()
    locker.join(30)
    assert not locker.is_alive()


def symbol_chain(top, source, constellation):
    air = mlnc.channel(4, 50, "auto", "steady", vector_output=True)
    options = {"fading": "steady", "vector_input": True, "scramble": "auto"}
    receiver = mlnc.demodulator(constellation, 4, 1e-5, 1, **options)
    top.connect(source, mlnc.modulator(constellation, scramble=True), air, receiver)
    return receiver


@pytest.mark.parametrize("name", ["bench-3", "bench-6", "bench-10"])
def test_a_busy_symbol_chain_counts_no_errors(name, rng):
    constellation, top = mlnc.Constellation.load(name), gr.top_block()
    source = blocks.vector_source_b(list(rng.bytes(10_007)), True)
    counter = mlnc.error_rate(constellation.bits)
    top.connect(source, counter)
    top.connect(symbol_chain(top, source, constellation), (counter, 1))
    with running(top):
        for _ in range(4):
            enough = counter.counts()["bits"] + 50_000
            wait_for(lambda: counter.counts()["bits"] > enough)  # noqa: B023
            restart(top)
    assert counter.counts()["bit_errors"] == 0


def test_an_idle_symbol_chain_loses_no_byte(rng):
    data, top, sink = rng.bytes(3000), gr.top_block(), blocks.vector_sink_b()
    source = Feeder(np.frombuffer(data, np.uint8)[None])
    top.connect(symbol_chain(top, source, mlnc.Constellation.load("bench-6")), sink)
    with running(top):
        for source.limit in (1000, 2000):
            wait_for(lambda: len(sink.data()) == source.limit - 1)
            restart(top)
        source.limit = 3000
        wait_for(lambda: len(sink.data()) == 3000)
    assert bytes(sink.data()) == data


def test_the_recorder_ends_on_a_full_disk_and_says_so(caplog):
    top, keeper = gr.top_block(), mlnc.recorder("/dev/full", LEVELS, 1)
    top.connect(blocks.null_source(8), keeper)
    run(top, 20)
    assert "No space left on device" in caplog.text
    assert isinstance(keeper.failure, OSError)


@pytest.mark.parametrize("name", ["r.sigmf-meta", "r.sigmf", "r.npy"])
def test_the_recorder_keeps_every_sample_and_the_frame_in_hand(name, rng, tmp_path, caplog):
    sent, top = payloads(rng, 4), gr.top_block()
    heard = over_the_air(rng, np.concatenate(bursts(sent)), 2, 30)
    source, keeper = Feeder(heard), mlnc.recorder(tmp_path / name, LEVELS, 2, sample_rate=1e6)
    for antenna in range(2):
        top.connect((source, antenna), (keeper, antenna))
    got = listen(top, keeper)
    with running(top):
        for source.limit in (1500, 2500, heard.shape[1]):
            wait_for(lambda: keeper._receiver.position == source.limit)
            restart(top) if source.limit < heard.shape[1] else wait_for(lambda: len(got()) == 4)
    assert data_of(got()) == sent
    np.testing.assert_array_equal(read(tmp_path / name), heard)
    assert not caplog.text
