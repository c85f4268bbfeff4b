"""`mlnc rx --export`, read back with NumPy and SciPy."""

import json
import tracemalloc

import numpy as np
import pytest
from gnuradio import mlnc
from gnuradio.mlnc.recordings import growing_arrays
from scipy import io
from support import gaussian, mlnc_command


def loaded(path):
    return io.loadmat(path, squeeze_me=True) if path.suffix == ".mat" else dict(np.load(path))


def decided_again(found, fading):
    c, labels = mlnc.Constellation.from_points(found["points"], fading), []
    for number in np.unique(found["frame"]):
        y = found["y"][found["frame"] == number] * found["weights"][number][:, None]
        labels.append(mlnc.Detector(c, found["noise_var"][number], found["gain"][number]).detect(y))
    return np.concatenate(labels)


@pytest.mark.parametrize(("suffix", "slots"), [("npz", False), ("mat", False), ("npz", True)])
def test_our_detector_on_the_exported_blocks_decides_as_the_receiver_did(suffix, slots, tmp_path):
    c, gains = mlnc.Constellation.load("bench-6"), np.array([1, 1j, -1.1, 0.9j])
    transmitter, payloads = mlnc.Transmitter(c), [bytes([n] * 64) for n in range(30)]
    sent = (
        transmitter.slots(payloads)
        if slots
        else np.concatenate(list(map(transmitter.burst, payloads)))
    )
    channel = mlnc.ArrayChannel(4, 12.5, channels=[gains], sps=4, signal_power=transmitter.power)
    np.save(tmp_path / "r.npy", channel.process(np.pad(sent, 999)))
    path, recording = tmp_path / f"blocks.{suffix}", mlnc.Recording([tmp_path / "r.npy"])
    good = mlnc.receive(recording, c, export=path, rate=1e6, combining="noncoherent").stats()[
        "packets_ok"
    ]
    found = loaded(path)
    assert (found["y"].shape, 3 < good < 27) == ((30 * 91, 4, 2), True)
    is_plain = np.isfinite(found["weights"][found["frame"], 0])
    # About half of the packets fail at first, and their decisions are those of a retry.
    assert is_plain.mean() > 0.3
    assert np.array_equal(decided_again(found, "steady")[is_plain], found["decided"][is_plain])
    assert np.array_equal(found["sent"] == found["decided"], found["sent"] >= 0)
    assert np.sum(found["sent"] >= 0) == good * 91
    assert found["snr_db"].mean() == pytest.approx(12.5, abs=0.4)
    np.testing.assert_allclose(found["seconds"] * 1e6, found["arrival_sample"])
    np.testing.assert_allclose(
        (found["channels"] / found["channels"][:, :1]).mean(0), gains, atol=0.05
    )
    assert mlnc.simulate(c, 4, 30, channels=path, max_symbols=999, workers=1)[0]["ser"] == 0


def test_a_plans_blocks_give_its_results(tmp_path):
    mlnc_command(
        "plan",
        "--constellation",
        "bench-4",
        "--backoff-db",
        "24:26:2",
        "--blocks",
        999,
        "--output",
        "p.json",
        cwd=tmp_path,
    )
    mlnc_command(
        "loopback",
        "--plan",
        "p.json",
        "--antennas",
        4,
        "--snr-db",
        30,
        "--record",
        "r.sigmf-meta",
        cwd=tmp_path,
    )
    mlnc_command("rx", "r.sigmf-meta", "--results", "r.json", "--export", "b.npz", cwd=tmp_path)
    found, rows = loaded(tmp_path / "b.npz"), json.loads((tmp_path / "r.json").read_text())
    assert np.sum(found["sent"] != found["decided"]) == sum(row["errors"] for row in rows) > 20
    assert np.array_equal(decided_again(found, "steady"), found["decided"])
    assert (
        "must end in .npz or .mat"
        in mlnc_command("rx", "r.sigmf-meta", "--export", "b.csv", status=2, cwd=tmp_path).stderr
    )


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_arrays_grow_in_bounded_memory(suffix, tmp_path, rng, monkeypatch):
    monkeypatch.setattr(growing_arrays, "_BYTES_AT_ONCE", 1 << 18)
    arrays, piece = growing_arrays.GrowingArrays(tmp_path / f"a.{suffix}"), gaussian(rng, 333, 7, 3)
    tracemalloc.start()
    for number in range(201):
        arrays.append("y", piece * number, "c8")
        arrays.append("odd", [number], "i4")
    arrays.save()
    assert tracemalloc.get_traced_memory()[1] < 3e6
    tracemalloc.stop()
    found = loaded(tmp_path / f"a.{suffix}")
    assert np.array_equal(found["y"], np.concatenate([piece * n for n in range(201)]))
    assert found["odd"].tolist() == list(range(201))


def test_what_is_too_large_for_matlab_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(growing_arrays, "MAX_MATLAB_BYTES", 8)
    arrays = growing_arrays.GrowingArrays(tmp_path / "a.mat")
    arrays.append("y", [1, 2, 3], "i4")
    with pytest.raises(ValueError, match=r"so all are in .*a\.mat\.npz"):
        arrays.save()
    assert loaded(tmp_path / "a.mat.npz")["y"].tolist() == [1, 2, 3]
