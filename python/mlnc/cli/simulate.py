"""`mlnc simulate`."""

import functools
from pathlib import Path
from typing import Any

import click

from .. import checks
from ..constellation.directions import FAMILIES
from ..constellation.partition import FORMS
from ..constellation.value import Constellation
from ..design.methods import METHODS, design_constellation
from ..files import check_outputs
from ..link.codes import CODES
from ..simulation import plots, results
from ..simulation.campaign import Scheme, simulate
from ..simulation.channel_files import measured_vectors
from ..simulation.differential import Dapsk, Dpsk
from ..simulation.link_trial import Link
from ..simulation.pilot_aided import PilotQam
from ..simulation.schemes import TOLD_COVARIANCE, Rival
from ..simulation.trials import CoherentQam
from . import impairing, numbers
from .common import CONSTELLATION_HELP, FADING, FILE, print_table, say, warn_unused, worker_options

_RIVALS = {"dpsk": Dpsk, "dapsk": Dapsk, "qam": PilotQam}
_INFORMATION = {"mutual_information": "bits a block", "bitwise_information": "bit-wise"}
_RIVAL_FORMS = "dpsk:BITS[:MEMORY], dapsk:BITS[:RING_BITS:RATIO], qam:BITS[:SPACING:PASSES]"


def _rivals(_context: Any, _option: Any, texts: tuple[str, ...]) -> list[Rival]:
    found = []
    for text in texts:
        name, *parts = text.lower().split(":")
        try:
            found.append(_RIVALS[name](*(float(numbers.parse(part)) for part in parts)))
        except (KeyError, TypeError):
            raise click.BadParameter(f"{text!r} is none of {_RIVAL_FORMS}") from None
        except ValueError as error:
            raise click.BadParameter(f"{text}: {error}") from None
    return found


@click.command("simulate")
@click.option(
    "--constellation", "stored", multiple=True, help=f"{CONSTELLATION_HELP} May be repeated."
)
@click.option(
    "--method",
    "methods",
    multiple=True,
    type=click.Choice(METHODS),
    help="Design for each SNR. May be repeated.  [default: kl]",
)
@click.option("--block-len", default=2, help="K of the designs.")
@click.option("--bits", default=6, help="Bits per block of the designs.")
@click.option("--directions", type=click.Choice(FAMILIES), default="packing")
@click.option("--design-snr-db", type=float, help="Design once, for this SNR.")
@click.option(
    "--coherent",
    multiple=True,
    type=click.Choice(["perfect", "estimated"]),
    help="Add coherent QAM at the same rate. May be repeated.",
)
@click.option(
    "--rival",
    "rivals",
    multiple=True,
    callback=_rivals,
    metavar="KIND:BITS",
    help=f"Add one of {_RIVAL_FORMS}. May be repeated.",
)
@click.option("--pilots", default=8, help="Pilots per packet for --coherent estimated.")
@click.option(
    "--antennas",
    multiple=True,
    callback=numbers.number_list,
    metavar="4,64",
    help="[default: 256, or all that --channels has]",
)
@click.option(
    "--snr-db",
    multiple=True,
    callback=numbers.number_list,
    default=["-4:2:1"],
    metavar="0,3|-4:8:2",
    help="Numbers, or ranges FIRST:LAST:STEP.",
)
@click.option("--fading", type=FADING, help="[default: the constellation's, or rayleigh]")
@click.option(
    "--channels", type=FILE, help="Draw from channel vectors (snapshots, antennas) in a file."
)
@impairing.normalise_option
@impairing.fading_options
@click.option(
    "--detector", type=click.Choice([TOLD_COVARIANCE]), help="Tell it the antennas' covariance."
)
@click.option(
    "--information", is_flag=True, help="Add the mutual information, and the bit-wise rate."
)
@impairing.option
@click.option("--link", is_flag=True, help="Go through the real transmitter and receiver.")
@click.option("--fec", type=click.Choice(list(CODES)), default="none", help="The channel code.")
@click.option(
    "--coding",
    type=click.Choice(["auto", *FORMS]),
    default="auto",
    help="The polar codes' form. auto is multilevel, and for a rival the better one.",
)
@click.option(
    "--combining",
    type=click.Choice(checks.COMBININGS),
    default="auto",
    help="The link's antenna combining.",
)
@click.option("--slots", is_flag=True, help="The link sends slots, with no preamble each.")
@click.option("--sps", default=4, help="The link's samples per symbol.")
@click.option("--packet-size", default=32, help="Bytes in a packet.")
@click.option("--min-errors", default=100, help="End a point at this many errors.")
@click.option(
    "--max-symbols",
    type=float,
    help="Or after this many blocks; a rival's are single symbols.  [default: 1e7; 1e6 with "
    "--link, --fec or --rival; a tenth with long blocks alone]",
)
@click.option("--checkpoint", type=FILE, help="Keep the counts here.  [default: in the cache]")
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the table.")
@click.option(
    "--output", "outputs", multiple=True, type=FILE, help="Save .csv or .json. May be repeated."
)
@click.option("--plot", type=FILE, help="Save a picture: .png, .pdf or .svg.")
@click.option("--ebn0", is_flag=True, help="Plot against Eb/N0.")
@worker_options
def command(
    as_json: bool, outputs: tuple[Path, ...], plot: Path | None, ebn0: bool, **options: Any
) -> None:
    """Measure block, bit and packet error rates. Run it again to resume after an interruption."""
    check_outputs(
        [*outputs, plot, options["checkpoint"]],
        [*map(Path, options["stored"]), options["channels"]],
    )
    for path in outputs:
        results.check_name(path)
    if plot:
        plots.format_of(plot)
    whole_packets = options["fec"] != "none" or bool(options["rivals"])
    schemes, link = _schemes(options), _link(options)
    if not options["antennas"]:
        options["antennas"] = (
            measured_vectors(options["channels"]).shape[1] if options["channels"] else 256
        )
    if options["max_symbols"] is None:
        is_long = all(getattr(each, "rule", None) for each in schemes.values())
        options["max_symbols"] = (1e6 if link or whole_packets else 1e7) / (10 if is_long else 1)
    impairments = impairing.gathered(options)
    try:
        rows = simulate(schemes, link=link, **options, **impairments)
    except KeyboardInterrupt:
        say("Run the same command again to resume.")
        raise
    if as_json:
        click.echo(results.as_json(rows), nl=False)
    else:
        _print(rows)
    for path in outputs:
        results.save(rows, path)
        say(f"Saved {path}")
    if plot:
        plots.save(
            plots.rates_figure(
                rows, "bler" if link or whole_packets else "ser", "ebn0_db" if ebn0 else None
            ),
            plot,
        )
        say(f"Saved {plot}")


