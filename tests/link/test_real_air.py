"""Interferers, echoes and imperfect front ends, made here and not by the product's channel."""

import collections
import json

import faulty_streams
import numpy as np
import pytest
from air import (
    BENCH,
    RMS,
    bursts,
    delivered,
    over_the_air,
    payloads,
    receive,
    resampled,
    train,
)
from gnuradio import mlnc
from gnuradio.mlnc.link import decoding
from scipy import signal
from support import DATA, gaussian, measured, pieces, table
from troubles import through_gnu_radio


def from_one_direction(rng, wave, antennas, level_db):
    scaled = wave * RMS * 10 ** (level_db / 20) / np.sqrt(np.mean(np.abs(wave) ** 2))
    return (np.exp(2j * np.pi * rng.random((antennas, 1))) * scaled).astype(np.complex64)


def band_noise(rng, count, width=0.3):
    return signal.lfilter(signal.firwin(601, width, window=("kaiser", 9)), 1, gaussian(rng, count))


def check(sent, heard, share, combiner=None, constellation=BENCH, plain_share=0.3):
    """`auto` delivers that share, in order, where the paper's receiver gets at most the other."""
    frames, counters = receive(heard, constellation)
    good = [frame for frame in frames if frame.payload]
    assert [frame.payload for frame in good] == [
        sent[n] for n in sorted({f.sequence for f in good})
    ]
    assert len(good) >= share * len(sent)
    used = collections.Counter(frame.combiner for frame in good)
    assert all(counters[f"decoded_{name}"] == count for name, count in used.items())
    assert combiner in (None, used.most_common(1)[0][0])
    frames, counters = receive(heard, constellation, combining="noncoherent")
    assert counters["packets_ok"] == counters["decoded_noncoherent"] <= plain_share * len(sent)


@pytest.mark.parametrize("name", faulty_streams.STREAMS)
def test_the_last_releases_packets_are_still_delivered(name):
    """Each stream is at the edge, where rounding alone moves a packet or two either way."""
    before = json.loads((DATA / "delivered-1.1.1.json").read_text())[name]
    now = faulty_streams.numbers_delivered(name)
    assert len(set(before) - set(now)) <= 2
    assert len(now) >= len(before) - 1
    assert len(now) >= len(faulty_streams.numbers_delivered(name, combining="noncoherent")) - 1


@pytest.mark.parametrize(
    ("antennas", "level_db", "count"),
    [(4, 10, 1), (8, 20, 1), (4, 10, 2), (32, 10, 1), (16, 10, 8), (16, 10, 12), (32, 10, 16)],
)
def test_wideband_interferers_are_nulled(antennas, level_db, count, rng):
    sent, samples = train(rng)
    heard = over_the_air(rng, samples, antennas, 25, offset=0.05)
    for _ in range(count):
        heard += from_one_direction(rng, band_noise(rng, len(samples)), antennas, level_db)
    check(sent, heard, 0.98, "whitening" if count < 8 else None)


@pytest.mark.parametrize("start", [50, 80, 150])
def test_an_interferer_that_starts_inside_each_frame(start, rng):
    sent, samples = train(rng)
    symbol = (np.arange(len(samples)) - 50 - 32) % len(bursts(sent[:1], BENCH)[0]) / 4
    wave = band_noise(rng, len(samples)) * (symbol > start) * (symbol < 232)
    heard = over_the_air(rng, samples, 4, 25) + from_one_direction(rng, wave, 4, 10)
    check(sent, heard, 0.95)


@pytest.mark.parametrize("name", ["usrp_wifi.ci16", "usrp_x410.sigmf-meta", "renew_8_channels.npy"])
def test_real_captures_as_the_interferer(name, rng):
    capture = np.hstack([piece[0] for piece, _ in mlnc.Recording(measured(name)).pieces()])
    sent, samples = train(rng, 150)
    interferer = from_one_direction(rng, np.resize(capture, len(samples)), 4, 10)
    check(sent, over_the_air(rng, samples, 4, 25) + interferer, 0.98, plain_share=0.5)


def tdl(model, spread):
    """Delays in samples, and powers."""
    rows = [row for row in table("tdl.csv") if row["model"] == model]
    powers = np.array([10 ** (float(row["power_db"]) / 10) for row in rows])
    return np.array(
        [4 * spread * float(row["normalised_delay"]) for row in rows]
    ), powers / powers.sum()


