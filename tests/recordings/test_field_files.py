"""Files as other people's programs write them."""

import json
import struct
import wave
import zlib

import numpy as np
import pmt
import pytest
from air import bursts, over_the_air
from commands import command
from gnuradio import blocks, gr, mlnc
from support import gaussian, run

BENCH = mlnc.Constellation.load("bench-6")
SENT = [bytes([n]) * 48 for n in range(20)]
RX = "rx --constellation bench-6 --output out"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def parts(rng):
    """I and Q in turn, within ±1."""
    heard = over_the_air(rng, np.concatenate(bursts(SENT, BENCH)), 1, 28)[0]
    return heard.astype("c8").view("f4") / np.abs(heard).max()


def packed(parts):
    i, q = (np.rint(parts * 2000).astype(int) & 0xFFF).reshape(-1, 2).T
    return np.column_stack([i & 255, i >> 8 | (q & 15) << 4, q >> 4]).astype("u1").tobytes()


ENCODERS = {
    "ci16": lambda parts: (parts * 30000).astype("<i2").tobytes(),
    "ci16_be": lambda parts: (parts * 30000).astype(">i2").tobytes(),
    "ci8": lambda parts: np.rint(parts * 120).astype("i1").tobytes(),
    "cu8": lambda parts: np.rint(parts * 120 + 128).astype("u1").tobytes(),
    "ci12": packed,
    "cf32": lambda parts: parts.astype("<f4").tobytes(),
    "cf32_be": lambda parts: parts.astype(">f4").tobytes(),
}


@pytest.mark.parametrize("true", ENCODERS)
def test_a_misread_format_is_named_and_then_read(true, parts, tmp_path, caplog):
    (tmp_path / "raw").write_bytes(ENCODERS[true](parts))
    for given in {"ci16", "ci8", "cu8", "cf32"} - {true}:
        caplog.clear()
        assert f"give --format {true}." in command(f"{RX} raw --format {given}", 1), given
        assert len(set(caplog.messages)) == len(caplog.messages)
    command(f"{RX} raw --format {true}")
    assert (tmp_path / "out").read_bytes() == b"".join(SENT)
    assert "look like" not in command(f"{RX} raw --format {true} --sps 9", 1)


@pytest.mark.parametrize("true", ENCODERS)
def test_noise_is_taken_for_no_other_format(true, rng, tmp_path):
    (tmp_path / "raw").write_bytes(ENCODERS[true](gaussian(rng, 50_000).view("f4") / 30))
    assert "nothing but noise" in command(f"{RX} raw --format {true}", 1)


def test_signed_bytes_in_a_wav_file(parts):
    with wave.open("signed.wav", "wb") as file:
        file.setparams((2, 1, 48000, 0, "NONE", ""))
        file.writeframes(ENCODERS["ci8"](parts))
    assert "give --format ci8." in command(f"{RX} signed.wav", 1)
    command(f"{RX} signed.wav --format ci8")


@pytest.mark.parametrize("cut", [0, 1000])
def test_a_wav_file_of_many_chunks(cut, parts, tmp_path, caplog):
    pcm, body = (
        ENCODERS["ci16"](parts),
        b"WAVEfmt " + struct.pack("<IHHIIHH", 16, 1, 2, 12000, 48000, 4, 16),
    )
    for first in range(0, len(pcm), 128):
        part = pcm[first : first + 128]
        body += b"kiwi" + struct.pack("<I10x", 10) + b"data" + struct.pack("<I", len(part)) + part
    whole = b"RIFF" + struct.pack("<I", len(body)) + body
    (tmp_path / "kiwi.wav").write_bytes(whole[: len(whole) - cut])
    recording = mlnc.Recording("kiwi.wav")
    got = np.hstack([piece for piece, _ in recording.pieces()])[0].view("f4")
    assert len(parts) - cut // 2 <= len(got) <= len(parts)
    np.testing.assert_allclose(got, parts[: len(got)] * 30000 / 32768, atol=1e-4)
    assert (recording.is_cut, "cut off" in caplog.text) == (bool(cut), bool(cut))


