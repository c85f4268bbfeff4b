"""The answers of `mlnc design` that come from simulation."""

import math
import sys
from typing import Any

import click
from click.core import ParameterSource

from ..constellation.value import Constellation
from ..link.transmitter import Transmitter
from ..simulation import advice
from ..wording import airtime
from .common import aligned, print_table, say


def given(*flags: str) -> bool:
    """Whether the user typed any of these."""
    context = click.get_current_context()
    return any(
        context.get_parameter_source(option.name or "") == ParameterSource.COMMANDLINE
        for option in context.command.params
        if option.opts[0] in flags
    )


def sized(rate: float, request: dict[str, Any], asked: dict[str, Any]) -> dict[str, Any]:
    """The changes to a design's `request` that give this many bits per symbol with the best K."""
    motion = {name: asked.get(name, 0.0) for name in ("doppler", "phase_noise")}
    needs = advice.snr_by_block_len(rate, request["antennas"], fading=request["fading"], **motion)
    best = min(needs, key=needs.__getitem__)
    print_table(
        "To lose 1% of 32 uncoded bytes",
        ["K", "bits", "SNR, dB", ""],
        (
            [
                block_len,
                round(rate * block_len),
                f"{snr_db:.1f}" if snr_db < math.inf else "never",
                "chosen" * (block_len == best and snr_db < math.inf),
            ]
            for block_len, snr_db in needs.items()
        ),
    )
    if needs[best] == math.inf:
        say("No K reaches that uncoded. Lower --bits-per-symbol, or leave it out to get a code.")
        sys.exit(1)
    changes = {
        "block_len": best,
        "bits": round(rate * best),
        "method": request["method"] or "joint",
    }
    return changes | ({} if given("--snr-db") else {"snr_db": round(needs[best], 1)})


def recommended(
    choices: list[Constellation], request: dict[str, Any], asked: dict[str, Any]
) -> Constellation:
    """Prints the fastest of these, and its code."""
    antennas, snr_db, fading = request["antennas"], request["snr_db"], request["fading"]
    size, loss = asked.get("packet_size", 48), asked.get("loss", 0.01)
    found = advice.recommend(
        antennas, snr_db, fading=fading, constellations=choices, seed=request["seed"], **asked
    )
    channel = f"M={antennas} at {snr_db:g} dB, {fading} fading"
    channel += f", Doppler {asked.get('doppler', 0):g}, phase noise {asked.get('phase_noise', 0):g}"
    if found is None:
        say(
            f"Nothing loses as few as {loss:g} of {size}-byte packets with {channel}. Try more "
            "SNR or antennas, shorter packets, or a higher symbol rate against Doppler."
        )
        sys.exit(1)
    c, lost = found.constellation, round(found.loss * found.packets)
    name = c.design.get("preset", "FILE")
    link, proof = (
        Transmitter(c, fec=found.fec),
        f"{lost} of {found.packets} simulated packets; under {found.loss_high:.2g} at 95%",
    )
    if not found.packets:
        proof = f"at most {found.loss:.2g}, by the union bound on exact pairwise errors, at an SNR "
        proof += f"{advice.BOUND_MARGIN_DB:g} dB lower for synchronisation"
    lines = {
        "channel": channel,
        "constellation": f"{name} ({c})" if "preset" in c.design else str(c),
        "code": found.fec,
        "rate": f"{found.bits_per_symbol:.2f} bits per symbol, in the payload",
        "as frames": airtime(size, link.airtime(size)),
        "in slots": airtime(size, link.airtime(size, slots=True)),
        "loss": proof,
        "to send": f"mlnc tx --constellation {name} --fec {found.fec} --packet-size {size} ...",
    }
    click.echo(aligned(lines))
    return c
