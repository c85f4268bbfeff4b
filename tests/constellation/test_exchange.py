"""Constellations and channel vectors in other tools' formats."""

import numpy as np
import pytest
from gnuradio import mlnc
from gnuradio.mlnc.constellation.value import as_text
from gnuradio.mlnc.simulation.channel_files import measured_vectors
from scipy import io
from support import gaussian

BENCH = mlnc.Constellation.load("bench-4")
POINTS = BENCH.points
PAIRS = POINTS.view(float)


def same(path):
    np.testing.assert_allclose(mlnc.Constellation.load(path).points, POINTS, atol=1e-12)


def save_like_matlab_7_3(path, **variables):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in variables.items():
            parts = np.ascontiguousarray(array.T, complex)
            file[name] = parts.view([("real", "f8"), ("imag", "f8")])
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat", ".csv", ".tsv"])
@pytest.mark.parametrize("shape", [(2, 1), (2, 2), (2, 4), (4, 8), (8, 3), (64, 2)])
def test_an_export_comes_back_with_its_fingerprint(suffix, shape, rng, tmp_path, caplog):
    fading = "rayleigh" if suffix == ".npy" else "steady"
    sent = mlnc.Constellation.from_points(gaussian(rng, *shape), fading)
    sent.save(tmp_path / f"c{suffix}")
    assert mlnc.Constellation.load(tmp_path / f"c{suffix}") == sent
    assert not caplog.text


def test_other_tools_read_an_export(tmp_path, caplog):
    for suffix in (".npy", ".mat", ".csv"):
        BENCH.save(tmp_path / f"c{suffix}")
    assert "cannot say that its fading is steady" in caplog.text
    assert mlnc.Constellation.load(tmp_path / "c.npy", fading="steady") == BENCH
    np.testing.assert_array_equal(np.load(tmp_path / "c.npy"), POINTS)
    np.testing.assert_array_equal(io.loadmat(tmp_path / "c.mat")["codebook"][:, 0, 5], POINTS[5])
    np.testing.assert_array_equal(np.loadtxt(tmp_path / "c.csv", delimiter=","), PAIRS)


@pytest.mark.parametrize(
    "array",
    [POINTS, POINTS.T, POINTS.T[:, None], POINTS[..., None], PAIRS.reshape(16, 2, 2)],
    ids=np.shape,
)
def test_points_in_any_layout(array, tmp_path):
    np.save(tmp_path / "c.npy", array)
    np.savez(tmp_path / "c.npz", array, snr=np.arange(5.0))
    io.savemat(tmp_path / "c.mat", {"Cbest": array, "T": 2, "note": "best"})
    for suffix in (".npy", ".npz", ".mat"):
        same(tmp_path / f"c{suffix}")


def test_matlab_7_3_and_a_choice_of_variables(tmp_path):
    save_like_matlab_7_3(tmp_path / "c.mat", A=POINTS.T[:, None], B=POINTS[:4])
    with pytest.raises(ValueError, match=r"A \(2, 1, 16\), B \(4, 2\); pick one as c\.mat:A"):
        mlnc.Constellation.load(tmp_path / "c.mat")
    same(f"{tmp_path}/c.mat:A")


