import json
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pmt
import pytest
import sigmf
from air import LEVELS, bursts, over_the_air
from gnuradio import blocks, gr, mlnc
from gnuradio.mlnc.recordings.writer import Plan, writing
from scipy import signal
from support import DATA, measured, mlnc_command, run

# Multiples of 1/128, which every format holds exactly.
SAMPLES = np.random.default_rng(1).integers(-128, 128, (3, 6000)).astype(float).view(complex) / 128
PARTS = {"cf32": "f4", "cf64": "f8", "ci16": "i2", "ci8": "i1", "cu8": "u1", "cu16": "u2"}


def read(*arguments, **options):
    return np.hstack([piece for piece, _ in mlnc.Recording(*arguments, **options).pieces()])


def encoded(samples, name="cf32"):
    kind = np.dtype((">" if name.endswith("be") else "<") + PARTS[name.split("_")[0]])
    parts = np.ascontiguousarray(samples.T).view(float)
    scale = 1 if kind.kind == "f" else 2 ** (8 * kind.itemsize - 1)
    return ((parts + (kind.kind == "u")) * scale).astype(kind).tobytes()


def write_sigmf(stem, samples=SAMPLES, name="cf32_le", fields=(), **sections):
    stem.with_suffix(".sigmf-data").write_bytes(encoded(samples, name))
    head = {"core:datatype": name, "core:num_channels": len(samples), "core:version": "1.0.0"}
    document = {"global": head | dict(fields), "captures": [], "annotations": []} | sections
    stem.with_suffix(".sigmf-meta").write_text(json.dumps(document))
    return stem.with_suffix(".sigmf-meta")


@pytest.mark.parametrize("order", ["", "_le", "_be"])
@pytest.mark.parametrize("name", PARTS)
def test_every_sample_format(name, order, tmp_path, caplog):
    name += order
    np.testing.assert_array_equal(read(write_sigmf(tmp_path / "r", name=name)), SAMPLES)
    for antenna, row in enumerate(SAMPLES):
        (tmp_path / f"{antenna}.{name}").write_bytes(encoded(row[None], name))
    np.testing.assert_array_equal(read([tmp_path / f"{n}.{name}" for n in range(3)]), SAMPLES)
    (tmp_path / "all.bin").write_bytes(encoded(SAMPLES, name))
    np.testing.assert_array_equal(read(tmp_path / "all.bin", name, 3), SAMPLES)
    assert not caplog.text