@pytest.mark.parametrize(("bits", "kind"), [(16, "<i2"), (24, "<i4")])
def test_sdrangels_files(bits, kind, parts, tmp_path):
    head = struct.pack("<IQQII", 1_000_000, 5_800_000_000, 1_700_000_000_000, bits, 0)
    samples = (parts * 0.9 * 2 ** (bits - 1)).astype(kind).tobytes()
    (tmp_path / "a.sdriq").write_bytes(head + struct.pack("<I", zlib.crc32(head)) + samples)
    command(f"{RX} a.sdriq")
    assert (tmp_path / "out").read_bytes() == b"".join(SENT)
    recording = mlnc.Recording("a.sdriq")
    assert (recording.sample_rate, recording.frequency) == (1e6, 5.8e9)
    (tmp_path / "a.sdriq").write_bytes(head + bytes(4) + samples)
    assert "--format" in command(f"{RX} a.sdriq", 2)


@pytest.mark.parametrize(("step", "second_offset"), [(400e3, -160e3), (50e6, 240e3)])
def test_a_retuned_recording_and_its_copy(step, second_offset, rng, tmp_path, caplog):
    """The sender keeps its frequency, or else hops with the receiver."""
    transmitter = mlnc.Transmitter(BENCH, 16)
    samples = np.concatenate([transmitter.burst(data) for data in SENT])
    turns = np.cumsum(np.repeat([240e3, second_offset], len(samples) // 2)) / 2e6
    (samples * np.exp(2j * np.pi * turns) + 0.003 * gaussian(rng, len(samples))).astype(
        "c8"
    ).tofile("r.sigmf-data")
    captures = [
        {"core:sample_start": n * len(samples) // 2, "core:frequency": 868e6 + n * step}
        for n in (0, 1)
    ]
    fields = {"core:datatype": "cf32_le", "core:sample_rate": 2e6}
    (tmp_path / "r.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))
    for arguments in ("r --symbol-rate 125k --offset 240k --record copy.sigmf-meta", "copy"):
        (tmp_path / "out").unlink(missing_ok=True)
        command(f"{RX} {arguments}")
        assert (tmp_path / "out").read_bytes() == b"".join(SENT)
    assert ("retuned by 50 MHz" in caplog.text) == (step > 1e6)
    top, receiver = gr.top_block(), mlnc.packet_rx(BENCH, 1, 16, offset=240 / 125)
    player, heard = mlnc.replay("r"), blocks.vector_sink_c()
    top.connect(player, receiver)
    top.connect(player, heard)
    run(top)
    assert receiver.counters()["packets_ok"] == len(SENT)
    centres = {t.offset: pmt.to_double(t.value) for t in heard.tags() if str(t.key) == "rx_freq"}
    assert centres == {0: 868e6, len(samples) // 2: 868e6 + step * (step > 1e6)}


def test_what_the_writer_writes_needs_no_options_even_with_numbers_as_text(parts, tmp_path):
    with mlnc.RecordingWriter("r.sigmf-meta", 1, constellation=BENCH, sample_rate=1e6) as writer:
        writer.write(parts.view("c8"))
        writer.write(np.zeros(100), lost=50)
        with pytest.raises(ValueError, match="shape"):
            writer.write(np.zeros((2, 9)))
    document = json.loads((tmp_path / "r.sigmf-meta").read_text())
    for name in ("version", "sps", "symbol_rate", "test"):
        document["global"][f"mlnc:{name}"] = str(document["global"][f"mlnc:{name}"])
    (tmp_path / "r.sigmf-meta").write_text(json.dumps(document))
    result = mlnc.receive(mlnc.Recording("r"), output="out")
    assert (result.is_right, result.stats()["overflows"]) == (True, 1)
    assert (tmp_path / "out").read_bytes() == b"".join(SENT)


@pytest.mark.parametrize("name", ["3x16_hlc.txt", "best.txt"])
def test_a_packing_from_the_game_of_sloanes(name, rng):
    lines = gaussian(rng, 16, 3).astype(complex)
    lines /= np.linalg.norm(lines, axis=1, keepdims=True)
    np.savetxt(name, np.concatenate([lines.real.ravel(), lines.imag.ravel()]))
    np.testing.assert_allclose(mlnc.Constellation.load(name).points, lines, atol=1e-7)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("simulate --antennas 4 --snr-db 0:100:1e-3", "over 10,000 values"),
        (
            "tx --constellation bench-4 --test --padding 1048576 --sps 256 --output x",
            "--padding must",
        ),
    ],
)
def test_a_limit_is_named(arguments, cause):
    assert cause in command(arguments, 2)
