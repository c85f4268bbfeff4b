"""What real air does to the link: interferers, echoes and imperfect front ends."""

import collections
from typing import Any

import numpy as np
from gnuradio import blocks, channels, gr, mlnc
from gnuradio.mlnc.simulation.channel import ArrayChannel
from gnuradio.mlnc.simulation.fading import complex_normal
from gnuradio.mlnc.simulation.multipath import tdl_profile
from packets import TIMING, first_guess, through_link
from tables import Rows, decibels, difference, main, measured, needed_snrs

PACKETS = 1000
HEADING = "trouble", "M", "noncoherent", "auto", "mostly by"


def heard_through(
    antennas: int,
    packets: int = PACKETS,
    preset: str = "bench-6",
    snr_db: float = 25,
    size: int = 48,
    fec: str = "none",
    seed: int = 0,
    **faults: Any,
) -> tuple[mlnc.Constellation, list[bytes], np.ndarray]:
    """Back-to-back packets at 4 samples per symbol, each with a new steady channel."""
    c, rng = mlnc.Constellation.load(preset), np.random.default_rng(seed)
    transmitter, sent = mlnc.Transmitter(c, 4, fec), [rng.bytes(size) for _ in range(packets)]
    faults = {"carrier_offset": 0.03, "delay": 0.37, "signal_power": transmitter.power} | faults
    air, parts = ArrayChannel(antennas, snr_db, 1, "steady", seed, sps=4, **faults), []
    for payload in sent:
        air.next_fade()
        parts.append(air.process(transmitter.burst(payload)))
    return c, sent, np.hstack([*parts, air.process(np.zeros(400 + faults.get("lag", 0)))])


def shares(c: mlnc.Constellation, sent: list[bytes], heard: np.ndarray) -> list[str]:
    """The share delivered by each receiver, and the combiner that `auto` used the most."""
    cells = []
    for combining in ("noncoherent", "auto"):
        receiver = mlnc.Receiver(c, len(heard), combining=combining)
        good = [frame for frame in receiver.process(heard) + receiver.finish() if frame.payload]
        if any(frame.payload != sent[frame.sequence] for frame in good):
            raise AssertionError("a wrong packet was delivered")
        if len({frame.sequence for frame in good}) < len(good):
            raise AssertionError("a packet was delivered twice")
        cells.append(f"{len(good) / len(sent):.3f}")
    used = collections.Counter(frame.combiner for frame in good)
    return [*cells, used.most_common(1)[0][0] if used else "–"]


def _row(name: str, antennas: int, **options: Any) -> tuple[Any, ...]:
    return name, antennas, *shares(*heard_through(antennas, **options))


def interferers() -> Rows:
    """Share of 1,000 packets delivered. Levels are against the signal."""
    yield HEADING
    for level in (0, 10, 20):
        for antennas in (2, 4, 8):
            yield _row(f"Noise, {level:+} dB", antennas, interferer_db=level)
    for antennas in (3, 4, 8):
        yield _row("Two of them, +10 dB each", antennas, interferer_db=10, interferers=2)
    for count, antennas in ((8, 16), (12, 16), (15, 16), (16, 32), (20, 64), (30, 64)):
        many = {"interferer_db": 10, "interferers": count, "packets": 300}
        yield _row(f"{count} of them, +10 dB each; 300 packets", antennas, **many)
    for level in (10, 20):
        bursts = {"interferer_duty": 0.5, "interferer_period": 617}
        yield _row(
            f"One that starts or stops in most frames, {level:+} dB",
            4,
            interferer_db=level,
            **bursts,
        )
    for path in [*measured("usrp_*.ci16"), *measured("usrp_*-meta"), *measured("renew*")]:
        for level, antennas in ((10, 4), (10, 8), (20, 4)):
            yield _row(
                f"`{path.stem}`, {level:+} dB", antennas, interferer_db=level, interferer=path
            )
    neighbour = {"interferer_bandwidth": 0.1, "interferer_frequency": 1.1}
    yield _row("A neighbour 0.1 wide, 1.1 off centre, +40 dB", 1, interferer_db=40, **neighbour)


