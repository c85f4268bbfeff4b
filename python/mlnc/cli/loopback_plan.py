"""`mlnc loopback --plan`: the simulated channel between the two ends of a measurement."""

import statistics
from typing import Any

import numpy as np

from .. import checks
from ..experiment.plan import MeasurementPlan
from ..experiment.sender import Sender
from ..interruption import Guard
from ..radio.sources import Pieces, Source
from ..simulation.channel import ArrayChannel
from . import impairing
from .common import aligned, given, say

# Where the middle step lies unless --snr-db says: the presets' curves fall there.
_EMULATED_SNR_DB, _REAL_SNR_DB = 0, 10
_REAL_ANTENNAS = 4


class _Simulated(Source):
    def __init__(self, sender: Sender, channel: ArrayChannel) -> None:
        super().__init__(channel.antennas, sender.sps, None, None)
        self._sender, self._channel = sender, channel

    def _pieces(self, guard: Guard) -> Pieces:
        for frame in guard.until_interrupted(self._sender.frames()):
            yield self._channel.process(frame), 0
        # The channel's delay still holds the last symbols.
        yield self._channel.process(np.zeros(1 << 14, np.complex64)), 0

    def why_no_frame(self) -> str:
        return "No frame was found. --snr-db is the SNR at full power, and the markers need 6 dB."


def simulated(plan: MeasurementPlan, options: dict[str, Any]) -> Source:
    antennas, middle = (
        (1, _EMULATED_SNR_DB) if plan.virtual_antennas else (_REAL_ANTENNAS, _REAL_SNR_DB)
    )
    antennas = (
        antennas if options["antennas"] is None else checks.antennas(options["antennas"], 256)
    )
    snr_db = options["snr_db"] if given("--snr-db") else middle + statistics.mean(plan.backoff_db)
    sender, impairments = Sender(plan, options["sps"]), impairing.BENCH_FAULTS | options["impair"]
    channel = ArrayChannel(
        antennas,
        snr_db,
        fading=options["fading"] or "steady",
        seed=options["seed"],
        channels=options["channels"],
        sps=options["sps"],
        signal_power=sender.power,
        **impairments,
    )
    air = f"simulated, {antennas} receiving, {snr_db:g} dB at full power"
    say(aligned({"Channel": air, "Impairments": impairing.described(impairments)}))
    return _Simulated(sender, channel)
