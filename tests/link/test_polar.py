"""The polar codes against other encoders, brute force and published error rates."""

import hashlib
import itertools
import json
from fractions import Fraction

import numpy as np
import pytest
from air import bursts, delivered, over_the_air, payloads, receive
from gnuradio import mlnc
from gnuradio.mlnc import kernels
from gnuradio.mlnc.constellation import catalogue
from gnuradio.mlnc.detection.search import Search, free_form
from gnuradio.mlnc.kernels import twins
from gnuradio.mlnc.link.codes import CODES, polar_nr
from gnuradio.mlnc.link.codes.interface import Demapper
from gnuradio.mlnc.link.codes.polar_multilevel import multilevel_code, partition_of
from support import each_target, noise_var, table, through_channel

RATES = ("1/2", "2/3", "3/4", "5/6", "11/12")


def bits_of(digits, count):
    return np.unpackbits(np.frombuffer(bytes.fromhex(digits), np.uint8), count=int(count))


def random_bytes(rng, size):
    return rng.integers(256, size=size, dtype=np.uint8)


def lost(rng, c, fec, snr_db, size=52, packets=1, backend="auto"):
    search, code, count = Search(c, "steady", backend), CODES[fec], 0
    steady = mlnc.Constellation.from_points(c.points, "steady")
    for _ in range(packets):
        data = random_bytes(rng, size)
        labels = code.encode(data, c)
        assert len(labels) * c.bits == code.coded_bits(size, c)
        terms = search.gram(through_channel(rng, steady, labels, 4, snr_db))
        blocks = Demapper(
            search, terms, search.state(4, noise_var(c, snr_db), np.ones(len(labels)))
        )
        found, undecoded = code.decode(blocks, size, lambda guess, data=data: all(guess == data))
        assert np.mean(undecoded == blocks.labels()) > 0.9
        count += any(found != data)
    return count


@pytest.mark.parametrize("row", table("polar_codewords.csv"), ids=lambda row: row["sent_bits"])
def test_the_encoder_agrees_with_two_others(row):
    message, sent = bits_of(row["message"], row["message_bits"]), int(row["sent_bits"])
    if row["source"] == "sionna":
        code = polar_nr.interleaved_code(len(message) + 11, sent)
    else:
        code = polar_nr.levels_of([len(message) + 11], np.zeros(sent))
    codeword = polar_nr.encode(np.concatenate([message, polar_nr.crc(message)]), code)
    assert np.array_equal(codeword, bits_of(row["codeword"], sent))


def test_every_small_code_has_room_for_its_bits():
    for sent in [*range(1, 70), 127, 129, 144, 145, 256]:
        for count in range(sent + 1):
            carrying, shortened, places = polar_nr.rate_matched(count, sent)
            assert (len(carrying), len(places)) == (count, sent)
            assert not np.intersect1d(shortened, places).size


@pytest.mark.parametrize("sent", [9, 24, 40, 70])
def test_a_list_that_holds_every_codeword_is_in_order_of_likelihood(sent, rng):
    code = polar_nr.interleaved_code(3, sent)
    messages = np.array(list(itertools.product((0, 1), repeat=3)), np.uint8)
    codewords = np.array([polar_nr.encode(message, code) for message in messages])
    for _ in range(20):
        llrs = rng.standard_normal(sent, np.float32)
        best_first = messages[np.argsort(-(codewords @ llrs))]
        for backend in (twins, kernels.select()):
            assert np.array_equal(backend.polar_list_decode(llrs, code), best_first)


def test_the_kernel_keeps_the_twins_paths(native, rng):
    c = mlnc.Constellation.load("bench-k4-8")
    partition, search = partition_of(c), Search(c)
    jobs = [
        (rng.standard_normal(sent, np.float32), polar_nr.interleaved_code(count, sent))
        for count, sent in ((40, 200), (100, 130), (20, 300))
    ]
    for count, blocks in ((40, 10), (280, 70), (20, 37)):
        code = multilevel_code(count, blocks, partition.shares["1/2"])
        labels = partition.labels[polar_nr.encode(rng.integers(2, size=count), code)]
        terms = search.gram(through_channel(rng, c, labels, 4, -0.5))
        codebook = free_form(c.points[partition.labels])[0]
        tree = twins.likelihood_tree(terms, codebook, search.state(4, 0.3, 1.0))[0]
        jobs.append((tree, code))
    for job in jobs:
        # A tree's whole numbers leave ties among the worse paths, which may be broken either way.
        compared = slice(None if job[0].ndim == 1 else 1)
        expected = twins.polar_list_decode(*job)[compared]
        for target in each_target(native):
            assert np.array_equal(native.polar_list_decode(*job)[compared], expected), target
    with pytest.raises(ValueError, match="does not fit"):
        native.polar_list_decode(jobs[0][0][1:], jobs[0][1])


