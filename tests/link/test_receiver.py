"""The receiver against each thing that radios do, with no scheduler."""

import tracemalloc

import numpy as np
import pytest
from air import (
    FOUR_BITS,
    LEVELS,
    POWER,
    bursts,
    delivered,
    over_the_air,
    payloads,
    receive,
    resampled,
)
from gnuradio import mlnc
from gnuradio.mlnc.detection import search
from gnuradio.mlnc.link import payload
from gnuradio.mlnc.link.codes.interface import Demapper
from gnuradio.mlnc.link.formats import Header
from gnuradio.mlnc.transport.adaptation import Ladder
from scipy import signal
from support import gaussian, measured, pieces

RMS = POWER**0.5


@pytest.mark.parametrize("fec", ["none", "conv"])
@pytest.mark.parametrize(("block_len", "bits"), [(1, 2), (2, 1), (2, 11), (3, 7), (4, 8), (8, 5)])
def test_any_constellation_and_length(block_len, bits, fec, backend, rng):
    family = "packing" if block_len < 5 else "cube-split"
    constellation = mlnc.design_constellation(block_len, bits, 25, directions=family)
    sent = [rng.bytes(size) for size in (1, 2, 3, 100)]
    samples = np.concatenate(bursts(sent, constellation, 3, fec))
    frames, _ = receive(over_the_air(rng, samples, 4, 45, 3), constellation, 3, backend=backend)
    assert delivered(frames) == sent


@pytest.mark.parametrize("sps", [2, 3, 4, 7, 16])
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_a_lone_clean_burst_needs_nothing_after_it(sps, scale):
    (burst,) = bursts([b"x"], sps=sps)
    frames = mlnc.Receiver(LEVELS, 1, sps).process(scale * burst[None, : -3 * sps])
    assert delivered(frames) == [b"x"]


@pytest.mark.parametrize("antennas", [1, 4, 64])
@pytest.mark.parametrize("offset", [-0.1, 0.1])
def test_the_measurements(antennas, offset, rng):
    sent, snr_db = payloads(rng, 20), 28 - 10 * np.log10(antennas)
    parts = bursts(sent)
    samples = resampled(np.concatenate(parts), 100.37)
    frames, counters = receive(over_the_air(rng, samples, antennas, snr_db, offset=offset))
    assert delivered(frames) == sent
    assert [frame.sequence for frame in frames] == list(range(20))
    arrivals = 100.37 + 32 + len(parts[0]) * np.arange(20)
    np.testing.assert_allclose([frame.arrival_sample for frame in frames], arrivals, atol=0.06)
    np.testing.assert_allclose([frame.carrier_offset for frame in frames], offset, atol=1e-3)
    assert np.mean([frame.snr_db for frame in frames]) == pytest.approx(snr_db, abs=0.4)
    assert {name: count for name, count in counters.items() if count} == dict.fromkeys(
        ["frames_detected", "headers_ok", "packets_ok", "decoded_noncoherent"], 20
    )


def everything_wrong(rng, parts, antennas, snr_db):
    """Steps of 30 dB, skew, clock and carrier offset, phase noise, spreads, DC and a tone."""
    stepped = np.concatenate([part * 31.6 ** (n % 2) for n, part in enumerate(parts)])
    late = [resampled(stepped, 5.3 + skew, 50)[: len(stepped)] for skew in (0, 0.2, 0.4)]
    rows = np.array(late)[np.arange(antennas) % 3]
    rows *= np.exp(1j * rng.normal(0, 0.002, rows.shape).cumsum(axis=1))
    if antennas > 3:
        rows[1] = 0
    heard = over_the_air(rng, rows, antennas, snr_db, offset=0.1)
    heard[1:2] += gaussian(rng, heard.shape[1]) * 20 * RMS * 10 ** (-snr_db / 20)
    tone = np.exp(0.3j * np.arange(heard.shape[1]))
    heard += RMS * (3 * gaussian(rng, antennas, 1) + gaussian(rng, antennas, 1) * tone)
    if antennas > 3:
        heard[2] = heard[2].view(np.float32).clip(-RMS, RMS).view(np.complex64)
        heard[-1] *= antennas < 5
    return heard * np.logspace(-4, -5, antennas, dtype=np.float32)[:, None]


