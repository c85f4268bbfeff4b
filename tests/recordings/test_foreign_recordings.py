"""Recordings as other programs write them."""

import gzip
import hashlib
import io
import json
import os
import struct
import tarfile
import tracemalloc
import wave

import numpy as np
import pmt
import pytest
from air import LEVELS, bursts, over_the_air, payloads
from commands import command
from gnuradio import blocks, gr, mlnc
from gnuradio.mlnc.recordings import archives, json_stream, survey
from hypothesis import given
from hypothesis import strategies as st
from scipy import io as scipy_io
from support import gaussian, run, tag
from test_recordings import SAMPLES, encoded, read, write_sigmf

PAIRS = SAMPLES.view(float).reshape(3, -1, 2)


def gaps_of(*arguments):
    return [lost for _, lost in mlnc.Recording(*arguments).pieces() if lost]


@pytest.mark.parametrize("kind", ["u1", "i2", "i4", "f4", "f8"])
def test_wav_from_scipy(kind, tmp_path, caplog):
    scale = 1 if kind[0] == "f" else 2 ** (8 * int(kind[1]) - 1)
    path = tmp_path / "SDRSharp_20260101_120000Z_915000000Hz_IQ.wav"
    scipy_io.wavfile.write(path, 2_048_000, ((PAIRS[0] + (kind == "u1")) * scale).astype(kind))
    np.testing.assert_array_equal(read(path), SAMPLES[:1])
    recording = mlnc.Recording(path)
    assert (recording.sample_rate, recording.frequency, caplog.text) == (2_048_000, 915e6, "")


def test_wav_with_24_bits_and_with_one_channel(tmp_path):
    triples = (PAIRS[0] * 2**31).astype("<i4").view("u1").reshape(-1, 4)[:, 1:]
    for channels in (2, 1):
        with wave.open(str(tmp_path / f"{channels}.wav"), "wb") as file:
            file.setparams((channels, 3, 48000, 0, "NONE", ""))
            file.writeframes(triples.tobytes())
    np.testing.assert_array_equal(read(tmp_path / "2.wav"), SAMPLES[:1])
    with pytest.raises(ValueError, match="not the demodulated audio"):
        read(tmp_path / "1.wav")


@pytest.mark.parametrize("ending", ["closed", "killed", "rf64"])
def test_wav_with_an_auxi_chunk(ending, tmp_path):
    def chunk(name, body, size=None):
        return name + struct.pack("<I", len(body) if size is None else size) + body

    data = encoded(SAMPLES[:2], "ci16")
    parts = [chunk(b"ds64", struct.pack("<QQQI", 0, len(data), 0, 0))] * (ending == "rf64")
    parts += [chunk(b"fmt ", struct.pack("<HHIIHH", 1, 4, 10**6, 8 * 10**6, 8, 16))]
    parts += [chunk(b"auxi", struct.pack("<H30xI128x", 2026, 433_920_000))]
    parts += [chunk(b"data", data, {"killed": 0, "rf64": 2**32 - 1}.get(ending))]
    parts += [chunk(b"LIST", bytes(40))] * (ending != "killed")
    path = tmp_path / "r.wav"
    path.write_bytes(chunk(b"RF64" if ending == "rf64" else b"RIFF", b"WAVE" + b"".join(parts)))
    np.testing.assert_array_equal(read(path), SAMPLES[:2])
    assert mlnc.Recording(path).frequency == 433.92e6


@pytest.mark.parametrize("suffix", [".raw", ".wav"])
def test_a_gqrx_name(suffix, tmp_path):
    path = tmp_path / f"gqrx_20260101_120000_868300000_1800000_fc{suffix}"
    path.write_bytes(encoded(SAMPLES[:1]))
    if suffix == ".wav":
        scipy_io.wavfile.write(path, 1_800_000, PAIRS[0])
    assert (mlnc.Recording(path).frequency, mlnc.Recording(path).sample_rate) == (868.3e6, 1.8e6)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("kind", ["f4", ">f8", "f2", "i2", "i8"])