@pytest.mark.parametrize(
    ("model", "spread", "antennas"),
    [("TDL-A", 0.5, 3), ("TDL-A", 2, 4), ("TDL-C", 1, 4), ("TDL-C", 2, 4)],
)
def test_echoes_are_equalised(model, spread, antennas, rng):
    (delays, powers), sent = tdl(model, spread), payloads(rng, 80)
    shapes, parts = np.sinc(np.arange(-8, 100) - delays[:, None]), []
    for burst in bursts(sent, BENCH):
        taps = gaussian(rng, antennas, len(delays)) * np.sqrt(powers) @ shapes
        rows = signal.fftconvolve(burst[None], taps, axes=1)
        parts.append(
            rows * np.sqrt(np.sum(np.abs(burst) ** 2) / np.sum(np.abs(rows) ** 2) * antennas)
        )
    check(
        sent,
        over_the_air(rng, np.hstack(parts), antennas, 25, offset=0.05),
        0.95,
        "equaliser",
        plain_share=0.4,
    )


def test_echoes_from_gnu_radios_own_model(rng):
    (delays, powers), (sent, samples) = tdl("TDL-A", 1), train(rng, 20)
    rows = through_gnu_radio(samples, 4, delays.tolist(), powers.tolist(), 5e-5)
    rows *= RMS / np.sqrt(np.mean(np.abs(rows) ** 2))
    check(sent, over_the_air(rng, rows, 4, 25), 0.95)


def test_a_sudden_rise_of_the_noise_holds_no_frame_back(rng):
    receiver, gains = mlnc.Receiver(BENCH, 3), np.array([[1], [1], [0.1]])
    for number, burst in enumerate(bursts(payloads(rng, 30), BENCH)):
        heard = over_the_air(rng, gains * burst, 3, 70 if number < 20 else 8)
        assert [frame.sequence for frame in receiver.process(heard)] == [number]


@pytest.mark.parametrize(
    ("antennas", "offset", "gap"), [(1, 0.03, 0), (2, 0, 3000), (4, -0.08, 500)]
)
def test_carrier_leakage_while_a_burst_is_on(antennas, offset, gap, rng):
    c, sent = mlnc.Constellation.load("bench-8"), payloads(rng, 20, 200)
    parts = [np.pad(burst + RMS * 10 ** (-14 / 20), (0, gap)) for burst in bursts(sent, c)]
    heard = over_the_air(rng, np.concatenate(parts), antennas, 36, offset=offset)
    if gap:
        check(sent, heard, 0.95, "equaliser", c)
    for combining in ("auto", "noncoherent") * (not gap):
        # With no pause it is a steady tone, which conditioning cancels.
        assert delivered(receive(heard, c, combining=combining)[0])[-19:] == sent[1:]


@pytest.mark.parametrize("width", [0, 0.1])
def test_a_neighbour_40_db_up(width, rng):
    _, samples = train(rng)
    wave = band_noise(rng, len(samples), width / 4) if width else 1
    wave = wave * np.exp(2j * np.pi * 1.1 / 4 * np.arange(len(samples)))
    heard = over_the_air(rng, samples, 1, 25) + from_one_direction(rng, wave, 1, 40)
    assert len(delivered(receive(heard, BENCH)[0])) >= 59


@pytest.mark.parametrize("offset", [-0.65, 0.3, 0.5, 0.65])
def test_a_far_carrier_costs_under_a_decibel(offset, rng):
    sent, samples = train(rng, 120)
    frames, _ = receive(over_the_air(rng, samples, 4, 14, offset=offset), BENCH)
    centred, _ = receive(over_the_air(rng, samples, 4, 13), BENCH)
    assert len(sent) > len(delivered(frames)) >= len(delivered(centred)) > 60
    assert frames[0].carrier_offset == pytest.approx(offset, abs=0.003)


def test_a_signal_off_the_centre_of_a_wide_capture(rng):
    sent = payloads(rng, 5)
    heard = over_the_air(rng, np.concatenate(bursts(sent, BENCH, 24)), 2, 25, 24, -3.58) + 5 * RMS
    receiver = mlnc.Receiver(BENCH, 2, 24, offset=-3.6)
    frames = [f for piece in pieces(rng, heard.shape[1]) for f in receiver.process(heard[:, piece])]
    assert delivered(frames) == sent
    assert frames[0].carrier_offset == pytest.approx(0.02, abs=1e-3)


