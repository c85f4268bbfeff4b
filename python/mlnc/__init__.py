"""Multi-level non-coherent signalling: one transmit antenna, many receive antennas."""

import importlib
from typing import Any

__version__ = "1.1.1"

# Names load on first use, so that design and detection work where GNU Radio is absent.
_HOMES = {
    "Constellation": "constellation.value",
    "Detector": "detection.detector",
    "design_constellation": "design.methods",
    "fastest_constellation": "design.fastest",
    "preset_ladder": "constellation.presets",
    "kl_distance": "design.levels",
    "simulate": "simulation.campaign",
    "CoherentQam": "simulation.trials",
    "PilotQam": "simulation.pilot_aided",
    "Dpsk": "simulation.differential",
    "Dapsk": "simulation.differential",
    "recommend": "simulation.advice",
    "snr_by_block_len": "simulation.advice",
    "Link": "simulation.trials",
    "pairwise_error": "simulation.theory",
    "union_bound": "simulation.theory",
    "energy_error_rate": "simulation.theory",
    "Receiver": "transport.receiver",
    "Transmitter": "link.transmitter",
    "viterbi": "blocks.viterbi",
    "packet_rx": "blocks.packet_rx",
    "packet_tx": "blocks.packet_tx",
    "plan_rx": "blocks.plan_rx",
    "plan_tx": "blocks.plan_tx",
    "rate_control": "blocks.rate_control",
    "Recording": "recordings.reader",
    "recorder": "blocks.recorder",
    "replay": "blocks.replay",
    "channel": "blocks.channel",
    "demodulator": "blocks.demodulator",
    "error_rate": "blocks.error_rate",
    "modulator": "blocks.modulator",
    "or_exit": "blocks.companion",
    "chat": "blocks.chat",
    "live_view": "blocks.live_view",
}

__all__ = [name for name, home in _HOMES.items() if not home.startswith("blocks.")]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted([*_HOMES, "__version__"])
