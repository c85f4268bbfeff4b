"""What a very reliable packet needs."""

import numpy as np
from gnuradio import mlnc
from gnuradio.mlnc.design.prediction import Prediction
from gnuradio.mlnc.simulation.bounds import loss_bound
from scipy import optimize
from tables import Rows, decibels, main, rate

SIZE, TARGET = 32, 1e-5


def _bound(c: mlnc.Constellation, antennas: int, fading: str) -> float:
    """The SNR at which the bound on a packet's loss is the target."""
    guess = Prediction(c, antennas, "steady").required_snr_db(TARGET / -(-8 * SIZE // c.bits))

    def excess(snr_db: float) -> float:
        return np.log(loss_bound(c, antennas, snr_db, SIZE, fading) / TARGET + 1e-300)

    return optimize.brentq(excess, guess - 2, guess + (2 if fading == "steady" else 15), xtol=0.01)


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
            outage = _bound(c, antennas, "rayleigh")
            yield antennas, c.design["preset"], decibels(snr_db), simulated, decibels(outage)


if __name__ == "__main__":
    main(__doc__, urllc)