@pytest.mark.parametrize("array", [PAIRS, PAIRS.swapaxes(0, 1), PAIRS[0]], ids=np.shape)
def test_npy_with_i_and_q_last(array, kind, order, tmp_path):
    np.save(tmp_path / "r.npy", (128 * array).astype(kind, order))
    samples = read(tmp_path / "r.npy")
    np.testing.assert_array_equal(samples / np.abs(samples.real).max(), SAMPLES[: len(samples)])
    assert len(samples) == array.size // 6000


@pytest.mark.parametrize("array", [SAMPLES, SAMPLES.T, PAIRS], ids=np.shape)
def test_npz_and_mat(array, tmp_path):
    variables = {"rx": array, "Fs": 1e6, "fc": 2.4e9, "t": np.arange(3000.0), "who": "me"}
    np.savez_compressed(tmp_path / "r.npz", **variables)
    scipy_io.savemat(tmp_path / "r.mat", variables)
    for name in ("r.npz", "r.mat"):
        np.testing.assert_array_equal(read(tmp_path / name), SAMPLES)
        recording = mlnc.Recording(tmp_path / name)
        assert (recording.sample_rate, recording.frequency) == (1e6, 2.4e9)
    np.savez(tmp_path / "two.npz", a=SAMPLES[0], b=SAMPLES[1])
    with pytest.raises(ValueError, match=r"pick one as two\.npz:a"):
        read(tmp_path / "two.npz")
    np.testing.assert_array_equal(read([f"{tmp_path}/two.npz:{n}" for n in "ab"]), SAMPLES[:2])


def test_a_format_given_with_an_array_is_said_to_do_nothing(tmp_path, caplog):
    np.save(tmp_path / "r.npy", SAMPLES)
    np.testing.assert_array_equal(read(tmp_path / "r.npy", sample_format="ci16"), SAMPLES)
    assert "has no effect" in caplog.text


def stamp(place, seconds):
    return tag(place, "rx_time", pmt.make_tuple(pmt.from_uint64(9), pmt.from_double(seconds)))


def through_a_meta_sink(path, tags, detached=True, relative_rate=1):
    top, source = gr.top_block(), blocks.vector_source_c(SAMPLES.T.ravel(), vlen=3, tags=tags)
    kind, extras = (blocks.GR_FILE_FLOAT, True), pmt.make_dict()
    sink = blocks.file_meta_sink(24, str(path), 1e6, relative_rate, *kind, 700, extras, detached)
    top.connect(source, sink)
    run(top)
    sink.close()
    return path


def test_other_tags_in_a_file_meta_sink_are_no_overflows(tmp_path):
    tags = [stamp(0, 0.25), tag(0, "burst", 1), tag(100, "burst", 1), tag(1100, "burst", 1)]
    tags += [stamp(1500, 0.25 + 1500e-6), tag(1600, "burst", 1), stamp(2500, 0.25 + 2900e-6)]
    assert gaps_of(through_a_meta_sink(tmp_path / "r", tags)) == [400]


def test_a_file_meta_sink_behind_a_decimator(tmp_path, caplog):
    path = through_a_meta_sink(tmp_path / "r", [], relative_rate=0.25)
    assert (mlnc.Recording(path).sample_rate, gaps_of(path)) == (250_000, [])
    assert "relative rate" in caplog.text


@pytest.mark.parametrize("detached", [True, False])
def test_a_file_meta_sink_with_an_overflow(detached, tmp_path, caplog):
    tags = [stamp(0, 0.25), tag(0, "rx_freq", 9e8), stamp(1000, 0.25 + 1500e-6)]
    through_a_meta_sink(tmp_path / "r", tags, detached)
    for names in [["r"], ["r.hdr"], ["r", "r.hdr"]][: 3 if detached else 1]:
        paths = [tmp_path / name for name in names]
        np.testing.assert_array_equal(read(paths), SAMPLES)
        assert (mlnc.Recording(paths).frequency, gaps_of(paths)) == (9e8, [500])
    assert not caplog.text


@pytest.mark.parametrize("index", ["offset", "relative offset", "global_index"])
@pytest.mark.parametrize("files_across", [1, 3])
def test_sigmf_split_over_files(index, files_across, tmp_path, caplog):
    paths = []
    for antenna, rows in enumerate(np.split(SAMPLES, files_across)):
        for first, last, place in [(2000, 3000, 7050), (0, 700, 5000), (700, 2000, 5700)]:
            capture = {"core:sample_start": place * (index == "offset")}
            capture |= {"core:global_index": place} if index == "global_index" else {}
            fields = {} if index == "global_index" else {"core:offset": place}
            stem = tmp_path / f"a{antenna}-{first}"
            paths += [write_sigmf(stem, rows[:, first:last], fields=fields, captures=[capture])]
    np.testing.assert_array_equal(read(paths), SAMPLES)
    assert (gaps_of(paths), caplog.text) == ([50], "")


