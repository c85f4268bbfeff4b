"""The frame against docs/frame.md, which `specified_symbols` follows word for word."""

import collections
import math
import struct
import zlib

import numpy as np
import pytest
from air import FOUR_BITS, LEVELS, delivered, over_the_air, receive
from gnuradio import filter as gr_filter
from gnuradio import mlnc
from gnuradio.mlnc import kernels
from gnuradio.mlnc.detection.search import Search
from gnuradio.mlnc.link import golay, header, payload, pulse
from gnuradio.mlnc.link.codes import CODES
from gnuradio.mlnc.link.codes.convolutional import interleaver
from gnuradio.mlnc.link.formats import Header
from gnuradio.mlnc.link.markers.sending import StreamSender
from hypothesis import given
from hypothesis import strategies as st
from support import DATA, gaussian

SEQUENCE = [int(digit) for digit in "110100101110010"]
while len(SEQUENCE) < 32767:
    SEQUENCE.append(SEQUENCE[-14] ^ SEQUENCE[-15])


def c(n):
    return SEQUENCE[n % 32767]


def bits_of(value, count):
    return [int(value) >> place & 1 for place in reversed(range(count))]


def number(bits):
    return int("".join(map(str, bits)), 2)


def golay_word(data):
    rest = data + [0] * 11
    for place in range(12):
        if rest[place]:
            for step, bit in enumerate(bits_of(0xC75, 12)):
                rest[place + step] ^= bit
    word = data + rest[12:]
    return [*word, sum(word) % 2]