def _schemes(options: dict[str, Any]) -> dict[str, Scheme]:
    """Takes the options that describe the schemes out of `options`."""
    loaded = {name: Constellation.load(name) for name in options.pop("stored")}
    schemes: dict[str, Scheme] = dict(loaded)
    block_len, bits, fixed = (options.pop(name) for name in ("block_len", "bits", "design_snr_db"))
    coherent, pilots = options.pop("coherent"), options.pop("pilots")
    rivals = {str(rival): rival for rival in options.pop("rivals")}
    shape = {"directions": options.pop("directions"), "fading": options["fading"] or "rayleigh"}

    @functools.cache
    def design(method: str, snr_db: float, antennas: int) -> Constellation:
        snr_db = min(max(snr_db, checks.MIN_SNR_DB), checks.MAX_SNR_DB) if fixed is None else fixed
        told = options["correlation"] if method == "joint" and options["detector"] else None
        return design_constellation(
            block_len, bits, snr_db, method, antennas=antennas, correlation=told, **shape
        )

    for method in options.pop("methods") or ["kl"] * (not loaded and not coherent and not rivals):
        schemes[method] = functools.partial(design, method)
    if loaded and len(schemes) == len(loaded):
        warn_unused("without --method", "--block-len", "--bits", "--directions", "--design-snr-db")
    for first in list(loaded.values())[:1]:
        block_len, bits = first.block_len, first.bits
    for kind in coherent:
        if block_len < 1 or bits % block_len:
            raise ValueError(
                f"coherent QAM needs whole bits per symbol, not {bits}/{block_len}; "
                "for pilot-aided QAM of any size, give --rival qam:BITS"
            )
        schemes[f"coherent, {kind}"] = CoherentQam(
            bits // block_len, pilots * (kind == "estimated")
        )
    return schemes | rivals


def _link(options: dict[str, Any]) -> Link | None:
    wanted, sps, combining, slots = map(options.pop, ("link", "sps", "combining", "slots"))
    if not wanted:
        warn_unused("without --link", "--sps", "--combining", "--slots")
    return Link(options["fec"], sps, combining=combining, slots=slots) if wanted else None


def _print(rows: list[results.Row]) -> None:
    def shown(row: results.Row, rate: str, with_interval: bool) -> str:
        value, low, high = (row[rate + end] for end in ("", "_low", "_high"))
        if not value:
            return "-" if value is None else f"< {high:.1e}"
        return f"{value:.2e}" + f" ({low:.1e} to {high:.1e})" * with_interval

    by_packets = any("fec" in row for row in rows)
    for (scheme, antennas), curve in results.curves(rows).items():
        channel, rate = results.channel_of(curve[0]), curve[0].get("bits_per_symbol", 0)
        theory = [name for name in ("union_bound", "exact_ser") if name in curve[0]][-1:]
        forms = sorted({row["coding"] for row in curve if "coding" in row})
        code = curve[0].get("fec", "none")
        bits = [name for name in _INFORMATION if name in curve[0]]
        counted = ["blocks", "block_errors"] if by_packets else ["symbols", "errors"]
        print_table(
            f"{scheme}: M={antennas}, {channel} channel"
            + f", {rate:.2f} bits per symbol" * bool(rate)
            + f", {code}" * (code != "none")
            + f", {' or '.join(forms)}" * bool(forms),
            [
                "SNR, dB",
                *(["packets", "lost"] if by_packets else ["blocks", "wrong"]),
                *("raw " * (code != "none") + "block errors", "bit errors", "packet loss"),
                *(name.replace("_", " ") for name in theory),
                *(_INFORMATION[name] for name in bits),
            ],
            (
                [
                    f"{row['snr_db']:g}",
                    *(f"{row[name]:,}" for name in counted),
                    shown(row, "ser", not by_packets),
                    shown(row, "ber", False),
                    shown(row, "bler", by_packets),
                    *(f"{row[name]:.2e}" for name in theory),
                    *(f"{row[name]:.2f}" for name in bits),
                ]
                for row in curve
            ),
        )
    say(f"Intervals and upper bounds (<) are at 95%. Bytes in a packet: {rows[0]['packet_size']}.")