def test_antennas_that_start_at_different_indices_are_aligned(tmp_path):
    late = write_sigmf(tmp_path / "a", SAMPLES[:1, 40:], fields={"core:offset": 140})
    early = write_sigmf(tmp_path / "b", SAMPLES[1:], fields={"core:offset": 100})
    np.testing.assert_array_equal(read([late, early])[:, 40:], SAMPLES[:, 40:])


def test_unrelated_indices_name_the_flag(tmp_path, caplog):
    places = [[{"core:sample_start": 0, "core:global_index": n * 10**9}] for n in range(3)]
    paths = [write_sigmf(tmp_path / f"{n}", SAMPLES[[n]], captures=places[n]) for n in range(3)]
    assert mlnc.Recording(paths).antennas == 1
    assert "--antennas" in caplog.text
    np.testing.assert_array_equal(read(paths, antennas=3), SAMPLES)


def test_a_given_format_overrides_sigmf(tmp_path, caplog):
    path = write_sigmf(tmp_path / "r", name="ci16_le", fields={"core:datatype": "cf32_le"})
    np.testing.assert_array_equal(read(path, "ci16"), SAMPLES)
    assert "says 'cf32_le'; it is read as ci16_le" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        '{"global": {"core:datatype": "CF32LE", "core:num_channels": "3", "core:sample_rate": "2e6"'
        '}, "captures": {"core:frequency": "915e6"}, "annotations": null}',
        '{"capture": [{"core:sample_start": 0.0, "core:sample_rate": 2e6, "frequency": 915e6},],'
        '"Global": {"datatype": "complex64", "num_channels": 3.0, "core:sha512": "", "x": NaN},}',
        '{"global": {"core:datatype": "fc32", "core:num_channels": 3, "core:sample_rate": 2e6,'
        '"core:frequency": 915e6, "core:dataset": "C:\\\\old.dat"}, "annotations": [{}, 1]}\0\0',
    ],
)
def test_metadata_that_is_loosely_off_the_specification(text, tmp_path):
    (path := write_sigmf(tmp_path / "r")).write_text(text)
    np.testing.assert_array_equal(read(path), SAMPLES)
    assert (mlnc.Recording(path).sample_rate, mlnc.Recording(path).frequency) == (2e6, 915e6)


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(), inner, max_size=4),
)


@given(st.dictionaries(st.text(), JSON), st.integers(1, 9), st.sampled_from(["utf-8", "utf-16"]))
def test_streamed_json_does_not_depend_on_its_chunks(document, chunk_bytes, encoding):
    stream = io.BytesIO(json.dumps(document, indent=1, ensure_ascii=False).encode(encoding))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(json_stream, "_CHUNK_BYTES", chunk_bytes)
        entries = list(json_stream.entries(stream, "x", 1 << 20))
    items = {key: value if isinstance(value, list) else [value] for key, value in document.items()}
    assert entries == [(key, item) for key in items for item in items[key]]


def test_annotations_take_no_memory_and_huge_metadata_is_refused(tmp_path):
    note, peaks = {"core:sample_start": 0, "mlnc:outcome": "ok", "x": "y" * 900}, []
    for count in (3000, 30_000):
        path = write_sigmf(tmp_path / "r", annotations=[note] * count)
        tracemalloc.start()
        mlnc.Recording(path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]
    os.truncate(path, 2**30 + 1)
    with pytest.raises(ValueError, match="limit of 1024 MiB"):
        read(path)