def lines(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\r\n" for row in np.array(rows).tolist())


def labelled(form, rows, first=0):
    return "".join(f"{form.format(n + first)},{lines([rows[n]])}" for n in np.arange(16) * 5 % 16)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        lines(POINTS, " "),
        lines(POINTS.T),
        lines(POINTS).replace("j)", "i").replace("(", ""),
        "My set\n\nre0;im0;re1;im1\n" + lines(PAIRS, ";").replace(".", ",") + ";;;\n",
        "I1,I2,Q1,Q2\n" + lines(np.hstack([POINTS.real, POINTS.imag])),
        "label,re0,im0,re1,im1\n" + lines(np.column_stack([np.arange(16), PAIRS])[::-1]),
        "note,im1,re1,im0,re0\n" + "".join(f"ok,{lines([row])}" for row in PAIRS[:, ::-1]),
        as_text(BENCH),
        '"","V1","V2"\n' + labelled('"{}"', POINTS, 1),
        labelled("{}", PAIRS, 1),
        "bits,s1,s2\n" + labelled("{:04b}", POINTS),
        "symbol,re0,im0,re1,im1\n" + labelled("{}", PAIRS),
        "s2,s1\n" + lines(POINTS[:, ::-1]),
    ],
    ids=[
        "savetxt",
        "transposed",
        "matlab",
        "spreadsheet",
        "halves",
        "labelled",
        "reversed",
        "json",
        "r",
        "from one",
        "binary",
        "any name",
        "numbered",
    ],
)
def test_csv_as_people_write_it(text, encoding, tmp_path):
    (tmp_path / "c.csv").write_bytes(text.encode(encoding))
    same(tmp_path / "c.csv")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("c.csv", b"1,2\n3,x\n", "line 2 has 'x'"),
        ("c.csv", b"1,2\n3,4,5\n", "line 2 has 3 columns"),
        ("c.csv", b"1,2,3\n3,4,5\n", "3 real columns"),
        ("c.csv", b"1,2\n(3),4\n", "line 2 has '.3.'"),
        ("c.csv", b"1,2\n#DIV/0!,4\n", "line 2 has '#DIV"),
        ("c.csv", b"label,re0,im0,re1\n0,1,2,3\n1,3,4,5\n", "does not pair"),
        ("c.csv", b"label,re,im\n0,1,2\n0,3,4\n", "a label twice"),
        ("c.csv", b"magnitude,phase\n1,2\n3,4\n", "names phases"),
        ("c.csv", b"", "no rows"),
        ("c.mat", b"# Created by Octave\n" * 9, "save -v7"),
        ("c.npz", b"PK\x03\x04 and no more", "damaged"),
        ("c.npy", np.ones((4, 2, 16), complex), "several transmit antennas"),
    ],
)
def test_unusable_tables(name, content, cause, tmp_path):
    path = tmp_path / name
    path.write_bytes(content) if isinstance(content, bytes) else np.save(path, content)
    with pytest.raises(ValueError, match=cause):
        mlnc.Constellation.load(path)


def test_channel_vectors_in_any_layout(rng, tmp_path):
    h = gaussian(rng, 500, 4)
    expected, cube = h / np.mean(np.abs(h) ** 2) ** 0.5, h.reshape(10, 50, 4)
    layouts = [(h, None), (h.T, 4), (cube, None), (cube.swapaxes(1, 2), 4), (h[:, None], None)]
    for array, antennas in [*layouts, (np.stack([h.real, h.imag], -1), None)]:
        np.savez(tmp_path / "h.npz", H=array, fc=2.6e9)
        io.savemat(tmp_path / "h.mat", {"H": array, "fc": 2.6e9})
        for source in (array, tmp_path / "h.npz", tmp_path / "h.mat"):
            np.testing.assert_allclose(measured_vectors(source, antennas), expected, atol=1e-5)
    for array in (h.T, cube.swapaxes(1, 2)):
        with pytest.raises(ValueError, match="--antennas 4"):
            measured_vectors(array)
    assert measured_vectors(h.T, 500).shape == (4, 500)
    assert measured_vectors(h, 2).shape == (500, 2)


def test_one_row_of_channel_values_is_never_read_without_a_word(rng, tmp_path, caplog):
    io.savemat(tmp_path / "h.mat", {"H": gaussian(rng, 500)})
    assert measured_vectors(tmp_path / "h.mat").shape == (1, 500)
    assert "give --antennas 1" in caplog.text
    assert measured_vectors(tmp_path / "h.mat", 1).shape == (500, 1)


def test_json_under_a_spreadsheet_s_name_is_said(tmp_path, caplog):
    mlnc.Constellation.load("bench-4").save(tmp_path / "c.xlsx")
    assert "holds JSON" in caplog.text


def test_a_real_array_is_said_to_be_symbols(tmp_path, caplog):
    np.save(tmp_path / "c.npy", PAIRS)
    assert mlnc.Constellation.load(tmp_path / "c.npy").block_len == 4
    assert "If they are I and Q" in caplog.text
    np.save(tmp_path / "c.npy", [POINTS.real, POINTS.imag])
    mlnc.Constellation.load(tmp_path / "c.npy")
    assert "and not the first" in caplog.text


def test_points_that_can_only_be_transposed(tmp_path):
    io.savemat(tmp_path / "c.mat", {"points": POINTS.T})
    same(tmp_path / "c.mat")


@pytest.mark.parametrize(
    ("header", "row", "count"),
    [("", "{},1j", 4), ("s1,s2\n", "{},1j", 8), ("", "{}+0j,1j", 8)],
)
def test_levels_that_count_from_one_are_no_labels(header, row, count, tmp_path):
    (tmp_path / "c.csv").write_text(header + "\n".join(row.format(n + 1) for n in range(count)))
    assert mlnc.Constellation.load(tmp_path / "c.csv").block_len == 2