@pytest.mark.parametrize("dtype", ["<c8", ">c8", "<c16"])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("array", [SAMPLES, SAMPLES.T, SAMPLES[0], SAMPLES[:1].T], ids=np.shape)
def test_npy_in_either_axis_order(array, order, dtype, tmp_path):
    np.save(tmp_path / "r.npy", array.astype(dtype, order))
    np.testing.assert_array_equal(read(tmp_path / "r.npy"), SAMPLES[: array.size // 3000])


def test_collections_archives_and_any_name(tmp_path):
    names = [write_sigmf(tmp_path / f"r{9 + n}", row[None]).name for n, row in enumerate(SAMPLES)]
    files = sorted(tmp_path.iterdir())
    for suffix, mode in [("", "w"), (".gz", "w:gz"), (".xz", "w:xz")]:
        with tarfile.open(tmp_path / f"all.sigmf{suffix}", mode) as archive:
            for file in files:
                archive.add(file, f"./{file.stem}/{file.name}")
    with zipfile.ZipFile(tmp_path / "all.sigmf.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file, file.name)
    sigmf.SigMFCollection(names, base_path=tmp_path).tofile(tmp_path / "set")
    pairs = {"collection": {"core:streams": [[name.split(".")[0], "hash"] for name in names]}}
    (tmp_path / "old.sigmf-collection").write_text(json.dumps(pairs))
    for name in ["all.sigmf", "all.sigmf.gz", "all.sigmf.xz", "all.sigmf.zip", "set", "old"]:
        np.testing.assert_array_equal(read(tmp_path / name), SAMPLES)
    np.testing.assert_array_equal(read(files[-2:] + files[:-2]), SAMPLES)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_metadata_from_elsewhere(encoding, tmp_path, caplog):
    fields = {"core:version": "0.0.1", "x:y": [{"z": None}], "core:extensions": {"x": "optional"}}
    path = write_sigmf(tmp_path / "r", name="cf32", fields=fields, captures=None, other=1)
    path.write_bytes(path.read_text().replace(",", ",\r\n").encode(encoding))
    np.testing.assert_array_equal(read(path), SAMPLES)
    assert not caplog.text


def test_headers_and_gaps_in_a_dataset(tmp_path):
    (tmp_path / "raw.dat").write_bytes(
        b"head" + encoded(SAMPLES[:, :100]) + b"more" + encoded(SAMPLES[:, 100:]) + b"end"
    )
    captures = [{"core:sample_start": 0, "core:header_bytes": 4, "core:global_index": 7}]
    captures += [{"core:sample_start": 100, "core:header_bytes": 4, "core:global_index": 157}]
    captures += [{"core:sample_start": 200, "core:frequency": 1e9}]
    fields = {"core:dataset": "raw.dat", "core:trailing_bytes": 3}
    path = write_sigmf(tmp_path / "r", fields=fields, captures=captures)
    path.with_suffix(".sigmf-data").unlink()
    np.testing.assert_array_equal(read(path), SAMPLES)
    assert [(piece.shape[1], lost) for piece, lost in mlnc.Recording(path).pieces()] == [
        (100, 0),
        (2900, 50),
    ]


def test_gnu_radios_file_sinks(tmp_path):
    top, source = gr.top_block(), blocks.vector_source_c(SAMPLES.T.ravel(), vlen=3)
    plain = blocks.file_sink(24, str(tmp_path / "plain"))
    meta = blocks.file_meta_sink(
        24, str(tmp_path / "meta"), 5e5, 1, blocks.GR_FILE_FLOAT, True, 700, pmt.make_dict()
    )
    top.connect(source, plain)
    top.connect(source, meta)
    run(top)
    plain.close()
    meta.close()
    np.testing.assert_array_equal(read(tmp_path / "plain", antennas=3), SAMPLES)
    np.testing.assert_array_equal(read(tmp_path / "meta"), SAMPLES)
    assert mlnc.Recording(tmp_path / "meta").sample_rate == 5e5


def cut(path, count):
    path.write_bytes(path.read_bytes()[:-count])


def test_damage_gets_a_warning(tmp_path, caplog):
    def warning_of(*arguments):
        caplog.clear()
        return read(*arguments), caplog.text

    note = {"core:sample_start": 2000, "core:sample_count": 1000, "core:label": "x"}
    path = write_sigmf(tmp_path / "r", fields={"core:sha512": "0" * 128}, annotations=[note])
    cut(path.with_suffix(".sigmf-data"), 245)
    samples, said = warning_of(path)
    np.testing.assert_array_equal(samples, SAMPLES[:, :-11])
    assert all(
        cause in said for cause in ("19 bytes into a sample", "annotations up to", "checksum")
    )
    np.save(tmp_path / "r.npy", SAMPLES)
    cut(tmp_path / "r.npy", 160)
    samples, said = warning_of(tmp_path / "r.npy")
    assert "cut off" in said
    assert "unequal lengths" in said
    np.testing.assert_array_equal(samples[:, :-10], SAMPLES[:, :-10])
    noise = np.random.default_rng(0).normal(0, 0.01, (1, 8000)).view(complex)
    for name in ("ci16", "ci8", "cf64", "cf32_be"):
        (tmp_path / "raw").write_bytes(encoded(noise * (10 if name == "ci8" else 1), name))
        assert "does not look like cf32" in warning_of(tmp_path / "raw")[1], name


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.with_suffix(".sigmf-data").unlink(), "r.sigmf-data is missing"),
        (lambda path: path.unlink(), "metadata file is missing"),
        (lambda path: cut(path, 5), "not valid JSON"),
        (lambda path: path.write_text("[]"), "layout"),
        (lambda path: path.write_text('{"global": {}}'), "core:datatype"),
        (lambda path: write_sigmf(path, fields={"core:datatype": "rf32_le"}), "real-valued"),
        (lambda path: write_sigmf(path, fields={"core:datatype": "cf16"}), "no sample format"),
        (lambda path: write_sigmf(path, fields={"core:num_channels": 0}), "num_channels"),
        (lambda path: write_sigmf(path, fields={"core:sample_rate": "fast"}), "sample rate"),
        (lambda path: write_sigmf(path, fields={"mlnc:version": 2}), "upgrade"),
    ],
)
def test_unusable_sigmf(spoil, cause, tmp_path):
    spoil(path := write_sigmf(tmp_path / "r"))
    with pytest.raises(ValueError, match=cause):
        read(path)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("r.npy", SAMPLES.real, "real-valued"),
        ("r.npy", SAMPLES.reshape(3, 3, -1), "antennas, samples"),
        ("r.npy", b"junk", "not a .npy"),
        ("r.rf32", bytes(80), "real-valued"),
        ("r.wav", b"RIFF" + bytes(80), "WAV"),
        ("r.csv", b"0.1,0.2\n" * 50, "text"),
        ("r.sigmf", b"junk" * 500, "damaged"),
        ("r.sigmf-collection", b'{"collection": {"core:streams": [{"name": "x"}]}}', "missing"),
    ],
)
def test_unusable_files(name, content, cause, tmp_path):
    path = tmp_path / name
    path.write_bytes(content) if isinstance(content, bytes) else np.save(path, content)
    with pytest.raises(ValueError, match=cause):
        read(path)