@pytest.mark.parametrize("members", [1, 30])
def test_a_compressed_archive_is_unpacked_at_most_twice(members, tmp_path, monkeypatch, rng):
    class Counting(io.FileIO):
        total = 0

        def read(self, size=-1):
            Counting.total += len(raw := super().read(size))
            return raw

    unzip = gzip.open
    samples = gaussian(rng, members, 120_000 // members).astype(complex)
    with tarfile.open(tmp_path / "r.sigmf.gz", "w:gz", compresslevel=1) as archive:
        for number, row in enumerate(samples):
            meta = write_sigmf(tmp_path / f"r{number}", row[None])
            for file in (meta.with_suffix(".sigmf-data"), meta):
                archive.add(file, file.name)
    monkeypatch.setitem(archives._DECOMPRESSORS, b"\x1f\x8b", lambda p, _: unzip(Counting(p)))
    np.testing.assert_array_equal(read(tmp_path / "r.sigmf.gz"), samples)
    assert 1 <= Counting.total / (tmp_path / "r.sigmf.gz").stat().st_size <= 2.1


@pytest.mark.parametrize("antennas", [2, 3, 4])
@pytest.mark.parametrize(("sps", "snr_db"), [(2, 30), (4, 12), (4, 30), (8, 20)])
def test_channels_one_after_another_are_told_from_interleaved(antennas, sps, snr_db, rng, tmp_path):
    sent = np.concatenate(bursts(payloads(rng, 6), sps=sps))
    path = tmp_path / "r"
    for repeats in (1, antennas):
        heard = over_the_air(rng, np.tile(sent, repeats), antennas, snr_db, sps, offset=0.03)
        for stored in (heard.T, heard):
            stored.tofile(path)
            np.testing.assert_array_equal(read(path, antennas=antennas), heard)
    np.testing.assert_array_equal(read(path, None, antennas, "sequential"), heard)
    assert not np.array_equal(read(path, None, antennas, "interleaved"), heard)
    np.tile(sent, (antennas, antennas)).T.tofile(path)
    np.testing.assert_array_equal(read(path, antennas=antennas)[-1], np.tile(sent, antennas))


@pytest.mark.parametrize("antennas", [1, 2, 3, 4])
def test_stacked_channels_are_noticed_without_their_number(antennas, rng, tmp_path):
    heard = over_the_air(rng, np.concatenate(bursts(payloads(rng, 12))), antennas, 20)
    heard.tofile(tmp_path / "r")
    found = survey.stacked_antennas(mlnc.Recording(tmp_path / "r"))
    assert found == (antennas if antennas > 1 else None)


def test_a_layout_in_doubt_names_the_flag(rng, tmp_path, caplog):
    heard = over_the_air(rng, np.concatenate(bursts(payloads(rng, 6))), 2, 20)
    np.array([heard[0], np.roll(heard[1], 2)]).tofile(tmp_path / "r")
    read(tmp_path / "r", antennas=2)
    assert "--layout sequential" in caplog.text


def test_the_survey_finds_a_signal_beside_a_tone(rng, tmp_path):
    sent = np.concatenate(bursts(payloads(rng, 12), sps=16))
    heard = over_the_air(rng, sent, 2, 15, sps=16, offset=-3.6)
    (heard + 0.3 + 0.5 * np.exp(1j * np.arange(len(sent)))).astype("c8").T.tofile(tmp_path / "r")
    (band,) = survey.signals(mlnc.Recording(tmp_path / "r", antennas=2))
    assert (16 * band.centre, 16 * band.width) == pytest.approx((-3.6, 1), abs=0.1)
    assert band.snr_db == pytest.approx(15, abs=1.5)
    gaussian(rng, 100_000).tofile(tmp_path / "r")
    assert survey.signals(mlnc.Recording(tmp_path / "r")) == []


@pytest.mark.parametrize("stated", [4000, 0x7FFFF000])
@pytest.mark.parametrize("name", ["cu8", "ci16"])
def test_a_wav_size_that_was_not_brought_up_to_date(name, stated, tmp_path, caplog):
    raw = encoded(SAMPLES[:1], name)
    with wave.open(str(path := tmp_path / "r.wav"), "wb") as file:
        file.setparams((2, len(raw) // 6000, 48000, 0, "NONE", ""))
        file.writeframes(raw)
    path.write_bytes(path.read_bytes()[:40] + struct.pack("<I", stated) + raw)
    np.testing.assert_array_equal(read(path), SAMPLES[:1])
    assert not caplog.text


def write_with_detached_headers(path, samples):
    top, source = gr.top_block(), blocks.vector_source_c(samples)
    sink = blocks.file_meta_sink(
        8, str(path), 1e6, 1, blocks.GR_FILE_FLOAT, True, 700, pmt.make_dict(), True
    )
    top.connect(source, sink)
    run(top)
    sink.close()


def test_detached_headers_that_end_before_the_samples(tmp_path):
    write_with_detached_headers(tmp_path / "r", SAMPLES[0])
    os.truncate(tmp_path / "r.hdr", (tmp_path / "r.hdr").stat().st_size // 2)
    np.testing.assert_array_equal(read(tmp_path / "r"), SAMPLES[:1])


def rx(folder, arguments, status):
    LEVELS.save(folder / "c.json")
    return command(f"rx --constellation {folder}/c.json --output {folder}/out {arguments}", status)


@pytest.mark.parametrize("name", ["r.npy", "r.wav", "r", "r.sigmf-data"])
def test_a_recording_that_is_cut_between_frames_is_no_success(name, rng, tmp_path):
    path, samples = tmp_path / name, np.concatenate(bursts([rng.bytes(48)] * 4))
    if name == "r.npy":
        np.save(path, samples)
    elif name == "r.wav":
        scipy_io.wavfile.write(path, 10**6, samples.view("f4").reshape(-1, 2))
    elif name == "r":
        write_with_detached_headers(path, samples)
    else:
        fields = {"core:sha512": hashlib.sha512(samples).hexdigest()}
        write_sigmf(path, samples[None].astype(complex), fields=fields)
    rx(tmp_path, path, 0)
    os.truncate(path, path.stat().st_size - samples.nbytes // 2)
    assert "the end of the output may be missing" in rx(tmp_path, path, 1)
    assert (tmp_path / "out").stat().st_size == 96


@pytest.mark.parametrize("name", ["core:offset", "core:global_index"])
@pytest.mark.parametrize("section", ["global", "captures"])
def test_a_part_with_its_index_in_either_section_follows_one_with_none(name, section, tmp_path):
    index = {"fields": {name: 700}} if section == "global" else {"captures": [{name: 700}]}
    second = write_sigmf(tmp_path / "b", SAMPLES[:, 700:], **index)
    first = write_sigmf(tmp_path / "a", SAMPLES[:, :700])
    np.testing.assert_array_equal(read([second, first]), SAMPLES)


def test_the_survey_finds_a_brief_burst_and_nothing_in_noise(rng, tmp_path):
    sent = np.concatenate(bursts(payloads(rng, 2), sps=16))
    samples = 0.05 * gaussian(rng, 4_000_000).astype("c8")
    samples.tofile(tmp_path / "r")
    assert not survey.signals(mlnc.Recording(tmp_path / "r"))
    samples[10**6 : 10**6 + len(sent)] += 0.3 * sent * np.exp(0.4j * np.pi * np.arange(len(sent)))
    samples.tofile(tmp_path / "r")
    (band,) = survey.signals(mlnc.Recording(tmp_path / "r"))
    assert (band.centre, band.width) == pytest.approx((0.2, 1 / 16), abs=0.01)


def test_stacked_channels_that_are_not_coherent_name_the_flag(rng, tmp_path):
    heard = over_the_air(rng, np.concatenate(bursts(sent := payloads(rng, 6))), 2, 25)
    np.array([heard[0], 1e-3 * gaussian(rng, heard.shape[1])], "c8").tofile(path := tmp_path / "r")
    assert "give --layout sequential" in rx(tmp_path, f"{path} --antennas 2", 1)
    rx(tmp_path, f"{path} --antennas 2 --layout sequential", 0)
    assert (tmp_path / "out").read_bytes() == b"".join(sent)


def test_stacked_channels_without_their_number_name_the_flag(rng, tmp_path):
    path = tmp_path / "r.cf32"
    command(f"tx --constellation bench-4 --test --packets 6 --output {path}")
    heard = over_the_air(rng, np.fromfile(path, "c8"), 2, 30)
    heard.tofile(path)
    assert "give --antennas 2" in command(f"rx --constellation bench-4 --test {path}")
    np.array([heard[0], np.roll(heard[1], 8)]).tofile(path)
    said = command(f"rx --constellation bench-4 {path} --output {tmp_path}/out", 1)
    assert "give --antennas and --layout sequential" in said
