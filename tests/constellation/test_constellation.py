import json
import os
import pickle

import numpy as np
import pytest
from gnuradio import mlnc
from gnuradio.mlnc.constellation import storage
from gnuradio.mlnc.files import atomic_writer
from hypothesis import given
from hypothesis import strategies as st
from support import DATA, gaussian

LEVELS_V1 = DATA / "constellation-v1-levels.json"
POINTS_V1 = DATA / "constellation-v1-points.json"


def test_version_1_files_open():
    levels, points = mlnc.Constellation.load(LEVELS_V1), mlnc.Constellation.load(POINTS_V1)
    assert levels == mlnc.design_constellation(2, 3, 0, level_bits=1)
    assert (levels.level_bits, levels.design["snr_db"]) == (1, 0)
    assert points.points == pytest.approx(np.array([[1, 0], [0, 2], [1, 1j], [2, -1]]) / 3**0.5)
    assert (points.fading, points.level_bits) == ("steady", None)


def test_a_version_2_file_keeps_its_partition(tmp_path):
    c = mlnc.Constellation.load(DATA / "constellation-v2.json")
    assert np.array_equal(c.points, mlnc.Constellation.load(LEVELS_V1).points)
    assert sorted(c.partition.labels) == list(range(8))
    assert mlnc.with_coding(c, "bit-interleaved") == mlnc.Constellation.load(LEVELS_V1) != c
    document = json.loads((DATA / "constellation-v2.json").read_text())
    document["partition"]["labels"][0] = document["partition"]["labels"][1]
    (tmp_path / "c.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match="each label once"):
        mlnc.Constellation.load(tmp_path / "c.json")


@pytest.mark.parametrize("block_len", [1, 3])
def test_files_and_pickles_keep_every_bit(block_len, tmp_path, rng):
    for c in (
        mlnc.design_constellation(block_len, 5, -3, fading="steady"),
        mlnc.Constellation.from_points(gaussian(rng, 8, block_len)),
    ):
        c.save(tmp_path / "c.json")
        for copy in (mlnc.Constellation.load(tmp_path / "c.json"), pickle.loads(pickle.dumps(c))):
            assert np.array_equal(copy.points, c.points)
            assert (copy, copy.design, copy.level_bits) == (c, c.design, c.level_bits)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_files_from_windows_editors(encoding, tmp_path):
    (tmp_path / "c.json").write_bytes(LEVELS_V1.read_text().replace("\n", "\r\n").encode(encoding))
    assert mlnc.Constellation.load(tmp_path / "c.json") == mlnc.Constellation.load(LEVELS_V1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 99}, "upgrade gr-mlnc"),
        ({"format": "other"}, "not a constellation file"),
        ({"bits": 4}, "holds 8 points"),
        ({"amplitudes": [0.5, 1.2]}, "fingerprint"),
        ({"amplitudes": [1.2, 0.5]}, "must rise"),
        ({"amplitudes": [0.5, float("nan")]}, "finite"),
        ({"directions": [[1, 0]]}, "pairs"),
        ({"fading": "rice"}, "fading"),
    ],
)
def test_damaged_files_name_the_cause(change, cause, tmp_path):
    (tmp_path / "c.json").write_text(json.dumps(json.loads(LEVELS_V1.read_text()) | change))
    with pytest.raises(ValueError, match=rf"c\.json.*{cause}"):
        mlnc.Constellation.load(tmp_path / "c.json")


@pytest.mark.parametrize(
    "raw", [b"", b'{"format": "gr-', b"\xc3\x28\xa0", b"[" * 10**5, b"9" * 9999]
)
def test_files_that_are_not_json(raw, tmp_path):
    (tmp_path / "c.json").write_bytes(raw)
    with pytest.raises(ValueError, match=r"c\.json is not"):
        mlnc.Constellation.load(tmp_path / "c.json")


def test_an_oversized_file_is_refused(tmp_path):
    (tmp_path / "c.json").touch()
    os.truncate(tmp_path / "c.json", storage.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 256 MiB"):
        mlnc.Constellation.load(tmp_path / "c.json")


anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=8,
)


@pytest.mark.parametrize("sample", [LEVELS_V1, POINTS_V1])
@given(data=st.data())
def test_no_edit_loads_as_other_points(sample, data, tmp_path_factory):
    document = json.loads(sample.read_text())
    document[data.draw(st.sampled_from(sorted(document)))] = data.draw(anything)
    path = tmp_path_factory.getbasetemp() / "edited.json"
    path.write_text(json.dumps(document))
    try:
        loaded = mlnc.Constellation.load(path)
    except ValueError as error:
        assert "edited.json" in str(error)
    else:
        assert loaded == mlnc.Constellation.load(sample)


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (tmp_path / "kept").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_writer(tmp_path / "kept") as stream:
        stream.write(b"new")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_it_cannot_change(rng):
    source = gaussian(rng, 4, 2).astype(complex)
    c = mlnc.Constellation.from_points(source)
    source[:] = 0
    assert c.points.all()
    with pytest.raises(AttributeError):
        c.bits = 3
    with pytest.raises(ValueError, match="WRITEABLE"):
        c.points.flags.writeable = True


def test_the_fingerprint_sees_labels_but_not_rounding(rng):
    c = mlnc.design_constellation(2, 8, 4)
    jittered = c.points * (1 + 1e-15 * rng.standard_normal(c.points.shape))
    assert mlnc.Constellation.from_points(jittered).fingerprint == c.fingerprint
    assert mlnc.Constellation.from_points(c.points[::-1]).fingerprint != c.fingerprint


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        ([1, -1], "common phase"),
        ([[1, 1j], [0, 1], [1j, -1], [1, 0]], "0 and 2"),
        ([1, 2, 3], "power of two"),
        ([1], "at least 2"),
        ([], "power of two"),
        ([0, 0], "all zero"),
        ([1, np.inf], "finite"),
        ([[1, 2], [3]], "equal length"),
        (np.ones((2, 9)), "shape"),
    ],
)
def test_unusable_points(points, cause):
    with pytest.raises(ValueError, match=cause):
        mlnc.Constellation.from_points(points)