def test_a_large_array_far_under_the_noise(rng):
    c = mlnc.Constellation.load("bench-4")
    sent, samples = train(rng, 25, constellation=c, fec="conv")
    check(sent, over_the_air(rng, samples, 64, -7.5, offset=0.05), 0.95, "subspace", c)


@pytest.mark.parametrize(
    ("ppm", "size"), [(2000, 48), (-2000, 48), (700, 256), (2000, 4096), (-1700, 4096)]
)
def test_sample_clocks_far_apart(ppm, size, rng):
    sent, samples = train(rng, 2 + 960 // size, size)
    samples = resampled(np.pad(samples, (0, len(samples) // 400)), 0.3, ppm)
    frames, _ = receive(over_the_air(rng, samples, 2, 25), BENCH, combining="noncoherent")
    assert delivered(frames) == sent
    assert frames[-1].clock_ppm == pytest.approx(ppm, abs=200)


@pytest.mark.parametrize(
    ("doppler", "walk", "snr_db"), [(0.003, 0, 17), (0.01, 0, 25), (0, 0.15, 9.5)]
)
def test_auto_is_no_worse_where_the_channel_moves(doppler, walk, snr_db, rng):
    c = mlnc.Constellation.load("bench-4")
    _, samples = train(rng, 80, constellation=c)
    times = np.arange(len(samples)) / 4
    shifts = doppler * np.cos(2 * np.pi * rng.random((4, 8, 1)))
    fades = np.exp(2j * np.pi * (shifts * times + rng.random((4, 8, 1)))).sum(axis=1) / 8**0.5
    fades *= np.exp(1j * rng.normal(0, walk / 2, fades.shape).cumsum(axis=1))
    heard = over_the_air(rng, samples * fades, 4, snr_db)
    plain, auto = (
        set(delivered(receive(heard, c, combining=each)[0])) for each in ("noncoherent", "auto")
    )
    assert 10 < len(plain) < 80
    assert len(plain - auto) <= min(1, len(auto - plain))


@pytest.mark.parametrize("trouble", ["interferer", "echo"])
def test_a_clock_offset_under_trouble(trouble, rng):
    sent, samples = train(rng, 2, 3000)
    rows = resampled(samples, 0.3, -60)
    if trouble == "echo":
        rows = rows + 0.7 * gaussian(rng, 4, 1) * np.roll(rows, 5)
    heard = over_the_air(rng, rows, 4, 25)
    if trouble == "interferer":
        heard += from_one_direction(rng, band_noise(rng, heard.shape[1]), 4, 10)
    check(sent, heard, 1)


def mixed_troubles(rng, count):
    """Spells of an interferer, an echo, a far carrier, a tone and a fade, on a late channel too."""
    sent, samples = train(rng, count)
    spell = np.arange(len(samples)) * 6 // len(samples)
    echoes = [0.5 * np.roll(samples, delay) for delay in (3, 7, 12)]
    rows = np.array([samples + (spell == 1) * (gaussian(rng, 3) @ echoes) for _ in range(3)])
    rows *= np.where(spell == 2, np.exp(1j * np.arange(len(samples))), 1) * np.where(
        spell == 4, 0.2, 1
    )
    heard = over_the_air(rng, rows, 3, 25) + (spell == 3) * 0.1 * np.exp(
        0.2j * np.arange(len(samples))
    )
    heard += (spell == 0) * from_one_direction(rng, band_noise(rng, len(samples)), 3, 10)
    heard[2, len(samples) * 5 // 6 :] = heard[2, len(samples) * 5 // 6 - 300 : -300]
    return sent, heard.astype(np.complex64)


def test_under_trouble_the_output_does_not_depend_on_the_cuts(backend, rng):
    _, heard = mixed_troubles(rng, 90)
    whole, counters = receive(heard, BENCH, backend=backend)
    receiver = mlnc.Receiver(BENCH, 3, backend=backend)
    cut = [
        f for piece in pieces(rng, heard.shape[1], 300) for f in receiver.process(heard[:, piece])
    ]
    cut += receiver.finish()
    assert (
        min(counters[name] for name in ("decoded_whitening", "decoded_equaliser", "packets_bad"))
        > 0
    )
    assert (receiver.counters, receiver.channel_lags) == (counters, [0, 0, 300])
    assert [(f.combiner, f.decisions and f.decisions.data) for f in cut] == [
        (f.combiner, f.decisions and f.decisions.data) for f in whole
    ]


@pytest.mark.parametrize("antennas", [1, 2, 4, 12])
@pytest.mark.parametrize("scale", [1e-12, 1, 1e11])
def test_wild_input_raises_nothing_and_delivers_nothing_wrong(antennas, scale, backend, rng):
    """With no noise at all, which leaves every covariance singular."""
    constellations = [
        BENCH,
        mlnc.Constellation.load("bench-k4-8"),
        mlnc.design_constellation(1, 2, 20),
    ]
    transmitter, sent, parts = mlnc.Transmitter(constellations), [], []
    for number in range(24 if backend == "native" else 9):
        transmitter.select(number % 3)
        transmitter.set_fec(rng.choice(["none", "conv"]))
        sent.append(rng.bytes(int(rng.choice([1, 20, 90]))))
        rows = np.outer(
            gaussian(rng, antennas) * (rng.random(antennas) < 0.8), transmitter.burst(sent[-1])
        )
        first = int(rng.integers(200, rows.shape[1]))
        span = rows[: int(rng.integers(1, antennas + 1)), first : first + int(rng.integers(1, 900))]
        span[...] = [0, np.nan, 1e3, span + 30 * gaussian(rng, span.shape[1]), -span][number % 5]
        parts.append(rows * scale)
    frames, _ = receive(np.hstack(parts), constellations, backend=backend)
    assert len(frames) >= len(sent) // 2
    assert all(frame.payload in (None, sent[frame.sequence % len(sent)]) for frame in frames)


def test_a_hopeless_frame_gets_one_try_and_a_clean_one_too(monkeypatch, rng):
    decided, tries = decoding.decided, collections.Counter()

    def counted(specs, *rest):
        tries.update(spec.header.sequence for spec in specs)
        return decided(specs, *rest)

    monkeypatch.setattr(decoding, "decided", counted)
    _, samples = train(rng, 40, 256)
    for snr_db, outcome in ((7, "bad"), (25, "ok")):
        tries.clear()
        frames, _ = receive(over_the_air(rng, samples, 4, snr_db), BENCH)
        assert [frame.outcome for frame in frames] == [outcome] * 40
        assert tries == dict.fromkeys(range(40), 1)


@pytest.mark.parametrize("antennas", [2, 8, 16])
def test_interferers_alone_are_not_detected(antennas, rng):
    count = 4_000_000 // antennas
    bursts_ = band_noise(rng, count) * (np.arange(count) % 3001 < 700)
    heard = gaussian(rng, antennas, count) + from_one_direction(rng, bursts_, antennas, 40)
    heard += from_one_direction(
        rng, np.repeat(1j ** rng.integers(4, size=count // 4), 4), antennas, 30
    )
    _, counters = receive(heard, BENCH)
    assert counters["frames_detected"] <= count // 1_000_000
    assert counters["headers_ok"] == 0


@pytest.mark.parametrize("frequency", [0, 0.3])
@pytest.mark.parametrize("effort", ["full", "live"])
def test_a_strong_tone_after_a_long_calm_costs_only_the_time_to_see_it(frequency, effort, rng):
    """By then the epochs hold 66 frames. One look, and a second to be sure, take 17."""
    sent, samples = train(rng, 300)
    heard = over_the_air(rng, samples, 2, 25)
    tone = from_one_direction(rng, np.exp(1j * frequency * np.arange(len(samples))), 2, 15)
    heard[:, 170_000:] += tone[:, 170_000:]
    options, results = {"combining": "noncoherent", "effort": effort, "sample_rate": 1e6}, []
    for cuts in ([slice(None)], pieces(rng, len(samples), 200)):
        receiver = mlnc.Receiver(BENCH, 2, **options)
        results.append(delivered(f for cut in cuts for f in receiver.process(heard[:, cut])))
    assert results[0] == results[1]
    assert len(results[0]) >= len(sent) - 17
