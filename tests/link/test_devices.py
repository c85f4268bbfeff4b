"""Radios that share no clock, as one array."""

import numpy as np
import pytest
from air import delivered
from gnuradio import mlnc
from gnuradio.mlnc.link.devices.clock import DeviceClock, Reading
from radios import CARRIER, heard_by, transmission
from support import pieces

BENCH = mlnc.Constellation.load("bench-6")


def received(parts, **options):
    counts = [len(part) for part in parts]
    receiver = mlnc.Receiver(BENCH, sum(counts), devices=counts, **options)
    frames = receiver.process(np.vstack(parts)) + receiver.finish()
    return delivered(frames), receiver


@pytest.mark.parametrize(("devices", "snr_db"), [([2] * 4, 13), ([1] * 8, 13), ([1, 3], 16)])
def test_it_delivers_what_no_device_could_alone(devices, snr_db, rng):
    sent, signal = transmission(rng, BENCH, 150, lead=60_000)
    starts, ppms = rng.uniform(0, 50_000, len(devices)), rng.uniform(-50, 50, len(devices))
    parts = heard_by(rng, signal, devices, snr_db, starts, ppms, len(signal), drift_ppm=0.02)
    parts[1] = (30 * parts[1] + 0.5).conj()
    got, receiver = received(parts)
    assert got == [each for each in sent if each in got]
    assert len(got) >= 147
    alone = mlnc.Receiver(BENCH, devices[0])
    assert len(delivered(alone.process(parts[0]))) < 90
    for found, start, ppm in zip(receiver.devices, starts, ppms - ppms[0], strict=True):
        assert found["start"] == pytest.approx(start - starts[0], abs=4)
        assert found["ppm"] == pytest.approx(ppm, abs=3)
        assert found["snr_db"] == pytest.approx(snr_db, abs=0.4)
        assert (found["state"], found["share"] > 0.98, found["slips"]) == ("locked", True, 0)
        if found is not receiver.devices[1]:
            assert found["carrier_offset"] == pytest.approx(-4e-6 * CARRIER * ppm, abs=3e-4)


def test_unequal_rates_and_offsets_from_devices_that_are_fed_apart(rng):
    sent, signal = transmission(rng, BENCH, 100, lead=20_000)
    parts = heard_by(rng, signal, [2] * 3, 14.5, [9000, 0, 500], [5, -9, 20], steps=[1, 0.4, 1.25])
    parts[1] *= np.exp(2j * np.pi * 0.25 * np.arange(parts[1].shape[1]))
    receiver = mlnc.Receiver(BENCH, 6, [4, 10, 3.2], offset=[0, 2.5, 0], devices=[2] * 3)
    frames = []
    for some in zip(*(np.array_split(part, 7, axis=1) for part in parts), strict=True):
        frames += [frame for n, each in enumerate(some) for frame in receiver.process(each, n)]
    assert len(delivered(frames + receiver.finish())) >= len(sent) - 2


@pytest.mark.parametrize("fault", ["deaf", "dies", "late", "slips", "overflows", "another sender"])
def test_a_bad_device_does_no_harm(fault, rng):
    sent, signal = transmission(rng, BENCH, 250, lead=5000)
    parts = heard_by(rng, signal, [2] * 3, 16, [0, 900, 3000], [12, -7, 3], len(signal))
    bad, noise = parts[2], heard_by(rng, 0 * signal, [2], 16, [0], [0])[0]
    if fault == "another sender":
        bad[:] = heard_by(rng, transmission(rng, BENCH, 250, lead=5000)[1], [2], 16, [0], [0])[0]
    elif fault in ("slips", "overflows"):
        bad[:, 60_000:] = np.hstack([bad[:, 67_777:], noise[:, :7777]])
    else:
        span = {"deaf": slice(None), "dies": slice(90_000, None), "late": slice(90_000)}[fault]
        bad[:, span] = noise[:, span] * (fault != "dies")
    receiver, rows = mlnc.Receiver(BENCH, 6, devices=[2] * 3), np.vstack(parts)
    frames = receiver.process(rows[:, :60_000])
    frames += receiver.overflow(7777, device=2) if fault == "overflows" else []
    got = delivered(frames + receiver.process(rows[:, 60_000:]) + receiver.finish())
    assert len(got) == len(set(got)) >= len(received(parts[:2])[0]) - 2
    assert set(got) <= set(sent)
    state = {"deaf": "silent", "dies": "lost", "another sender": "unmatched"}.get(fault, "locked")
    assert (receiver.devices[2]["state"], receiver.devices[2]["slips"]) == (state, fault == "slips")


def test_a_named_beacons_header_comes_again_and_misleads_no_device(rng):
    transmitter = mlnc.Transmitter(BENCH, sender=1)
    signal = np.concatenate([transmitter.burst(bytes(40)) for _ in range(330)])
    parts = heard_by(rng, signal / transmitter.power**0.5, [2, 2], 17, [0, 150_000], [0, 10])
    parts[1] = np.pad(parts[1], [(0, 0), (0, 150_000)])
    assert received(parts)[1].devices[1]["start"] == pytest.approx(150_000, abs=4)


def test_the_output_does_not_depend_on_the_cuts(rng):
    _, signal = transmission(rng, BENCH, 90)
    rows = np.vstack(heard_by(rng, signal, [1, 1], 17, [0, 7000], [30, -30], len(signal)))
    results = []
    for cuts in ([slice(None)], pieces(rng, rows.shape[1])):
        receiver = mlnc.Receiver(BENCH, 2, devices=[1, 1])
        frames = [frame for cut in cuts for frame in receiver.process(rows[:, cut])]
        results.append([(f.payload, f.arrival_sample) for f in frames + receiver.finish()])
    assert results[0] == results[1] != []


def test_a_device_that_stalls_holds_the_array_up_only_so_long(rng, monkeypatch):
    monkeypatch.setattr("gnuradio.mlnc.link.devices.joiner.PATIENCE_SYMBOLS", 10_000)
    sent, signal = transmission(rng, BENCH, 250)
    parts = heard_by(rng, signal, [2, 2], 22, [0, 100], [0, 9])
    receiver = mlnc.Receiver(BENCH, 4, devices=[2, 2])
    frames = receiver.process(parts[1][:, :40_000], 1) + receiver.process(parts[0], 0)
    assert delivered(frames)[:190] == sent[:190]
    assert receiver.devices[1]["state"] == "stalled"


def test_the_clock_follows_a_drifting_crystal(rng):
    """1 ppm a minute at 915 MHz, from one frame in 8,192 symbols at a summed SNR of 9 dB."""
    times = np.arange(0, 15e6, 8192)
    places, carriers = times * (1 + 2e-5) + 1e-6 * times**2 / 3e7, 0.023 * times / 15e6
    readings = [
        Reading(time, place + 0.025 * rng.normal(), carrier + 1e-3 * rng.normal(), 0.025**2, 1e-6)
        for time, place, carrier in zip(times, places, carriers, strict=True)
    ]
    clock, errors = DeviceClock(readings[0], False), []
    for reading, place, carrier in zip(readings[1:], places[1:], carriers[1:], strict=True):
        errors.append((clock.place_at(reading.time) - place, clock.carrier - carrier))
        clock.update(reading)
    assert (np.sqrt(np.mean(np.square(errors[20:]), axis=0)) < [0.01, 4e-4]).all()


@pytest.mark.parametrize("devices", [[2, 1], [4, 0], 4, "22"])
def test_devices_must_add_up(devices):
    with pytest.raises(ValueError, match="device"):
        mlnc.Receiver(BENCH, 4, devices=devices)