def test_other_peoples_recordings(caplog):
    with pytest.raises(ValueError, match="real-valued"):
        read(measured("sigmf_logo.sigmf-meta"))
    path = measured("usrp_x410.sigmf-meta")
    np.testing.assert_array_equal(read(path)[0], sigmf.fromfile(path).read_samples())
    path = measured("renew_8_channels.npy")
    np.testing.assert_allclose(read(path), np.load(path), 1e-6)
    assert not caplog.text


@pytest.mark.parametrize("name", ["r.sigmf-meta", "r.sigmf", "r.npy"])
def test_other_tools_read_what_we_write(name, tmp_path):
    with writing(Plan.checked(tmp_path / name, 3, sample_rate=1e6, frequency=1e9)) as writer:
        writer.write(SAMPLES[:, :100])
        writer.begin_capture(50)
        writer.write(SAMPLES[:, 100:])
        writer.annotate(2900.2, 500, sequence=1, outcome="cut")
    if name.endswith("npy"):
        np.testing.assert_array_equal(np.load(tmp_path / name), SAMPLES)
        return
    theirs = sigmf.fromfile(tmp_path / name)
    theirs.validate()
    np.testing.assert_array_equal(theirs.read_samples().T, SAMPLES)
    assert [note["core:sample_count"] for note in theirs.get_annotations()] == [100]
    assert [capture["core:global_index"] for capture in theirs.get_captures()] == [0, 150]


@pytest.mark.parametrize("name", ["r.sigmf-meta", "r.sigmf", "r.cf32"])
def test_a_failure_leaves_the_old_files(name, tmp_path):
    plan = Plan.checked(tmp_path / name, 3)
    for file in plan.files:
        file.write_text("old")
    with pytest.raises(OSError, match="full"), writing(plan) as writer:
        writer.write(SAMPLES)
        raise OSError("full")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"] * len(plan.files)


def test_a_longer_recording_takes_the_same_memory(tmp_path):
    peaks = []
    for repeats in (100, 1000):
        path = write_sigmf(tmp_path / "r", np.tile(SAMPLES, repeats), "ci8")
        tracemalloc.start()
        assert sum(piece.shape[1] for piece, _ in mlnc.Recording(path).pieces()) == 3000 * repeats
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