def echoes() -> Rows:
    """Share of 500 packets delivered, by the RMS delay spread in symbols."""
    yield "model", "M", *(f"{spread:g}: noncoherent, auto" for spread in (0.5, 1, 2))
    for model in "ACD":
        for antennas in (1, 2, 3, 4):
            cells = (
                _row("", antennas, packets=PACKETS // 2, tdl=model, delay_spread=each)[2:4]
                for each in (0.5, 1, 2)
            )
            yield f"TDL-{model}", antennas, *map(", ".join, cells)


def front_ends() -> Rows:
    """Share of 1,000 packets delivered."""
    yield HEADING
    yield _row("One channel 7 samples late", 2, lag=7)
    yield _row("Channels late by 0 to 3,000 samples", 5, lag=3000)
    yield _row("One channel's spectrum inverted", 2, inverted=1)
    for antennas in (1, 4):
        leaky = {"preset": "bench-8", "snr_db": 36, "size": 200, "leakage_db": -14}
        yield _row("Leakage at −14 dB; `bench-8`, 36 dB, 200 bytes", antennas, **leaky)
    for step_db in (3, 6, -6):
        c, sent, heard = heard_through(4, size=256)
        length = len(mlnc.Transmitter(c).burst(sent[0]))
        places = np.random.default_rng(0).integers(length, size=(PACKETS, 1))
        gains = np.where(np.arange(length) > places, 10 ** (step_db / 20), 1).ravel()
        name = f"A gain step of {step_db:+} dB in each frame; 256 bytes".replace("-", "−")
        yield name, 4, *shares(c, sent, heard * np.resize(gains, heard.shape[1]))
    yield _row("A carrier offset of 65%", 4, carrier_offset=0.65)
    yield _row("Sample clocks 2,000 ppm apart", 4, clock_ppm=2000)
    yield _row("`bench-4`, `conv`, −7.5 dB", 64, preset="bench-4", fec="conv", snr_db=-7.5)


def costs() -> Rows:
    """The dB that each fault adds to the SNR for 10% loss of 48 uncoded bytes, with M=4."""
    presets = [mlnc.Constellation.load(name) for name in ("bench-6", "bench-8", "bench-10")]
    yield "fault", *(f"`{c.design['preset']}`" for c in presets)

    def needed(c: mlnc.Constellation, **faults: Any) -> float | None:
        def measure(snr_db: float) -> dict[str, Any]:
            return through_link(c, 4, "none", snr_db, 1000, min_errors=60, **TIMING | faults)

        return needed_snrs(measure, first_guess(c, 4, "none"), [0.1], "bler", 1)[0]

    plain = [needed(c) for c in presets]
    yield "none: the SNR needed", *map(decibels, plain)
    for name, faults in {
        "carrier offset of 65%": {"carrier_offset": 0.65},
        "IQ image at −30 dB": {"iq_image_db": -30},
        "IQ image at −20 dB": {"iq_image_db": -20},
        "amplifier backed off 9 dB": {"backoff_db": 9},
        "amplifier backed off 6 dB": {"backoff_db": 6},
        "8-bit converter, 12 dB of headroom": {"adc_bits": 8},
        "8-bit converter, 30 dB of headroom": {"adc_bits": 8, "adc_headroom_db": 30},
    }.items():
        yield (
            name,
            *(
                difference(needed(c, **faults), base)
                for c, base in zip(presets, plain, strict=True)
            ),
        )


def through_gnu_radio(
    sent: np.ndarray, antennas: int, delays: list[float], powers: list[float], doppler: float
) -> np.ndarray:
    """(antennas, n) through `selective_fading_model`. Delays are in samples, at 4 per symbol."""
    top, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(antennas)]
    source = blocks.vector_source_c(sent)
    for antenna, sink in enumerate(sinks):
        # Its interpolation is a bare sinc, so the paths keep clear of the filter's ends.
        shifted, taps = [8 + delay for delay in delays], 17 + int(max(delays))
        magnitudes = np.sqrt(powers).tolist()
        model = channels.selective_fading_model(
            8, doppler / 4, False, 0, 97 * antenna + 1, shifted, magnitudes, taps
        )
        top.connect(source, model, sink)
    top.run()
    return np.array([sink.data() for sink in sinks], np.complex64)


def gnu_radio() -> Rows:
    """Share of 150 packets delivered with M=4: TDL-C in Rayleigh fading, at 0.005% Doppler."""
    yield "delay spread", "channel", "noncoherent", "auto"
    for spread in (0.2, 1):
        c, sent, ours = heard_through(
            4, 150, tdl="C", delay_spread=spread, doppler=5e-5, carrier_offset=0
        )
        transmitter, profile = mlnc.Transmitter(c), tdl_profile("C", spread)
        clean = np.concatenate([*map(transmitter.burst, sent), np.zeros(400)])
        theirs = through_gnu_radio(
            clean, 4, (4 * profile.delays).tolist(), profile.powers.tolist(), 5e-5
        )
        theirs *= np.sqrt(transmitter.power / np.mean(np.abs(theirs) ** 2))
        theirs += (
            complex_normal(np.random.default_rng(0), *theirs.shape)
            * (4 * transmitter.power / 10**2.5) ** 0.5
        )
        for name, heard in (("GNU Radio's", theirs), ("ours", ours)):
            yield spread, name, *shares(c, sent, heard)[:2]


if __name__ == "__main__":
    main(__doc__, interferers, echoes, front_ends, costs, gnu_radio)
