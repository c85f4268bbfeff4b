"""Packet loss through the real link, and with ideal synchronisation."""

from typing import Any

import numpy as np
from gnuradio import mlnc
from gnuradio.mlnc.design.gram_draws import GramDraws
from gnuradio.mlnc.design.levels import noise_var_at
from gnuradio.mlnc.design.prediction import Prediction
from gnuradio.mlnc.detection.search import Search
from gnuradio.mlnc.link import payload
from gnuradio.mlnc.link.codes import CODES
from gnuradio.mlnc.link.codes.interface import Demapper
from gnuradio.mlnc.link.formats import Header, oldest_format

SIZE = 48
TIMING = {"delay": 0.37, "carrier_offset": 0.1}
RADIO = TIMING | {"clock_ppm": 50, "dc_db": -10, "phase_noise": 0.005}


def blocks_in_frame(c: mlnc.Constellation, fec: str, size: int = SIZE) -> int:
    return -(-CODES[fec].coded_bits(size + payload.CRC_BYTES, c) // c.bits)


def first_guess(c: mlnc.Constellation, antennas: int, fec: str) -> float:
    """An SNR near that for 10% loss."""
    return round(Prediction(c, antennas, "steady").required_snr_db(2e-3 if fec == "none" else 0.3))


def through_link(
    c: mlnc.Constellation,
    antennas: int,
    fec: str,
    snr_db: float,
    packets: int = 15_000,
    size: int = SIZE,
    combining: str = "auto",
    **options: Any,
) -> dict[str, Any]:
    """A row of `simulate`, with `unseen`: the packets lost to their preamble or header."""
    (row,) = mlnc.simulate(
        c,
        antennas,
        snr_db,
        link=mlnc.Link(fec, 4, combining=combining),
        packet_size=size,
        max_symbols=packets * -(-8 * size // c.bits),
        **({"fading": "steady", "min_errors": 120} | options),
    )
    return row | {"unseen": row["blocks"] - row["symbols"] // blocks_in_frame(c, fec, size)}


def ideal(c: mlnc.Constellation, antennas: int, fec: str, snr_db: float) -> dict[str, float]:
    """The same payloads as bare symbols, to a detector that is told the gain and the noise."""
    rng, gain = np.random.default_rng(0), 1 / noise_var_at(snr_db, c.block_len)
    draws, search = GramDraws(c.points * gain**0.5, antennas), Search(c, "steady")
    state, layout = search.state(antennas, 1.0, gain), oldest_format(fec, "data")
    header = Header(SIZE, 0, layout.codes.index(fec), 0, layout.version)
    sent = lost = 0
    while lost < 200 and sent < 20_000:
        labels = np.array([payload.to_labels(rng.bytes(SIZE), header, c) for _ in range(500)])
        terms = draws.draw(rng, labels.ravel(), antennas)
        for each in np.hsplit(terms, len(labels)):
            lost += not payload.decode(Demapper(search, each, state), header, CODES[fec])[2]
        sent += len(labels)
    return {"bler": lost / sent}