def test_the_decoder_reaches_the_published_error_rate(native, rng):
    """R. Maunder's polar-3gpp-matlab loses 1e-3 of these blocks at 4.52 dB, with QPSK."""
    code, message = polar_nr.interleaved_code(288 + 11, 432), rng.integers(2, size=288, dtype="u1")
    bits = np.concatenate([message, polar_nr.crc(message)])
    signs, errors = 2 * polar_nr.encode(bits, code) - 1, 0
    for llrs in signs + rng.standard_normal((20_000, 432)) * 10 ** (-4.52 / 20):
        paths = native.polar_list_decode(llrs, code)
        errors += any(paths[polar_nr.crc(paths).any(axis=1).argmin()] != bits)
    # 0.15 dB is a factor of 2.
    assert 3 <= errors <= 40


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("name", ["bench-2", "bench-k3-9", "own"])
def test_every_size_crosses_at_its_rate(name, rate, native, rng):
    c = mlnc.design_constellation(2, 5, 9) if name == "own" else mlnc.Constellation.load(name)
    for size in (5, 6, 17, 32, 33, 64, 65, 144, 145, 1000, 4100):
        assert not lost(rng, c, f"polar-{rate}", 30, size)
        sent = CODES[f"polar-{rate}"].coded_bits(size, c) * Fraction(rate)
        assert 8 * size <= sent <= 8.5 * size + 2 * c.bits + 11


def test_the_twins_decode_too(rng):
    assert not lost(rng, mlnc.Constellation.load("bench-k4-8"), "polar-1/2", 2, backend="numpy")


def test_multilevel_coding_wins_back_what_bitwise_demapping_loses(native, rng):
    preset = mlnc.Constellation.load("bench-k4-8")
    unlisted = mlnc.Constellation.from_points(preset.points.conj(), "steady")
    assert lost(rng, preset, "polar-1/2", 0.2, packets=200) <= 3
    assert lost(rng, unlisted, "polar-1/2", 0.2, packets=200) >= 40
    assert lost(rng, unlisted, "polar-1/2", 2.2, packets=200) <= 3


def test_each_segments_crc_picks_its_path(native, rng):
    assert lost(rng, mlnc.Constellation.load("bench-k4-8"), "polar-1/2", -0.1, 1000, 20) <= 1


def test_a_ruined_block_is_an_erasure(rng):
    c, code, data = mlnc.Constellation.load("bench-k4-8"), CODES["polar-1/2"], random_bytes(rng, 52)
    search = Search(c)
    terms = search.gram(through_channel(rng, c, code.encode(data, c), 4, 8))
    terms[:, 50], terms[0, 7] = np.nan, 1e6
    blocks = Demapper(search, terms, search.state(4, noise_var(c, 8), 1.0))
    assert np.array_equal(code.decode(blocks, 52, lambda guess: all(guess == data))[0], data)


def test_the_manual_is_enough_to_build_a_multilevel_payload(rng):
    """docs/polar.md, step by step, for 300 bytes with their CRC at rate 2/3 in bench-k4-8."""
    c, data = mlnc.Constellation.load("bench-k4-8"), random_bytes(rng, 300)
    stored = json.loads((polar_nr.DATA / f"partitions/{c.fingerprint}.json").read_text())
    sequence = [int(bit) for bit in "110100101110010"]
    while len(sequence) < 2048:
        sequence.append(sequence[-14] ^ sequence[-15])
    segments, blocks, labels = 2, -(-(2400 + 22) * 3 // 16), []
    for place, part in enumerate(np.split(np.unpackbits(data), segments)):
        bits = [*part, *polar_nr.crc(part)]
        sent = (place + 1) * blocks // segments - place * blocks // segments
        indices, shares = np.zeros(sent, int), stored["shares"]["2/3"]
        for level in reversed(range(8)):
            fair = int(Fraction(len(bits) * shares[level], sum(shares[: level + 1])) + 0.5)
            count = min(sent, max(fair, len(bits) - level * sent))
            code = polar_nr.levels_of([count], np.zeros(sent))
            codeword = polar_nr.encode([bits.pop() for _ in range(count)][::-1], code)
            indices += (codeword ^ sequence[7 - level :: 8][:sent]) << level
        labels += [stored["labels"][index] for index in indices]
    assert CODES["polar-2/3"].encode(data, c).tolist() == labels


def test_what_is_sent_never_changes():
    digest, data = hashlib.sha256(), np.arange(700).astype(np.uint8)
    own = mlnc.Constellation.from_points(np.arange(32))
    for c in [
        own,
        *map(mlnc.Constellation.load, sorted(n for n in catalogue.NAMES if "k32" not in n)),
    ]:
        assert c is own or sorted(partition_of(c).labels) == list(range(len(c.points)))
        for rate, size in itertools.product(RATES, (52, 700)):
            digest.update(CODES[f"polar-{rate}"].encode(data[:size], c).astype("<i4").tobytes())
    assert digest.hexdigest()[:16] == "6628bb6f678aad34"


@pytest.mark.parametrize(
    ("name", "fec", "size", "snr_db"),
    [("bench-k4-8", "polar-1/2", 48, 1.5), ("bench-k3-12", "polar-5/6", 1, 18)],
)
def test_through_the_link(name, fec, size, snr_db, native, rng):
    c, sent = mlnc.Constellation.load(name), payloads(rng, 100, size)
    samples = np.concatenate(bursts(sent, c, fec=fec))
    scale = 0.175 / mlnc.Transmitter(c).power ** 0.5
    got = delivered(receive(over_the_air(rng, samples * scale, 4, snr_db, offset=0.02), c)[0])
    assert set(got) <= set(sent)
    assert len(got) >= 97
