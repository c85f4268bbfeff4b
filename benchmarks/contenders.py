"""The SNR that each scheme needs to lose 1% of its packets, with its best parameters.

Results are kept in build/contenders/, so that a run can resume. Delete it to measure again.
"""

import dataclasses
import functools
import hashlib
import json
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gnuradio import mlnc
from gnuradio.mlnc import kernels
from gnuradio.mlnc.constellation import geometry
from gnuradio.mlnc.constellation.rule import bits_for
from gnuradio.mlnc.detection.rule_search import Posteriors
from gnuradio.mlnc.files import write_text
from gnuradio.mlnc.kernels.twins.search import tree_of
from gnuradio.mlnc.link.codes.interface import Evidence, Fields
from gnuradio.mlnc.link.payload import sent_blocks
from gnuradio.mlnc.simulation.link_trial import LinkTrial
from gnuradio.mlnc.simulation.packet_trial import PacketTrial, heard_in, modem_partition
from gnuradio.mlnc.simulation.pilot_aided import basis_for, smoothed
from gnuradio.mlnc.simulation.setting import Setting
from thresholds import threshold_db

KEPT = Path(__file__).parents[1] / "build/contenders"


@dataclasses.dataclass(frozen=True)
class BlockFading(Setting):
    """The paper's channel: new after each `hold` symbols, at instants that every scheme knows."""

    hold: int

    def frames(self, rng: np.random.Generator, count: int, length: int) -> np.ndarray:
        h = self.model.draw(rng, count * -(-length // self.hold)).reshape(count, -1, self.antennas)
        return h.repeat(self.hold, axis=1)[:, :length]


class Case(NamedTuple):
    antennas: int
    doppler: float = 0
    phase_noise: float = 0
    # 0 for the whole packet.
    hold: int = 0
    size: int = 48

    def setting(self, snr_db: float) -> Setting:
        moving = {name: n for name in ("doppler", "phase_noise") if (n := getattr(self, name))}
        fading = "steady" if self.antennas <= 8 else "rayleigh"
        fields = self.antennas, snr_db, fading, self.size, None, moving
        return BlockFading(*fields, self.hold) if self.hold else Setting(*fields)


@dataclasses.dataclass(frozen=True)
class Restarting:
    """A differential modem that sends a new reference each time the channel is new."""

    modem: Any
    hold: int

    def __str__(self) -> str:
        return str(self.modem)

    @property
    def bits(self) -> int:
        return self.modem.bits

    def symbol_count(self, labels: int) -> int:
        return labels + -(-labels // (self.hold - 1))

    def modulate(self, labels: np.ndarray) -> np.ndarray:
        runs = geometry.in_blocks(labels, self.hold - 1).reshape(-1, self.hold - 1)
        # One more label before each, so that the reference is on any ring, as in an endless stream.
        leads = np.random.default_rng(int(labels.sum())).integers(
            1 << self.bits, size=(len(runs), 1)
        )
        symbols = self.modem.modulate(np.hstack([leads, runs]))[:, 1:].reshape(len(labels), -1)
        return symbols[:, : self.symbol_count(labels.shape[1])]

    def scores(self, y: np.ndarray, setting: Setting) -> np.ndarray:
        count, antennas = y.shape[1:]
        runs = np.pad(y, ((0, 0), (0, -count % self.hold), (0, 0))).reshape(-1, self.hold, antennas)
        scores = self.modem.scores(runs, setting).reshape(len(y), -1, 1 << self.bits)
        return scores[:, : count - -(-count // self.hold)]


class MultilevelTrial(PacketTrial):
    """A modem with a set partition of its own."""

    def __init__(self, scheme: Any, setting: Setting, fec: str) -> None:
        partition = modem_partition(getattr(scheme, "modem", scheme), setting.antennas)
        super().__init__(scheme, setting, fec, partition=partition)


class TrackedTrial(PacketTrial):
    """The strongest pilot-aided QAM that we can make: the signal and the code of `reference-qam`.

    So it has our shaping, pilot power and multilevel code, and one more pilot at its end. Its
    receiver is that of `PilotQam`: a Wiener smoother over the whole packet, with soft decisions.
    """

    @property
    def channel_uses(self) -> int:
        return super().channel_uses + 1

    def _received(self, rng: np.random.Generator, sent: np.ndarray) -> Iterator[Evidence]:
        c, setting, count = self.scheme, self.setting, self.channel_uses
        rule, noise_var = c.rule, max(10 ** (-setting.snr_db / 10), 1e-5)
        x = np.array([sent_blocks(each, c, count - 1).ravel()[: count - 1] for each in sent])
        x = np.column_stack([x, np.abs(x[:, 0])]) * c.block_len**0.5
        y, basis = heard_in(setting, rng, x), basis_for(setting.motion, count, noise_var)
        is_data = np.append(np.arange(count - 1) % c.block_len > 0, False)
        points = np.tile(rule.positions, sent.shape[1])[:, None, : 2 * is_data.sum()]
        points = (points * rule.scale * c.block_len**0.5).astype(np.float32)
        means, variances = (x * ~is_data).astype(np.complex64), np.zeros(x.shape, np.float32)
        powers = np.float32(1)
        for _ in range(5):
            matched, norms, errors = (
                n[:, is_data] for n in smoothed(y, means, noise_var + variances, basis)
            )
            along = np.ascontiguousarray(matched / norms).view(np.float32)
            scores = -((along - points) ** 2) * (norms / (noise_var + errors * powers)).repeat(
                2, axis=1
            )
            shares = np.exp(np.maximum(scores - scores.max(axis=0), -40))
            shares /= shares.sum(axis=0)
            means[:, is_data] = mean = (shares * points).sum(axis=0, dtype="f").view(np.complex64)
            powers = (shares * points**2).sum(axis=0).reshape(len(y), -1, 2).sum(axis=2)
            variances[:, is_data] = np.maximum(powers - np.abs(mean) ** 2, 0)
        for each in scores.transpose(1, 2, 0):
            tree, best = tree_of(np.pad(each, ((0, -len(each) % len(rule.widths)), (0, 0))))
            best = best.reshape(sent.shape[1], -1)
            yield Fields(
                c, kernels.select(), rule, Posteriors(shares, tree, best), rule.labels_of(best)
            )


class Result(NamedTuple):
    name: str
    # Information bits per symbol of the payload, with pilots and reference symbols counted.
    rate: float
    snr_db: float | None

    def at_rate(self, rate: float) -> float:
        """The SNR, moved along Shannon's curve to a rate near its own."""
        if self.snr_db is None:
            return math.inf
        return self.snr_db + 10 * math.log10((2**rate - 1) / (2**self.rate - 1))


def needed(
    scheme: Any,
    fec: str,
    case: Case,
    kind: Any = PacketTrial,
    packets: int = 1600,
    near: float | None = None,
) -> Result:
    """`scheme` may be a preset's name. With under 400 packets it is rough, and for 10% loss."""
    name = f"{scheme}, {fec}" + ", multilevel" * (kind is MultilevelTrial)
    scheme = mlnc.Constellation.load(scheme) if isinstance(scheme, str) else scheme
    key = repr((scheme, fec, tuple(case), kind.__name__, packets))
    ideal = (PacketTrial if kind is LinkTrial else kind)(scheme, case.setting(0), fec)
    rate, path = (
        8 * ideal.size / ideal.channel_uses,
        KEPT / hashlib.sha256(key.encode()).hexdigest(),
    )
    if not path.exists():
        if near is None:
            near = 10 * math.log10((2**rate - 1) / case.antennas) + (7 if fec == "none" else 5)

        def trial_at(snr_db: float) -> Any:
            return kind(
                scheme, case.setting(snr_db), mlnc.Link(fec, 2) if kind is LinkTrial else fec
            )

        # A new receiver costs as much as ten packets.
        batch, loss = 24 if kind is LinkTrial else 10, 0.1 if packets < 400 else 0.01
        found = threshold_db(trial_at, near, packets, batch, loss=loss)
        KEPT.mkdir(parents=True, exist_ok=True)
        write_text(path, json.dumps([key, found]))
    return Result(name, rate, json.loads(path.read_text())[1])


def best_of(
    choices: Sequence[tuple[Any, str, Any]], case: Case, rate: float, packets: int = 1000
) -> Result:
    """Of (scheme, code, kind of trial) near one rate. Rough figures choose; a full one counts."""
    found, rough = (
        Result("none", rate, None),
        [needed(s, fec, case, kind, 100) for s, fec, kind in choices],
    )
    order = sorted(range(len(choices)), key=lambda n: rough[n].at_rate(rate))
    for place in order[:3]:
        # One that wins at 10% loss may floor before 1%.
        if rough[place].at_rate(rate) + 1 < found.at_rate(rate):
            scheme, fec, kind = choices[place]
            full = needed(scheme, fec, case, kind, packets, rough[place].snr_db + 0.5)
            found = min(found, full, key=lambda each: each.at_rate(rate))
    return found


@functools.cache
def long_block(
    block_len: int, rate: float, case: Case, **options: Any
) -> tuple[mlnc.Constellation, str]:
    """A constellation with no table for this rate, and the code that was measured best near it."""
    in_data = rate * block_len / (block_len - 1)
    code = "1/2" if in_data < 2.45 else "2/3" if in_data < 5.2 else "3/4" if in_data < 7 else "5/6"
    allowed = bits_for(block_len, options.get("level_bits", 0))
    bits = min(max(round(rate * block_len / Fraction(code)), allowed[0]), allowed[-1])
    snr_db = 10 * math.log10(1.4 * (2**in_data - 1) / case.antennas)
    options = {"method": "reference-qam", "antennas": case.antennas} | options
    return mlnc.design_constellation(
        block_len, bits, snr_db, fading=case.setting(0).fading, **options
    ), f"polar-{code}"
