"""`mlnc loopback --plan`: the simulated channel between the two ends of a measurement."""

import statistics
from typing import Any

from .. import checks
from ..experiment.plan import MeasurementPlan
from ..experiment.sender import Sender
from ..radio.sources import Source
from ..simulation.channel import ArrayChannel
from . import impairing, loopback_air
from .common import aligned, given, say

# Where the middle step lies unless --snr-db says: the presets' curves fall there.
_EMULATED_SNR_DB, _REAL_SNR_DB = 0, 10
_REAL_ANTENNAS = 4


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
    advice = "--snr-db is the SNR at full power, and the markers need 6 dB."
    devices = impairments.get("devices")
    return loopback_air.simulated(
        sender.frames(), channel, sender.sps, devices, advice, fades=False
    )
