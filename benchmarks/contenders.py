"""The SNR that each scheme needs to lose 1% of its packets, with its best parameters.

Results are kept in build/contenders.json, so that a run can resume. Delete it to measure again.
"""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from gnuradio import mlnc
from gnuradio.mlnc.files import write_text
from gnuradio.mlnc.simulation.differential import Dapsk, Dpsk
from gnuradio.mlnc.simulation.link_trial import LinkTrial
from gnuradio.mlnc.simulation.packet_trial import PacketTrial
from gnuradio.mlnc.simulation.pilot_aided import PilotQam
from gnuradio.mlnc.simulation.setting import Setting
from thresholds import threshold_db

KEPT = Path(__file__).parents[1] / "build/contenders.json"


class Case(NamedTuple):
    antennas: int
    doppler: float = 0
    size: int = 48

    def setting(self, snr_db: float) -> Setting:
        fading = "steady" if self.antennas <= 8 else "rayleigh"
        moving = {"doppler": self.doppler} if self.doppler else {}
        return Setting(self.antennas, snr_db, fading, self.size, None, moving)


class Result(NamedTuple):
    name: str
    # Information bits per symbol of the payload, with pilots and reference symbols counted.
    rate: float
    snr_db: float | None

    def at_rate(self, rate: float) -> float:
        """The SNR, moved along Shannon's curve to another rate: what its pilots cost."""
        if self.snr_db is None:
            return math.inf
        return self.snr_db + 10 * math.log10((2**rate - 1) / (2**self.rate - 1))


def needed(scheme: Any, fec: str, case: Case, link: bool = False, rough: bool = False) -> Result:
    """`scheme` may be a preset's name. A rough figure is for 10% loss, and costs a tenth."""
    name, key = f"{scheme}, {fec}", repr((scheme, fec, tuple(case), link, rough))
    scheme = mlnc.Constellation.load(scheme) if isinstance(scheme, str) else scheme
    ideal = PacketTrial(scheme, case.setting(0), fec)
    rate = 8 * ideal.size / ideal.channel_uses
    if key not in _kept():
        start = 10 * math.log10((2**rate - 1) / case.antennas) + (7 if fec == "none" else 3)
        if link and fec != "none":
            # Packets that fail are slow, so start near where the ladders lie.
            many = case.antennas > 8
            start = max(start - 1.5 + 1.4 * rate + 1.2 * many, -11 if many else -4)

        def trial_at(snr_db: float) -> Any:
            if link:
                return LinkTrial(scheme, case.setting(snr_db), mlnc.Link(fec, sps=2))
            return PacketTrial(scheme, case.setting(snr_db), fec)

        effort = (
            {"packets": 168 if link else 160, "loss": 0.1}
            if rough
            else {"packets": (1200 if case.antennas == 4 else 720) if link else 1600}
        )
        # A new receiver costs as much as ten packets.
        found = threshold_db(trial_at, start, batch=24 if link else 8, **effort)
        KEPT.parent.mkdir(exist_ok=True)
        write_text(KEPT, json.dumps(_kept() | {key: found}, indent=0))
    return Result(name, rate, _kept()[key])


def _kept() -> dict[str, float | None]:
    return json.loads(KEPT.read_text()) if KEPT.exists() else {}


def best_of(choices: Sequence[tuple[Any, str]], case: Case, link: bool = False) -> Result:
    """Of (scheme, code) pairs near one rate. Rough figures choose, and a full one is returned."""
    if len(choices) > 1:
        choices = sorted(choices, key=lambda pair: needed(*pair, case, link, True).at_rate(2))
    # One that wins at 10% loss may never reach 1%.
    for pair in choices[:3]:
        if (found := needed(*pair, case, link)).snr_db is not None:
            break
    return found


def dpsk(bits: int, fec: str, case: Case) -> Result:
    return needed(Dpsk(bits), fec, case)


def df_dpsk(bits: int, fec: str, case: Case) -> Result:
    return best_of([(Dpsk(bits, memory), fec) for memory in (4, 16, 96)], case)


def dapsk(bits: int, fec: str, case: Case) -> Result:
    rings = [(1, 1.5), (1, 1.8), (1, 2.1), (1, 2.5)] * (bits < 6) + [
        (2, 1.25),
        (2, 1.35),
        (2, 1.5),
    ] * (bits > 4)
    return best_of([(Dapsk(bits, *each), fec) for each in rings], case)


def pilot_qam(bits: int, fec: str, case: Case) -> Result:
    # Pilots must come at twice the Doppler shift, and gain little beyond 12 times. More than one
    # in four cost over 1.4 dB, which they did not win back where that was tried.
    widest = min(0.42 / case.doppler, 64) if case.doppler else 128
    spacings = sorted({max(4, round(widest / 1.7**step)) for step in range(4)})
    return best_of([(PilotQam(bits, spacing, 5), fec) for spacing in spacings], case)
