"""Channels that are late, mirrored or silent, and air that only looks like that."""

import numpy as np
import pytest
from air import BENCH, RMS, bursts, delivered, over_the_air, payloads, receive, train
from gnuradio import mlnc
from gnuradio.mlnc.simulation.fading import complex_normal
from support import pieces


@pytest.mark.parametrize("lags", [(0, 7), (2210, 0, 3000, 984, 1475), (8000, 0)])
@pytest.mark.parametrize("late_start", [0, 9000])
def test_late_channels_are_aligned_and_reported(lags, late_start, rng, caplog):
    sent, samples = train(rng)
    rows = np.array([np.pad(samples, (lag, max(lags) - lag)) for lag in lags])
    heard = over_the_air(rng, rows, len(lags), 25, offset=0.05)[:, late_start:]
    receiver = mlnc.Receiver(BENCH, len(lags))
    frames = [f for piece in pieces(rng, heard.shape[1]) for f in receiver.process(heard[:, piece])]
    got = delivered(frames + receiver.finish())
    assert got == sent[-len(got) :]
    assert len(got) >= (50 if late_start else 60)
    assert receiver.channel_lags == list(lags)
    assert str(list(lags)) in caplog.text
    plain = delivered(receive(heard, BENCH, combining="noncoherent")[0])
    assert len(set(plain)) == len(plain)


def test_a_frame_that_is_sent_twice_does_not_confuse_the_lag(rng, caplog):
    parts = bursts(payloads(rng, 14), BENCH)
    samples = np.concatenate([parts[0], parts[0], *parts])
    for _ in range(4):
        rows = [np.pad(samples, (0, 300)), np.pad(samples, (300, 0))]
        receive(over_the_air(rng, rows, 2, 25), BENCH)
    assert caplog.text.count("late by") == caplog.text.count("late by [0, 300]") == 4


@pytest.mark.parametrize(
    ("first", "second", "apart"),
    [
        ([1, 1, 1], [1j, 0, -0.5], 200),
        ([1, 1, 1], [1j, 0, -0.5], 500),
        ([1, 0.07, 0], [0.07, 1, 0], 3000),
    ],
)
def test_two_senders_with_the_same_bytes_are_not_taken_for_a_slip(
    first, second, apart, rng, caplog
):
    sent = payloads(rng, 30, 48)
    samples = np.concatenate([np.pad(each, (0, 6000)) for each in bursts(sent, BENCH)])
    rows = np.outer(first, np.pad(samples, (0, apart)))
    rows = rows + np.outer(second, np.pad(samples, (apart, 0)))
    assert set(delivered(receive(over_the_air(rng, rows, len(first), 25), BENCH)[0])) == set(sent)
    assert "late by" not in caplog.text


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("echo", [0, 0.4])
def test_a_slip_of_one_frame_s_length_repeats_nothing(seed, echo):
    rng = np.random.default_rng(seed)
    for _ in range(10):
        parts = bursts(payloads(rng, 12, 20), BENCH)
        faded = np.hstack([np.outer(complex_normal(rng, 3), part) for part in parts])
        faded += 0.03 * RMS * complex_normal(rng, *faded.shape)
        heard = faded.copy()
        for delay in (2, 4, 6, 8):
            heard[:, delay:] += echo * complex_normal(rng, 3, 1) * faded[:, :-delay]
        slip, lag = 4 * len(parts[0]), len(parts[0])
        heard[2, slip:] = heard[2, slip - lag : -lag].copy()
        got = delivered(receive(heard, BENCH)[0])
        assert len(set(got)) == len(got) > 1


@pytest.mark.parametrize("loop", [1, 3])
def test_a_short_looped_recording_under_echoes_comes_every_time(loop, rng):
    sent = payloads(rng, loop, 20)
    samples = np.tile(np.concatenate(bursts(sent, BENCH)), 6)
    rows = [samples + gain * np.roll(samples, 4) for gain in (0.7, -0.6j, -0.8)]
    frames = receive(over_the_air(rng, rows, 3, 30), BENCH)[0]
    assert delivered(frames) == sent * 6
    assert "noncoherent" not in {frame.combiner for frame in frames}


@pytest.mark.parametrize("combining", ["noncoherent", "auto"])
def test_a_channel_that_gave_zeros_is_heard_as_soon_as_it_is_back(combining, rng):
    sent, samples = train(rng, 120)
    heard, middle = over_the_air(rng, samples, 2, 28), 50 + 60 * len(bursts(sent[:1], BENCH)[0])
    heard[1, :middle] = heard[0, middle:] = 0
    assert delivered(receive(heard, BENCH, combining=combining)[0]) == sent


def test_a_faded_antenna_is_not_taken_for_a_late_one(rng):
    transmitter, rows = mlnc.Transmitter(BENCH), []
    for number in range(120):
        # The same frame again and again, and then frames whose headers are alike.
        transmitter.sequence *= number > 40
        rows.append(np.outer([1, 1, number % 3 > 0], transmitter.burst(b"the same" * 4)))
    receiver = mlnc.Receiver(BENCH, 3)
    frames = receiver.process(over_the_air(rng, np.hstack(rows), 3, 25)) + receiver.finish()
    assert (len(delivered(frames)), receiver.channel_lags) == (120, [0, 0, 0])


@pytest.mark.parametrize("channel", [0, 1])
def test_an_inverted_channel_is_named(channel, rng, caplog):
    sent, samples = train(rng)
    heard = over_the_air(rng, samples, 2, 25, offset=0.05)
    heard[channel] = heard[channel].conj()
    receiver = mlnc.Receiver(BENCH, 2)
    assert delivered(receiver.process(heard) + receiver.finish()) == sent
    assert receiver.inverted_channels == [channel]
    assert f"channel {channel} has an inverted" in caplog.text