def specified_symbols(
    data, constellation, sequence, code, version=1, length=None, kind=0, sender=256, reserved=0
):
    digits = 3 if version > 1 else 4
    fields = bits_of(version, 2) + bits_of(kind, 3) * int(version > 1)
    fields += bits_of(code, max(version, 1) + 1) + bits_of((length or len(data)) - 1, 12)
    if version == 3:
        fields += bits_of(sender, 9) + bits_of(sequence % 64, 6)
        data += (sequence // 64 * 64 + reserved).to_bytes(2, "big")
        sequence = 64 * sender + sequence % 64
    else:
        fields += bits_of(sequence, 16)
    fields += bits_of(int(constellation.fingerprint[:digits], 16), 4 * digits)
    packed = number(fields).to_bytes(6, "big")
    fields += bits_of(zlib.crc32(packed) % 4096, 12)
    words = [golay_word(fields[first : first + 12]) for first in range(0, 60, 12)]
    sent = [words[n % 5][n // 5] ^ c(n) for n in range(120)]
    steps = [int(digit) for digit in "1032230031023310131111130223202"]
    steps += [[[0, 3], [1, 2]][sent[n]][sent[n + 1]] for n in range(0, 120, 2)]
    symbols = list(1j ** (np.cumsum([0, *steps]) % 4))

    data += zlib.crc32(packed + data).to_bytes(4, "little")
    bits = [bit for byte in data for bit in bits_of(byte, 8)]
    bits = [bit ^ c(8 * 4099 * sequence + n) for n, bit in enumerate(bits)]
    if code:
        u = [*bits, *[0] * 12]
        delays = (0, 2, 3, 5, 6), (0, 1, 2, 3, 6)
        bits = [sum(u[n - d] for d in each) % 2 for n in range(len(bits) + 6) for each in delays]
    bits += [0] * (-len(bits) % constellation.bits)
    if code:
        n = len(bits)
        stride = next(
            s
            for s in range(382 * n // 1000, n)
            if math.gcd(s, n) == 1 and n <= 10 * pow(s, -1, n) <= 9 * n
        )
        bits = [bits[j * stride % n] for j in range(n)]

    def turn(i):
        first = 8 * (9001 * sequence + 1 + i)
        return 1j ** (2 * c(first) + c(first + 1))

    for block, row in enumerate(np.reshape(bits, (-1, constellation.bits))):
        symbols += list(
            constellation.points[number(row)] * constellation.block_len**0.5 * turn(block + 1)
        )
    return np.array(symbols) * turn(0)


def shaped(symbols, sps=4):
    """With GNU Radio's root raised cosine."""
    taps = np.array(gr_filter.firdes.root_raised_cosine(1, sps, 1, 0.35, 12 * sps + 1))
    taps[[0, -1]] = 0
    train = np.zeros(len(symbols) * sps, complex)
    train[::sps] = symbols
    return np.pad(
        np.convolve(train, 0.175 * taps * (sps / (taps @ taps)) ** 0.5), (2 * sps, 2 * sps)
    )


def specified_marker(content, kind, number_):
    """Its polar codeword is the transmitter's, which test_polar.py checks."""
    fields = Header(len(content), number_, 2, int(LEVELS.fingerprint[:3], 16), 3, kind)
    plain = specified_symbols(content, LEVELS, number_, 2, 3, kind=kind)
    labels = payload.to_labels(content, fields, LEVELS)
    turns = [
        1j ** (2 * c(m) + c(m + 1)) for m in 8 * (9001 * (64 * 256 + number_) + np.arange(1, 999))
    ]
    body = (LEVELS.points[labels].T * turns[1 : len(labels) + 1]).T.ravel() * 2**0.5 * turns[0]
    boost = min(max(1.5 * len(body) / (8 * (len(content) + 6)), 1), 4)
    return np.concatenate([plain[:92] * boost**0.5, body])


def test_slots_follow_the_specification(rng):
    sent, period, transmitter = (
        [rng.bytes(9), None, rng.bytes(9)] * 20,
        100,
        mlnc.Transmitter(LEVELS),
    )
    samples, symbols, sequence = transmitter.slots(sent, period), np.zeros(7000, complex), 0
    for run, (first, count) in enumerate([(0, 41), (41, 19)]):
        content = struct.pack(">HHHIBB", sequence, 9, count, period, 0, run == 0)
        marker = specified_marker(content, 4, run)
        length = len(specified_symbols(bytes(9), LEVELS, 0, 0)) - 92
        start = (first + run * math.ceil((len(marker) + length - period) / period)) * period
        symbols[start : start + len(marker)] = marker
        for place, data in enumerate(sent[first : first + count]):
            if data:
                frame, sequence = specified_symbols(data, LEVELS, sequence, 0), sequence + 1
                symbols[start + len(marker) + place * period :][:length] = frame[92:] / frame[0]
    expected = shaped(symbols)[: len(samples)] * (transmitter.power**0.5 / 0.175)
    assert np.abs(samples - expected).max() < 2e-3


def test_a_stream_follows_the_specification(rng):
    sender = StreamSender(transmitter := mlnc.Transmitter(LEVELS))
    blocks = LEVELS.points[rng.integers(len(LEVELS.points), size=5000)]
    samples = np.concatenate([sender.process(each) for each in np.array_split(blocks.ravel(), 7)])
    octets = math.ceil(34 * len(specified_marker(bytes(7), 5, 0)) / 16)
    turned = (
        blocks
        * 2**0.5
        * np.array([1j ** (2 * c(8 * b) + c(8 * b + 1)) for b in range(5000)])[:, None]
    )
    parts = [
        (
            specified_marker(struct.pack(">IHB", run, octets, 0), 5, run),
            turned[first:][: 8 * octets].ravel(),
        )
        for run, first in enumerate(range(0, 5000, 8 * octets))
    ]
    expected = shaped(np.concatenate(sum(parts, ()))) * (transmitter.power**0.5 / 0.175)
    assert np.abs(samples - expected[: len(samples)]).max() < 2e-3


@pytest.mark.parametrize(
    ("sps", "fec", "size", "sequence"),
    [(2, "none", 1, 0), (4, "conv", 1, 1), (5, "conv", 300, 65535), (16, "none", 77, 1234)],
)
def test_the_transmitter_follows_the_specification(sps, fec, size, sequence, rng):
    transmitter, data = mlnc.Transmitter(LEVELS, sps, fec), rng.bytes(size)
    transmitter.sequence = sequence
    burst = transmitter.burst(data)
    symbols = specified_symbols(data, LEVELS, sequence, int(fec == "conv"))
    assert len(burst) == (len(symbols) + 15) * sps
    np.testing.assert_allclose(burst, shaped(symbols, sps)[: len(burst)], atol=6e-4)
    assert not burst[: 2 * sps].any()
    assert not burst[-2 * sps :].any()


@pytest.mark.parametrize(
    ("kind", "fec"), [("fragment", "none"), ("transfer", "conv"), ("plan", "conv")]
)
def test_version_2_follows_the_specification(kind, fec, rng):
    transmitter, data = mlnc.Transmitter(LEVELS), rng.bytes(30)
    burst = transmitter.frame(data, kind, 77, fec)
    number_ = ["data", "fragment", "transfer", "plan"].index(kind)
    symbols = specified_symbols(data, LEVELS, 77, int(fec == "conv"), 2, kind=number_)
    np.testing.assert_allclose(burst, shaped(symbols)[: len(burst)], atol=6e-4)
    assert transmitter.sequence == 0


@pytest.mark.parametrize(
    ("sender", "fec", "sequence"), [(0, "none", 0), (255, "conv", 65535), (7, "none", 1234)]
)
def test_version_3_follows_the_specification(sender, fec, sequence, rng):
    transmitter, data = mlnc.Transmitter(LEVELS, 4, fec, sender=sender), rng.bytes(30)
    burst = transmitter.frame(data, "fragment", sequence)
    symbols = specified_symbols(data, LEVELS, sequence, int(fec == "conv"), 3, None, 1, sender)
    np.testing.assert_allclose(burst, shaped(symbols)[: len(burst)], atol=6e-4)
    (frame,), _ = receive(over_the_air(rng, burst, 2, 30))
    assert (frame.sender, frame.sequence, frame.content) == (sender, sequence, data)


@pytest.mark.parametrize(
    ("field", "outcome"),
    [
        ({}, "ok"),
        ({"sender": 400}, "ok"),
        *[({n: 6}, "unknown_format") for n in ("kind", "reserved")],
    ],
)
def test_what_version_3_keeps_for_later_is_never_misread(field, outcome, rng):
    symbols = specified_symbols(b"later", LEVELS, 99, 0, 3, **field)
    (frame,), _ = receive(over_the_air(rng, shaped(symbols), 2, 30))
    assert (frame.outcome, frame.sender, bool(frame.payload)) == (outcome, None, outcome == "ok")


def test_frames_of_version_3_still_decode():
    samples = np.fromfile(DATA / "frames-v3.ci8", np.int8).astype(np.float32).view(np.complex64)
    frames, _ = receive(samples[None], mlnc.Constellation.load("bench-4"), 2, control_frames=True)
    expected = [(0, 0, "data", "none"), (7, 1000, "fragment", "conv")]
    expected += [(255, 65535, "data", "polar-1/2"), (9, 64, "transfer", "polar-11/12")]
    assert [(f.sender, f.sequence, f.kind, f.fec) for f in frames] == expected
    assert [f.content for f in frames] == [f"version 3: {f.fec}".encode() for f in frames]


@pytest.mark.parametrize("fec", ["conv", "polar-1/2"])
def test_the_longest_named_frame(fec, rng):
    burst = mlnc.Transmitter(FOUR_BITS, 2, fec, sender=3).burst(data := rng.bytes(4096))
    heard = over_the_air(rng, burst, 1, 25, 2)
    assert delivered(receive(heard, FOUR_BITS, 2, viterbi=mlnc.viterbi)[0]) == [data]


@pytest.mark.parametrize(("preset", "boost"), [("bench-6", 1), ("bench-2", 3), ("bench-k4-8", 1.5)])
def test_a_polar_frame_gives_its_header_more_of_the_same_power(preset, boost, rng):
    constellation = mlnc.Constellation.load(preset)
    transmitter = mlnc.Transmitter(constellation, 4, "polar-1/2")
    burst = transmitter.burst(data := rng.bytes(200))
    powers = np.abs(burst[30:-30]) ** 2
    assert powers[:360].mean() / powers[380:].mean() == pytest.approx(boost, rel=0.08)
    assert (powers.mean(), powers.max() < 0.49) == (
        pytest.approx(transmitter.power, rel=0.06),
        True,
    )
    training = specified_symbols(data, constellation, 0, 2, 2)[:92]
    assert abs(np.corrcoef(shaped(training)[:380], burst[:380])[0, 1]) > 0.999
    (frame,), _ = receive(over_the_air(rng, burst, 8, 20), constellation)
    assert (frame.payload, frame.snr_db) == (data, pytest.approx(20, abs=0.7))


def test_frames_of_version_2_still_decode():
    samples = np.fromfile(DATA / "frames-v2.ci8", np.int8).astype(np.float32).view(np.complex64)
    presets = [mlnc.Constellation.load(name) for name in ("bench-4", "bench-k4-8", "bench-k8-8")]
    frames, counters = receive(samples[None], presets, 2, control_frames=True)
    codes = [f"polar-{rate}" for rate in ("1/2", "2/3", "3/4", "5/6", "11/12", "1/2", "1/2")]
    expected = [("data", fec) for fec in codes]
    expected += [("fragment", "none"), ("transfer", "conv"), ("plan", "conv")]
    assert [(f.kind, f.fec, f.content) for f in frames] == [
        (kind, fec, f"version 2: {kind}, {fec}".encode()) for kind, fec in expected
    ]
    assert [f.payload is None for f in frames] == [kind != "data" for kind, _ in expected]
    assert (counters["packets_ok"], counters["control_frames"]) == (8, 2)
    assert len(receive(samples[None], presets, 2)[0]) == 8


def test_frames_of_version_1_still_decode():
    samples = np.fromfile(DATA / "frames-v1.ci8", np.int8).astype(np.float32).view(np.complex64)
    constellation = mlnc.Constellation.load(DATA / "constellation-v1-levels.json")
    frames, _ = receive(samples[None], constellation, 2)
    assert [(f.payload, f.fec, f.sequence) for f in frames] == [
        (b"uncoded, version 1", "none", 0),
        (b"coded, version 1", "conv", 1),
    ]


def test_the_golay_code_has_its_weights():
    weights = collections.Counter(word.bit_count() for word in golay.CODEWORDS.tolist())
    assert weights == {0: 1, 8: 759, 12: 2576, 16: 759, 24: 1}


def steps_with_errors(sent, places):
    """The header's steps, with these of its 120 coded bits flipped."""
    symbols = header.training_symbols(sent)
    parts = (symbols[32:] * symbols[31:-1].conj() * np.complex64(1 + 1j)).view(np.float32)
    parts[places] *= -1
    return parts.view(np.complex64) / np.complex64(1 + 1j)


def test_three_errors_in_each_word_are_corrected(backend, rng):
    for _ in range(40):
        sent = Header(int(rng.integers(1, 4097)), int(rng.integers(65536)), 1, 0xBEEF)
        places = [5 * rng.choice(24, 3, replace=False) + word for word in range(5)]
        steps = steps_with_errors(sent, np.ravel(places))
        found, training = header.read_header(steps, kernels.select(backend))
        assert found == sent
        np.testing.assert_array_equal(training, header.training_symbols(sent))


def test_the_list_holds_a_header_with_too_many_errors(rng):
    sent = Header(48, 7, 1, 0xBEEF)
    steps = steps_with_errors(sent, 5 * np.arange(4) + 2) + 0.05 * gaussian(rng, 60)
    assert sent in list(header.other_headers(steps))


def test_every_length_has_an_interleaver():
    for count in [*range(92, 3000), *range(65500, 65640)]:
        assert np.bincount(interleaver(count)).max() == 1


@pytest.mark.parametrize(
    "request_", [(1, 4, 40), (2, 8, 0), (2, 1, 0), (4, 8, -10), (8, 6, -20), (2, 12, 20)]
)
@pytest.mark.parametrize("fill", [b"\0", b"\xff", b"ab"])
def test_peaks_are_bounded_and_the_power_is_as_stated(request_, fill):
    constellation = mlnc.design_constellation(*request_, directions="cube-split")
    transmitter = mlnc.Transmitter(constellation, 3)
    burst = transmitter.burst(fill * 2048)
    assert np.abs(burst).max() <= 0.7
    assert np.mean(np.abs(burst) ** 2) == pytest.approx(transmitter.power, rel=0.1)


def test_the_pulse_has_no_cross_talk():
    taps = pulse.root_raised_cosine(np.arange(-48, 49) / 8)
    response = np.convolve(taps, taps)[::8] / 8
    assert response[12] == pytest.approx(1, abs=1e-3)
    assert np.sum(response**2) - response[12] ** 2 < 1e-5


@given(st.integers(1, 4096), *[st.integers(0, top) for top in (65535, 3, 65535, 3, 511)])
def test_any_header_comes_back(length, sequence, code, number_, version, sender):
    sent = Header(length, sequence, code, number_ >> 4 * (version > 1), version)
    sent = sent._replace(sequence=sequence % 64, sender_id=sender) if version == 3 else sent
    symbols = header.training_symbols(sent)[31:]
    assert header.read_header(symbols[1:] * symbols[:-1].conj(), kernels.select())[0] == sent


def test_noise_seldom_passes_for_a_header(rng):
    passed = sum(
        header.read_header(steps, kernels.select())[0] is not None
        for steps in gaussian(rng, 8192, 60)
    )
    assert passed <= 8


def test_forged_headers_deliver_nothing_and_stop_nothing(rng):
    """Good headers with every kind of field, each followed by the wrong payload."""
    parts, sent = [], []
    for sequence in range(60):
        forged = {"code": rng.integers(4), "version": rng.choice([0, 1, 1, 1, 3])}
        symbols = specified_symbols(
            rng.bytes(20),
            LEVELS,
            int(rng.integers(65536)),
            length=int(rng.choice([1, 20, 4096])),
            **forged,
        )
        symbols[92:] = gaussian(rng, len(symbols) - 92) * rng.choice([0, 1, 30])
        sent.append(rng.bytes(10))
        parts += [shaped(symbols), shaped(specified_symbols(sent[-1], LEVELS, sequence, 0))]
    frames, counters = receive(over_the_air(rng, np.concatenate(parts), 2, 35))
    assert delivered(frames) == sent
    outcomes = "packets_bad", "frames_cut", "unknown_format"
    assert min(counters[name] for name in outcomes) > 0
    assert sum(counters[name] for name in outcomes) == 60


def test_a_payload_is_bound_to_its_header(rng):
    data = rng.bytes(30)
    symbols = specified_symbols(data, FOUR_BITS, 5, 0)
    symbols[:92] = specified_symbols(data, FOUR_BITS, 5 + 32767, 0)[:92]
    frames, _ = receive(over_the_air(rng, shaped(symbols), 2, 30), FOUR_BITS)
    assert [(frame.outcome, frame.decisions.data[:30]) for frame in frames] == [("bad", data)]


@pytest.mark.parametrize("name", ["bench-4", "bench-6", "bench-10", "bench-k3-12"])
@pytest.mark.parametrize("fec", ["none", "conv"])
def test_right_labels_give_their_bytes_with_no_decoder(name, fec, backend, rng):
    search, code = Search(mlnc.Constellation.load(name), backend=backend), CODES[fec]
    for size in (5, 6, 7, 52, 300):
        data = rng.integers(256, size=(3, size), dtype=np.uint8)
        labels = np.array([code.encode(row, search.constellation) for row in data], np.int32)
        np.testing.assert_array_equal(code.inverted(labels, size, search)[:, :size], data)
