"""What a very reliable packet needs."""

import numpy as np
from gnuradio import mlnc
from gnuradio.mlnc.design.prediction import Prediction
from packets import RADIO, through_link
from scipy import optimize, stats
from tables import Rows, decibels, main, rate

SIZE, TARGET = 32, 1e-5


def _bound(c: mlnc.Constellation, antennas: int, fading: str) -> float:
    """The SNR at which the union bound over a packet's labels is the target."""
    labels = -(-8 * SIZE // c.bits)
    guess = Prediction(c, antennas, fading).required_snr_db(TARGET / labels)

    def excess(snr_db: float) -> float:
        return np.log(labels * mlnc.union_bound(c, antennas, snr_db, fading) / TARGET)

    return optimize.brentq(excess, guess - 2, guess + 2, xtol=0.01)


def _bound_with_outage(c: mlnc.Constellation, antennas: int, steady_snr_db: float) -> float:
    """The same bound, averaged over the Gamma law of a channel's power that holds for a packet."""
    snrs = steady_snr_db + np.arange(-9, 2.1, 0.5)
    bounds = [-(-8 * SIZE // c.bits) * mlnc.union_bound(c, antennas, s, "steady") for s in snrs]
    fades = np.arange(-40, 8, 0.01)
    shares = np.diff(stats.gamma.cdf(antennas * 10 ** (fades / 10), antennas), prepend=0)

    def excess(snr_db: float) -> float:
        losses = np.exp(np.interp(snr_db + fades, snrs, np.log(bounds).clip(None, 0), left=0))
        return np.log(shares @ losses / TARGET)

    return optimize.brentq(excess, steady_snr_db - 1, steady_snr_db + 25, xtol=0.01)


def urllc() -> Rows:
    """SNR in dB at which 32 uncoded bytes are lost once in 100,000 times, and a check of it."""
    yield "M", "preset", "steady: bound", "simulated there", "Rayleigh, held for a packet: bound"
    for antennas, ladder in ((4, "bench"), (64, "array"), (256, "array")):
        for bits in (2, 4, 6):
            c = mlnc.Constellation.load(f"{ladder}-{bits}")
            snr_db = _bound(c, antennas, "steady")
            options = {"fading": "steady", "max_symbols": 10**9, "min_errors": 20}
            (row,) = mlnc.simulate(c, antennas, snr_db, with_theory=False, **options)
            simulated = f"{rate(row['bler_low'])} to {rate(row['bler_high'])}"
            outage = _bound_with_outage(c, antennas, snr_db)
            yield antennas, c.design["preset"], decibels(snr_db), simulated, decibels(outage)


def urllc_link() -> Rows:
    """The real link with all faults, 1 dB above the steady bound."""
    yield "M", "preset", "SNR, dB", "packets", "lost", "95% upper bound"
    c = mlnc.Constellation.load("bench-4")
    snr_db = round(_bound(c, 4, "steady") + 1, 1)
    row = through_link(c, 4, "none", snr_db, 600_000, SIZE, "noncoherent", **RADIO)
    yield 4, "bench-4", snr_db, f"{row['blocks']:,}", row["block_errors"], rate(row["bler_high"])


if __name__ == "__main__":
    main(__doc__, urllc, urllc_link)