def test_recorder_and_replay(tmp_path, rng):
    heard = over_the_air(rng, np.concatenate(bursts([b"one", b"two"])), 2, 30)
    top, keeper = gr.top_block(), mlnc.recorder(tmp_path / "r.sigmf", LEVELS, 2, sample_rate=1e6)
    for antenna, row in enumerate(heard):
        top.connect(blocks.vector_source_c(row), (keeper, antenna))
    run(top)
    top, player, sinks = (
        gr.top_block(),
        mlnc.replay(tmp_path / "r"),
        [blocks.vector_sink_c() for _ in heard],
    )
    for antenna, sink in enumerate(sinks):
        top.connect((player, antenna), sink)
    run(top)
    np.testing.assert_array_equal([sink.data() for sink in sinks], heard)
    assert {str(tag.key) for tag in sinks[1].tags()} == {"rx_time", "rx_rate", "rx_freq"}
    assert mlnc_command("rx", tmp_path / "r", "--output", "-").stdout == "onetwo"
    with pytest.raises(ValueError, match="2 antennas, not 3"):
        mlnc.replay(tmp_path / "r", 3)


@pytest.mark.parametrize(
    "name", ["t.sigmf-meta", "t.sigmf", "t.sigmf-collection", "t.npy", "t.cu8", "t.cf64_be"]
)
def test_a_file_goes_out_and_comes_back(name, tmp_path):
    link, data = ["--constellation", "bench-5", "--sps", 3], DATA / "levels.csv"
    mlnc_command("tx", *link, "--fec", "conv", "--input", data, "--output", tmp_path / name)
    flags = [] if "sigmf" in name else link
    assert (
        mlnc_command("rx", *flags, "--output", "-", tmp_path / name, text=False).stdout
        == data.read_bytes()
    )


def test_pipes():
    link = ["--constellation", "bench-4", "--output", "-"]
    samples = mlnc_command("tx", *link, "--input", "-", input=b"piped" * 99, text=False).stdout
    assert mlnc_command("rx", *link, "-", input=samples, text=False).stdout == b"piped" * 99


def test_a_resampled_and_inverted_recording_needs_no_flags(tmp_path):
    mlnc_command(
        "tx",
        "--constellation",
        "bench-6",
        "--test",
        "--packets",
        20,
        "--rate",
        1e6,
        "--output",
        tmp_path / "t.sigmf-meta",
    )
    fields = json.loads((tmp_path / "t.sigmf-meta").read_text())["global"]
    fields |= {"core:sample_rate": 2.048e6, "core:sha512": None}
    samples = signal.resample_poly(read(tmp_path / "t").astype(complex), 256, 125, axis=1).conj()
    result = mlnc_command("rx", write_sigmf(tmp_path / "u", samples, fields=fields), "--stats", "-")
    stats = json.loads(result.stdout)
    assert [stats[name] for name in ("packets_ok", "inverted_frames", "bits")] == [20, 20, 20 * 384]


def test_version_1_recordings_and_statistics_still_hold():
    stats = json.loads(mlnc_command("rx", DATA / "recording-v1.sigmf-meta", "--stats", "-").stdout)
    kept = json.loads((DATA / "stats-v1.json").read_text())
    assert stats.keys() >= kept.keys()
    assert {name: stats[name] for name, value in kept.items() if isinstance(value, int)} == {
        name: value for name, value in kept.items() if isinstance(value, int)
    }
    assert kept["packets_ok"] == 2


@pytest.mark.parametrize(
    ("lost", "flags", "cause"),
    [
        (slice(0, 0), "--sps 5", "check --sps"),
        (slice(0, None), "", "No frame"),
        (slice(0, 0), "--constellation bench-2", "unknown constellation"),
        (slice(0, 1000), "", "start is missing"),
        (slice(2000, 2100), "", "1 of 5"),
        (slice(-300, None), "", "frames cut 1"),
    ],
)
def test_losses_give_status_1_and_statistics(lost, flags, cause, tmp_path):
    LEVELS.save(tmp_path / "c.json")
    np.delete(np.concatenate(bursts([bytes(48)] * 5)), lost).tofile(tmp_path / "r")
    flags = flags if "constellation" in flags else f"--constellation c.json {flags}"
    result = mlnc_command(
        "rx", *flags.split(), "--output", "out", "--stats", "s", "r", cwd=tmp_path, status=1
    )
    assert cause.lower() in result.stderr.lower()
    assert (
        48 * json.loads((tmp_path / "s").read_text())["packets_ok"]
        == (tmp_path / "out").stat().st_size
    )
