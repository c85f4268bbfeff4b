"""`mlnc plan`."""

import shlex
from pathlib import Path
from typing import Any

import click

from ..constellation import presets
from ..constellation.value import Constellation
from ..design.methods import design_constellation
from ..experiment.plan import MeasurementPlan
from ..experiment.sender import Sender
from ..files import check_outputs, data_output
from ..radio.settings import DEFAULT_RATE, DEFAULT_SPS
from ..wording import counted, duration, shown
from . import numbers
from .common import CONSTELLATION_HELP, FILE, aligned, given, say, warn_unused

# With 26 dB at full power, these steps run from 1 to −4 dB, where the rates can be counted.
_PAPER = {"backoff_db": [25, 26, 27, 28, 29, 30], "virtual_antennas": 256}
_PLAN_FLAGS = (
    "--constellation",
    "--paper",
    "--backoff-db",
    "--virtual-antennas",
    "--blocks",
    "--seed",
)


@click.command("plan")
@click.argument("path", metavar="[PLAN]", type=FILE, required=False)
@click.option(
    "--constellation",
    "stored",
    multiple=True,
    help=f"{CONSTELLATION_HELP} May be repeated, or name a ladder.",
)
@click.option(
    "--paper",
    is_flag=True,
    help="The paper's comparison at K=2, 6 bits and M=256: one level, its design, and joint.",
)
@click.option(
    "--backoff-db",
    multiple=True,
    callback=numbers.number_list,
    metavar="20,25|22:30:2",
    help="Each step's payload power below the preamble's: numbers, or ranges FIRST:LAST:STEP.",
)
@click.option(
    "--virtual-antennas",
    type=int,
    help="Emulate this many Rayleigh antennas.  [default: measure the real ones]",
)
@click.option("--blocks", default=10_000, help="Blocks for each constellation and step.")
@click.option("--seed", default=0)
@click.option("--output", type=FILE, help="Save the plan, for both ends.")
@click.option("--rate", type=numbers.RATE, default=DEFAULT_RATE, help="For the airtime.")
@click.option("--sps", default=float(DEFAULT_SPS), help="For the airtime.")
def command(
    path: Path | None, output: Path | None, rate: float, sps: float, **options: Any
) -> None:
    """Make a plan for measuring error rate against SNR over the air, or describe one.

    `mlnc tx --plan` sends it, `mlnc rx --plan` measures it, and `mlnc loopback --plan` does both.
    """
    check_outputs([output], [path, *map(Path, options["stored"])])
    if path:
        warn_unused("with a plan's file", *_PLAN_FLAGS)
    plan = MeasurementPlan.load(path) if path else _made(options)
    if not rate > 0:
        raise ValueError(f"--rate must be above 0, not {rate:g}")
    click.echo(aligned(_described(plan, Sender(plan, sps), rate)), err=str(output) == "-")
    if output:
        with data_output(output) as stream:
            stream.write(plan.as_text().encode())
        name = shlex.quote(str(output))
        say(f"Saved {output}. Try it with no radio: mlnc loopback --plan {name} --plot curve.png")
    elif not path:
        say("Nothing was saved; --output keeps the plan.")


def _made(options: dict[str, Any]) -> MeasurementPlan:
    constellations = _paper_constellations() if options["paper"] else {}
    for name in options["stored"]:
        members = presets.load_all(name)
        for each in members:
            constellations[name if len(members) == 1 else presets.named_by(each.fingerprint)[0]] = (
                each
            )
    if options["paper"]:
        options |= {k: v for k, v in _PAPER.items() if not given(f"--{k.replace('_', '-')}")}
    if not constellations or not options["backoff_db"]:
        raise ValueError("give --constellation and --backoff-db, or --paper")
    settings = (options[name] for name in ("blocks", "virtual_antennas", "seed"))
    return MeasurementPlan(constellations, tuple(options["backoff_db"]), *settings)


def _paper_constellations() -> dict[str, Constellation]:
    return {
        "one level": design_constellation(2, 6, 0, "one-level"),
        "the paper's design": design_constellation(2, 6, 0, "kl"),
        "joint design": design_constellation(2, 6, 0, "joint", antennas=256),
    }


def _described(plan: MeasurementPlan, sender: Sender, rate: float) -> dict[str, str]:
    samples, array = sender.samples_in_pass(), plan.virtual_antennas
    sizes = (shown(samples * size, "B", 3) for size in (8, 4))
    lines = {
        "Plan": plan.fingerprint,
        "Constellations": "; ".join(
            f"{name} ({each})" for name, each in plan.constellations.items()
        ),
        "Back-off": f"{', '.join(f'{each:g}' for each in plan.backoff_db)} dB",
        "Antennas": f"{array} emulated, with Rayleigh fading" if array else "the receiver's own",
        "Blocks": f"{plan.blocks:,} in each of {counted(len(plan.steps), 'step')}, "
        f"in {counted(plan.frames, 'frame')}",
        "Airtime": f"{duration(samples / rate)} at {shown(rate, 'S/s')} and "
        f"{sender.sps:g} samples per symbol",
        "Recording": "{} for each channel as cf32, or {} as ci16".format(*sizes),
    }
    if sender.headroom_db > 0.05:
        lines["Headroom"] = (
            f"full power is {sender.headroom_db:.1f} dB below a packet's, not to clip"
        )
    return lines