@pytest.mark.parametrize(("antennas", "snr_db"), [(1, 33), (2, 33), (4, 30), (64, 16)])
@pytest.mark.parametrize("fec", ["none", "conv"])
def test_every_fault_at_once(antennas, snr_db, fec, rng):
    sent = payloads(rng, 16, 100)
    frames, _ = receive(everything_wrong(rng, bursts(sent, fec=fec), antennas, snr_db))
    assert delivered(frames) == sent


def test_the_output_does_not_depend_on_the_cuts(backend, rng):
    heard = everything_wrong(rng, bursts(payloads(rng, 40)), 3, 19)
    heard[:, 20_000:20_900] = np.nan
    whole, counters = receive(heard, backend=backend)
    receiver = mlnc.Receiver(LEVELS, 3, backend=backend)
    cut = [
        f for piece in pieces(rng, heard.shape[1], 300) for f in receiver.process(heard[:, piece])
    ]
    cut += receiver.finish()
    assert counters["packets_bad"] > 0
    assert receiver.counters == counters
    assert [f.decisions and f.decisions.data for f in cut] == [
        f.decisions and f.decisions.data for f in whole
    ]
    assert [f.snr_db for f in cut] == pytest.approx([f.snr_db for f in whole], abs=0.05)


@pytest.mark.parametrize("ppm", [-50, 50])
@pytest.mark.parametrize(
    ("constellation", "fec", "snr_db"), [(LEVELS, "none", 24), (FOUR_BITS, "conv", 7.5)]
)
def test_the_longest_packets_survive_a_clock_offset(ppm, constellation, fec, snr_db, rng):
    sent = payloads(rng, 2, 4096)
    samples = resampled(np.concatenate(bursts(sent, constellation, 2, fec)), 0.5, ppm)
    frames, _ = receive(over_the_air(rng, samples, 4, snr_db, 2, -0.1), constellation, 2)
    assert delivered(frames) == sent


def test_a_gain_that_changes_within_the_frame_is_tracked(rng):
    sent = payloads(rng, 10, 400)
    samples = np.concatenate(bursts(sent))
    samples *= 1 + 0.4 * np.sin(2 * np.pi * 1e-3 * np.arange(len(samples)) / 4)
    assert delivered(receive(over_the_air(rng, samples, 4, 28))[0]) == sent


@pytest.mark.parametrize(
    ("constellation", "fec", "antennas", "snr_db"),
    [(LEVELS, "none", 2, 19.5), (LEVELS, "none", 64, 5), (FOUR_BITS, "conv", 4, 4.5)],
)
def test_under_half_a_decibel_is_lost(constellation, fec, antennas, snr_db, rng):
    sent = payloads(rng, 400)
    samples = resampled(np.concatenate(bursts(sent, constellation, 2, fec)), 0.27)
    heard = over_the_air(rng, samples, antennas, snr_db, 2, 0.1)
    _, counters = receive(heard, constellation, 2, combining="noncoherent")
    noise_var, ideal_losses = 10 ** (-(snr_db - 0.5) / 10) / 2, 0
    detector = mlnc.Detector(constellation, noise_var, fading="steady")
    for data in sent:
        header = Header(48, 0, int(fec == "conv"), 0)
        labels = payload.to_labels(data, header, constellation)
        y = (
            constellation.points[labels].ravel()
            + gaussian(rng, antennas, 2 * len(labels)) * noise_var**0.5
        )
        if header.code:
            search_ = search.Search(constellation, "steady")
            blocks = Demapper(search_, search_.gram(y), search_.state(antennas, noise_var, 1.0))
            ideal_losses += not payload.decode(blocks, header, payload.code_of(header))[2]
        else:
            ideal_losses += (detector.detect(y) != labels).any()
    assert 10 < 400 - counters["packets_ok"] <= ideal_losses < 300
    assert counters["headers_ok"] >= 399


@pytest.mark.parametrize(("up", "down"), [(5, 8), (25, 24), (17, 40), (40, 1)])
def test_any_sample_rate_and_an_inverted_spectrum(up, down, rng):
    sent = payloads(rng, 5)
    heard = over_the_air(rng, np.concatenate(bursts(sent)), 2, 30, offset=0.02)
    heard = signal.resample_poly(heard, up, down, axis=1, window=("kaiser", 4)).conj()
    frames, _ = receive(heard, sps=4 * up / down)
    assert delivered(frames) == sent
    assert all(frame.inverted for frame in frames)
    assert frames[0].carrier_offset == pytest.approx(0.02, abs=1e-3)


