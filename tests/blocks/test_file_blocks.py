"""A hash-checked file through a flowgraph, and between the blocks and the commands."""

import numpy as np
import pytest
from commands import command
from gnuradio import blocks, gr, mlnc
from support import run

BENCH = mlnc.Constellation.load("bench-4")


@pytest.fixture
def data(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sent").write_bytes(data := rng.bytes(9000))
    return data


def received(samples, **options):
    top, receiver = gr.top_block(), mlnc.file_rx("got", BENCH, 1, **options)
    top.connect(blocks.vector_source_c(samples), receiver)
    run(top)
    return receiver


def sent(**options):
    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.connect(mlnc.file_tx("sent", BENCH, **options), sink)
    run(top)
    return np.array(sink.data(), np.complex64)


@pytest.mark.parametrize("size", [0, 1, 9000])
def test_an_endless_transfer_ends_once_its_holes_are_filled(size, data, tmp_path):
    (tmp_path / "sent").write_bytes(data[:size])
    top, receiver = gr.top_block(), mlnc.file_rx("got", BENCH, 2, ends_when_complete=True)
    air = mlnc.channel(2, 14, fading="rayleigh", sps="auto", fade_tag="packet_len")
    top.connect(mlnc.file_tx("sent", BENCH, repeat=0), air, receiver)
    top.connect((air, 1), (receiver, 1))
    run(top)
    assert (receiver.is_complete(), (tmp_path / "got").read_bytes()) == (True, data[:size])
    assert size < 9000 or receiver.counters()["packets_bad"] > 0


def test_the_blocks_and_the_commands_understand_each_other(data, tmp_path):
    sent(fec="polar-1/2", sender=3).tofile("a.cf32")
    command("rx --constellation bench-4 a.cf32 --output out --sender 3")
    command("tx --constellation bench-4 --input sent --output b.cf32")
    assert received(np.fromfile("b.cf32", np.complex64)).is_complete()
    assert (tmp_path / "out").read_bytes() == (tmp_path / "got").read_bytes() == data


def test_what_is_missing_is_named_and_nothing_leaves_the_file_alone(data, tmp_path, caplog):
    (tmp_path / "got").write_text("mine")
    samples = sent(sender=1)
    assert not received(samples, sender=2).is_complete()
    assert (tmp_path / "got").read_text() == "mine"
    receiver = received(samples[:100_000])
    ((first, last),) = receiver.transfer()["missing"]
    assert (receiver.is_complete(), last) == (False, 8999)
    assert (tmp_path / "got").read_bytes() == data[:first]
    assert f"{first:,} to 8,999" in caplog.text
    assert sorted(path.name for path in tmp_path.iterdir()) == ["got", "sent"]


def test_unusable_files_are_refused_when_the_block_is_made(data):
    with pytest.raises(FileNotFoundError):
        mlnc.file_tx("absent", BENCH)
    with pytest.raises(ValueError, match="folder"):
        mlnc.file_rx("absent/got", BENCH, 1)
