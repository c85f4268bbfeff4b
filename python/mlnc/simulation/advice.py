"""The user's questions, answered by simulation: which constellation and code, and which K."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import checks
from ..constellation import catalogue
from ..constellation.presets import BENCH_ANTENNAS
from ..constellation.value import Constellation, as_list, of_points
from ..design import joint
from ..design.objective import Conditions, Objective
from ..design.prediction import Prediction
from ..detection.covariance import Correlation
from ..link import receiver
from ..link.codes import CODES
from ..link.formats import MAX_PAYLOAD_BYTES
from ..link.payload import CRC_BYTES
from ..progress import progress
from .bounds import loss_bound
from .counts import Counts, interval
from .impairments import Impairments
from .link_trial import Link, LinkTrial
from .packet_trial import PacketTrial
from .setting import Setting
from .trials import BlockTrial

# Rarer losses are bounded, and not simulated, at an SNR that is lower by this margin for the link.
LEAST_LOSS, BOUND_MARGIN_DB = 1e-4, 1.0

# A choice is accepted on as many packets as would lose this many at the target.
_LOSSES_AT_TARGET = 8
# No rung of the ladders comes this near to Shannon's limit, so no choice that near is tried.
_LEAST_GAP_DB = 2.0


class Recommendation(NamedTuple):
    """A constellation and a code, and what they did through the simulated link.

    Attributes:
        bits_per_symbol: of information in the payload; a frame also has 92 symbols of header.
        loss: the share of `packets` lost. `loss_high` is the end of its 95% interval.
            With 0 `packets`, both are a bound.
    """

    constellation: Constellation
    fec: str
    bits_per_symbol: float
    packets: int
    loss: float
    loss_high: float


def usual_fading(antennas: int, doppler: float) -> str:
    """Where paths have Doppler shifts, their total power fades too."""
    return "steady" if antennas <= BENCH_ANTENNAS and not doppler else "rayleigh"


def presets_for(antennas: int) -> list[Constellation]:
    few = antennas <= BENCH_ANTENNAS
    return [Constellation.load(n) for n in catalogue.NAMES if not (few and n.startswith("array"))]


def recommend(
    antennas: int,
    snr_db: float,
    *,
    doppler: float = 0.0,
    phase_noise: float = 0.0,
    packet_size: int = 48,
    loss: float = 0.01,
    fading: str | None = None,
    correlation: Correlation | None = None,
    rician_db: float | None = None,
    constellations: Constellation | Sequence[Constellation] | None = None,
    seed: int = 0,
) -> Recommendation | None:
    """The fastest constellation and code that lose at most `loss`; None if none does.

    Each pair is tried through the real transmitter and receiver, fastest first.

    Args:
        antennas, snr_db: the receiver's, and Es/N0 at each antenna.
        doppler: the largest Doppler shift, in symbol rates.
        phase_noise: each antenna's own, in radians per symbol.
        packet_size: payload bytes.
        loss: the share of packets that may be lost, 1e-12 to 0.5. The time grows as its inverse.
            Under 1e-4, uncoded packets on a still channel are judged by the union bound.
        fading: "steady" or "rayleigh"; None for steady up to 8 antennas with no Doppler.
        correlation, rician_db: as for the channel.
        constellations: to choose from, in place of the presets.
    """
    antennas = checks.antennas(antennas, receiver.MAX_ANTENNAS)
    setting = _setting(antennas, snr_db, fading, packet_size, doppler, phase_noise)
    spatial = {"correlation": correlation, "rician_db": rician_db}
    Impairments.of(spatial)
    spatial = {name: value for name, value in spatial.items() if value is not None}
    setting = dataclasses.replace(setting, impairments=setting.impairments | spatial)
    loss, seed = checks.number("loss", loss, 1e-12, 0.5), checks.seed(seed)
    if constellations is None:
        constellations = presets_for(antennas)
    if loss < LEAST_LOSS:
        return _bounded(as_list(constellations), setting, loss)
    most = math.log2(1 + antennas * 10 ** ((setting.snr_db - _LEAST_GAP_DB) / 10))
    choices = []
    for c, fec in itertools.product(as_list(constellations), CODES):
        trial = PacketTrial(c, setting, fec)
        # The convolutional code is never better than the polar code of its rate.
        if fec != "conv" and (rate := 8 * trial.size / trial.channel_uses) <= most:
            choices.append((rate, c, fec))
    # At one rate, a longer block and then a stronger code have the most in hand.
    choices.sort(key=lambda each: (-round(each[0], 1), -each[1].block_len, -each[1].bits))
    with progress("Trying constellations and codes", len(choices) or 1) as advance:
        for rate, c, fec in choices:
            counts = _tried(LinkTrial(c, setting, Link(fec, sps=2)), loss, seed)
            lost, sent = counts.block_errors, counts.blocks
            if lost <= loss * sent:
                return Recommendation(c, fec, rate, sent, lost / sent, interval(lost, sent)[1])
            advance(1)
    return None


def _bounded(choices: list[Constellation], setting: Setting, loss: float) -> Recommendation | None:
    if setting.moves or not setting.model.is_plain:
        raise ValueError(
            f"a `loss` under {LEAST_LOSS:g} needs a still channel and independent antennas; "
            "leave out `doppler`, `phase_noise`, `correlation` and `rician_db`"
        )
    if not (choices := [c for c in choices if not c.rule]):
        raise ValueError(f"a `loss` under {LEAST_LOSS:g} needs a union bound, and so a table")
    snr_db, size = setting.snr_db - BOUND_MARGIN_DB, setting.packet_size + CRC_BYTES
    for c in sorted(choices, key=lambda each: (-each.bits / each.block_len, -each.block_len)):
        blocks = -(-8 * size // c.bits)
        # The prediction is far quicker, and good to a factor of ten.
        if Prediction(c, setting.antennas, "steady").log_error_rate(snr_db) > math.log(
            10 * loss / blocks
        ):
            continue
        if (bound := loss_bound(c, setting.antennas, snr_db, size, setting.fading)) <= loss:
            return Recommendation(c, "none", 8 * size / (blocks * c.block_len), 0, bound, bound)
    return None


def _tried(trial: LinkTrial, loss: float, seed: int) -> Counts:
    """Ends early once the loss is surely too high."""
    counts, rng, total = Counts(), np.random.default_rng(seed), math.ceil(_LOSSES_AT_TARGET / loss)
    while counts.blocks < total and counts.block_errors <= loss * total:
        counts = counts.plus(trial.run(rng, min(3 + counts.blocks, 200, total - counts.blocks)))
        if interval(counts.block_errors, counts.blocks)[0] > loss:
            break
    return counts


def snr_by_block_len(
    bits_per_symbol: float,
    antennas: int,
    *,
    doppler: float = 0.0,
    phase_noise: float = 0.0,
    fading: str | None = None,
) -> dict[int, float]:
    """For each K that gives this rate, the SNR at which a joint design loses 1% of 32-byte packets.

    It is infinite where no SNR is enough. A longer block spends less on the unknown phase, until
    the channel moves within it. The figures are uncoded, with no combining, and good to 0.3 dB.
    The arguments are as for `recommend`.
    """
    rate = checks.number("bits_per_symbol", bits_per_symbol, 1 / 8, joint.MAX_BITS / 2)
    setting = _setting(checks.antennas(antennas), 0, fading, 32, doppler, phase_noise)
    sizes = {
        block_len: round(rate * block_len)
        for block_len in range(2, checks.MAX_BLOCK_LEN + 1)
        # To two decimals, so that 1.33 means 4/3.
        if abs(round(rate * block_len) / block_len - rate) < 0.006
        and rate * block_len < joint.MAX_BITS + 0.5
    }
    if not sizes:
        raise ValueError(
            f"bits_per_symbol must give up to {joint.MAX_BITS} whole bits in 2 to "
            f"{checks.MAX_BLOCK_LEN} symbols, as 1.5 or 2 do, not {rate:g}"
        )
    with progress("Trying block lengths", len(sizes)) as advance:
        found = {}
        for block_len, bits in sizes.items():
            found[block_len] = _needed_snr_db(_quick_design(block_len, bits, setting), setting)
            advance(1)
    return found


def _setting(
    antennas: int, snr_db: float, fading: str | None, size: int, doppler: float, phase_noise: float
) -> Setting:
    motion = {"doppler": doppler, "phase_noise": phase_noise}
    Impairments.of(motion)
    return Setting(
        antennas,
        checks.number("snr_db", snr_db, checks.MIN_SNR_DB, checks.MAX_SNR_DB),
        checks.choice("fading", fading or usual_fading(antennas, doppler), checks.FADINGS),
        checks.integer("packet_size", size, 1, MAX_PAYLOAD_BYTES),
        None,
        {name: float(value) for name, value in motion.items() if value},
    )


def _quick_design(block_len: int, bits: int, setting: Setting) -> Constellation:
    """Two short descents, which come within about 0.2 dB of the full search."""
    points = joint.scattered((2**bits, block_len), np.random.default_rng(0))
    for error_rate in (0.03, 1e-3):
        prediction = Prediction(of_points(points, setting.fading, {}), setting.antennas)
        snr_db = min(prediction.required_snr_db(error_rate), checks.MAX_SNR_DB)
        conditions = Conditions(snr_db, setting.antennas, setting.fading == "steady")
        points = Objective(points, conditions).descend(points, 40)[1]
    return of_points(points, setting.fading, {})


def _needed_snr_db(constellation: Constellation, setting: Setting) -> float:
    def passes(snr_db: float) -> bool:
        trial = BlockTrial(constellation, replace(setting, snr_db=snr_db))
        rng, lost = np.random.default_rng(0), 0
        return all((lost := lost + trial.run(rng, 100).block_errors) <= 10 for _ in range(10))

    block_error_rate = 0.01 / setting.label_count(constellation.bits)
    still = Prediction(constellation, setting.antennas).required_snr_db(block_error_rate)
    low = min(still, checks.MAX_SNR_DB) - 1
    high = next((low + more for more in (2, 4, 8, 24) if passes(low + more)), math.inf)
    while 0.15 < high - low < math.inf:
        middle = (low + high) / 2
        low, high = (low, middle) if passes(middle) else (middle, high)
    return high