@pytest.mark.parametrize("junk", [np.nan, np.inf, -1e38, 1e14, 0, "gap"])
def test_a_fault_costs_only_the_frames_that_it_touches(junk, rng):
    sent = payloads(rng, 30)
    parts = bursts(sent)
    heard = over_the_air(rng, np.concatenate(parts), 2, 30) + np.complex64(RMS)
    span = slice(int(10.7 * len(parts[0])), int(12.7 * len(parts[0])))
    if junk == "gap":
        heard = np.delete(heard, np.r_[span.start : span.stop + 200], axis=1)
    else:
        heard[:, span] = junk
    frames, counters = receive(heard)
    assert delivered(frames) == sent[:10] + sent[13:]
    assert counters["packets_missing"] == 3
    assert counters["packets_bad"] + counters["frames_cut"] == 1
    wild = junk not in (0, 1e14, "gap")
    assert counters["bad_samples"] == wild * 2 * (span.stop - span.start)


@pytest.mark.parametrize("pause", [1, 2, 3, 4, 8, 300])
def test_a_pause_after_back_to_back_frames_is_not_missed(pause, rng):
    sent = payloads(rng, 12)
    parts = [np.pad(part, (pause * (n % 4 == 3), 0)) for n, part in enumerate(bursts(sent))]
    frames, counters = receive(over_the_air(rng, np.concatenate(parts), 2, 30))
    assert (delivered(frames), counters["frames_detected"]) == (sent, 12)
    arrivals = np.cumsum([len(part) for part in parts]) - len(parts[0]) + 32
    np.testing.assert_allclose([frame.arrival_sample for frame in frames], arrivals, atol=0.06)


def test_a_frame_that_loses_its_end_does_not_swallow_the_next(rng):
    long, short = bursts([bytes(4096), b"next"])
    frames, _ = receive(over_the_air(rng, np.concatenate([long[:2000], short]), 2, 30))
    assert [(frame.outcome, frame.payload) for frame in frames] == [("cut", None), ("ok", b"next")]


@pytest.mark.parametrize("quiet", ["zeros", "noise"])
def test_silence_takes_no_memory_and_dulls_nothing(quiet, rng):
    receiver = mlnc.Receiver(LEVELS, 2)
    silence = over_the_air(rng, np.zeros(1 << 18), 2, 30) * (quiet == "noise")
    tracemalloc.start()
    for _ in range(12):
        assert receiver.process(silence) == []
    assert tracemalloc.get_traced_memory()[1] < 8e6
    tracemalloc.stop()
    frames = receiver.process(over_the_air(rng, bursts([b"at last"])[0], 2, 30))
    assert delivered(frames) == [b"at last"]
    assert frames[0].arrival_sample == pytest.approx(12 * 2**18 + 32, abs=0.1)
    assert receiver.counters["frames_detected"] == 1


def test_no_table_is_made_in_the_middle_of_a_stream(monkeypatch, rng):
    receiver, sent = mlnc.Receiver(LEVELS, 1, 2), payloads(rng, 26, 4096)
    monkeypatch.delattr(search, "_grid_of")
    heard = over_the_air(rng, np.concatenate(bursts(sent, sps=2)), 1, 40, sps=2)
    assert delivered(receiver.process(heard) + receiver.finish()) == sent


def test_a_tone_that_starts_later_is_caught(rng):
    sent = payloads(rng, 300)
    heard = over_the_air(rng, np.concatenate(bursts(sent)), 2, 30)
    heard[:, 150_000:] += 5 * RMS * np.exp(0.2j * np.arange(heard.shape[1] - 150_000))
    got = delivered(receive(heard)[0])
    assert len(got) > 275
    assert got[-100:] == sent[-100:]


def test_an_antenna_that_turns_noisy_late_in_a_run_is_weighed_down(rng):
    sent = payloads(rng, 20)
    before, after = 2 * 300_000, 2 * 70_000
    samples = np.concatenate([np.zeros(before + after), *bursts(sent, FOUR_BITS, 2, "conv")])
    heard = over_the_air(rng, samples, 3, 10, sps=2)
    heard[0, before:] = 30 * RMS * gaussian(rng, len(samples) - before)
    assert delivered(receive(heard, FOUR_BITS, 2)[0]) == sent


@pytest.mark.parametrize("antennas", [1, 4])
@pytest.mark.parametrize("kind", ["noise", "dc", "tone", "impulses", "qpsk"])
def test_false_detections_are_rare(antennas, kind, rng):
    count = 2_000_000
    extra = {
        "noise": lambda: 0,
        "dc": lambda: 30,
        "tone": lambda: 30 * np.exp(0.4j * np.arange(count)),
        "impulses": lambda: 100.0 * (rng.random(count) < 1e-3),
        "qpsk": lambda: 10 * np.repeat(1j ** rng.integers(4, size=count // 4), 4),
    }[kind]()
    _, counters = receive(gaussian(rng, antennas, count) + extra)
    assert counters["frames_detected"] <= 1
    assert counters["headers_ok"] == 0


@pytest.mark.parametrize("name", ["renew_8_channels.npy", "usrp_wifi.ci16", "usrp_x410.sigmf-meta"])
@pytest.mark.parametrize("sps", [2, 4, 16])
def test_foreign_captures_are_ignored(name, sps):
    samples = np.hstack([piece for piece, _ in mlnc.Recording(measured(name)).pieces()])
    assert samples.shape[1] > 4000
    assert receive(samples, sps=sps)[1]["frames_detected"] == 0


def test_constellations_are_picked_by_header_or_named_as_unknown(rng, caplog):
    transmitter = mlnc.Transmitter([LEVELS, FOUR_BITS])
    parts = []
    for which in (0, 1, LEVELS.fingerprint):
        transmitter.select(which)
        parts.append(transmitter.burst(b"same"))
    heard = over_the_air(rng, np.concatenate(parts), 2, 30)
    frames, _ = receive(heard, [FOUR_BITS, LEVELS])
    assert [frame.constellation for frame in frames] == [LEVELS, FOUR_BITS, LEVELS]
    frames, counters = receive(heard)
    assert [frame.outcome for frame in frames] == ["ok", "unknown_constellation", "ok"]
    assert (counters["unknown_constellation"], counters["packets_bad"]) == (1, 0)
    assert f"unknown constellation {FOUR_BITS.fingerprint[:4]}" in caplog.text
    assert frames[1].snr_db == pytest.approx(30, abs=2)


def test_sequence_numbers_wrap_and_restart(rng):
    transmitter, parts = mlnc.Transmitter(LEVELS), []
    for transmitter.sequence in (65533, 65534, 65535, 2, 3, 65533, 65534):
        parts.append(transmitter.burst(rng.bytes(4)))
    _, counters = receive(over_the_air(rng, np.concatenate(parts), 2, 30))
    assert (counters["packets_missing"], counters["sequence_restarts"]) == (2, 1)


def test_the_ladder_falls_at_once_and_climbs_slowly():
    ladder = Ladder([LEVELS, FOUR_BITS], 4, 1, 1, [20, 10])
    chosen = [ladder.choose(snr).bits for snr in (21.5, 30, 21.1, 20.9, 23, 23, 23, 0)]
    assert chosen == [4, 6, 6, 4, 4, 4, 6, 4]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: mlnc.Transmitter(LEVELS, 1), "sps"),
        (lambda: mlnc.Transmitter(LEVELS, 4, "turbo"), "fec"),
        (lambda: mlnc.Transmitter(LEVELS).burst(b""), "1 to 4096"),
        (lambda: mlnc.Transmitter(LEVELS).burst(bytes(4097)), "split"),
        (lambda: mlnc.Transmitter(LEVELS).select(1), "place"),
        (lambda: mlnc.Transmitter(LEVELS, sender=256), "sender"),
        (lambda: mlnc.Receiver(LEVELS, 2, effort="some"), "effort"),
        (lambda: mlnc.Receiver(LEVELS, 2, sample_rate=-1), "sample rate"),
        (lambda: mlnc.Receiver(LEVELS, 0), "antennas"),
        (lambda: mlnc.Receiver(LEVELS, 2, 1), "sps"),
        (lambda: mlnc.Receiver(LEVELS, 2).process(np.zeros((100, 2))), "shape"),
        (lambda: Ladder([LEVELS], 2, required_snr_db=[1, 2]), "one a constellation"),
    ],
)
def test_bad_arguments(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
