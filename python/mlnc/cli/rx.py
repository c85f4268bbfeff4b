"""`mlnc rx`."""

import contextlib
import json
import math
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from .. import checks
from ..constellation import presets
from ..files import check_outputs, data_output
from ..link.frames import Frame
from ..link.receiver import Receiver
from ..recordings.reader import Recording
from ..recordings.settings import Settings
from ..recordings.writer import Plan, writing
from . import radios
from .common import CONSTELLATION_HELP, FADING, FILE, aligned, interruption, say
from .status import reporting
from .tally import Tally, summary

_DEFAULT_SPS = 4.0


@click.command("rx")
@click.argument("paths", metavar="[RECORDING]...", nargs=-1, type=FILE)
@click.option(
    "--constellation",
    "stored",
    multiple=True,
    help=f"{CONSTELLATION_HELP} May be repeated, or name a ladder: bench, array.  "
    "[default: the recording's]",
)
@click.option(
    "--sps", type=float, help="Samples a symbol, 1.6 to 256.  [default: the recording's, or 4]"
)
@click.option("--symbol-rate", type=float, help="Symbols a second, in place of --sps.")
@click.option("--output", type=FILE, help='Write the good payloads; "-" is standard output.')
@click.option("--stats", "stats_path", type=FILE, help="Write the final statistics as JSON.")
@click.option("--log", type=FILE, help="Append the statistics each second, as JSON lines.")
@click.option("--test", is_flag=True, help="Count errors in the packets of `mlnc tx --test`.")
@click.option("--record", type=FILE, help="Also keep the samples, best as NAME.sigmf-meta.")
@click.option("--record-format", help="Sample format for --record, such as ci16.")
@click.option(
    "--format",
    "sample_format",
    help="Of raw files: cf32, ci16, ci8, cu8, ci16_be …  [default: by suffix, or cf32]",
)
@click.option(
    "--antennas", type=int, help="A radio's channels, or those interleaved in one raw file."
)
@click.option("--fading", type=FADING, default="steady", help="The detector's model.")
@click.option("--seconds", type=float, help="Stop a radio after this long.")
@radios.options
def command(paths: tuple[Path, ...], stats_path: Path | None, **options: Any) -> None:
    """Receive from a radio, or from a recording: one raw file an antenna, .npy or SigMF."""
    radio = radios.Radio.take_from(options)
    if radio.is_named == bool(paths):
        raise ValueError("give one source: a recording's files, --usrp ARGS or --soapy ARGS")
    job = _Job(paths, radio, **options)
    if str(stats_path) == str(job.output) == "-":
        raise ValueError("--output and --stats cannot both go to standard output")
    check_outputs([job.output, stats_path, job.log, *job.written], job.read)
    with data_output(job.output) as stream:
        tally = Tally(stream, job.settings.test)
        interrupted = job.receive(tally, stream.flush)
    stats = job.stats(tally)
    if stats_path:
        with data_output(stats_path) as stream:
            stream.write(json.dumps(stats, indent=2).encode() + b"\n")
    # No frame says that it is the last, so only the user can tell that the end is missing.
    fate = "written; compare with the bytes sent" if job.output else "dropped; --output keeps them"
    data = {"Payload bytes": f"{stats['bytes']:,} {fate}"} if stats["bytes"] else {}
    say("Interrupted.\n" * interrupted + aligned(summary(stats) | data))
    if advice := _advice(stats, job, tally.latest.fingerprint if tally.latest else ""):
        say(advice)
    cut_short = interrupted and job.recording is not None
    sys.exit(1 if advice or cut_short or stats["packets_lost"] else 0)


def _advice(stats: dict[str, Any], job: "_Job", fingerprint: str) -> str:
    if stats["packets_ok"] and stats["first_sequence"] and job.output and not job.settings.test:
        return (
            f"The first good packet is number {stats['first_sequence']}, so the start is missing."
        )
    if stats["packets_ok"] and stats.get("foreign_packets") == stats["packets_ok"]:
        return "None was a test packet; give --test at both ends, or at neither."
    if stats["packets_ok"]:
        return ""
    if stats["unknown_constellation"]:
        names = "".join(f", which may be {name}" for name in presets.named_by(fingerprint))
        return f"The frames use an unknown constellation{names}; give the sender's --constellation."
    if stats["headers_ok"]:
        return "No payload was good; try more gain, fewer bits, or --fec conv at the transmitter."
    causes = "the sample format (--format), and the number of channels (--antennas)"
    causes = causes if job.recording else "--freq, --rate, --gain and the antenna --port"
    return f"No frame was found at {job.settings.sps:g} samples a symbol; check --sps, {causes}."


def _viterbi(soft: np.ndarray) -> np.ndarray:
    """Loads GNU Radio only if a coded frame comes."""
    from ..blocks.viterbi import viterbi

    return viterbi(soft)


class _Job:
    """The checked options, and the two ways to run them."""

    def __init__(self, paths: tuple[Path, ...], radio: radios.Radio, **options: Any) -> None:
        self._radio, self._options = radio, options
        self.output, self.log = options["output"], options["log"]
        antennas = options["antennas"]
        self.recording: Recording | None = None
        if paths:
            self.recording = Recording(paths, options["sample_format"], antennas)
            antennas, self._rate = self.recording.antennas, radio.rate or self.recording.sample_rate
        else:
            antennas, self._rate = len(radio.channels(antennas)), radio.rate or radios.DEFAULT_RATE
        if options["seconds"] is not None:
            checks.number("--seconds", options["seconds"], 0, 1e9)
        self.settings = self._settings()
        self._receiver = Receiver(
            self.settings.constellations,
            antennas,
            self.settings.sps,
            fading=options["fading"],
            viterbi=_viterbi,
        )
        self._counters: Callable[[], dict[str, int]] = lambda: dict(self._receiver.counters)
        self._plan = options["record"] and Plan.checked(
            options["record"],
            antennas,
            options["record_format"],
            settings=self.settings,
            sample_rate=self._rate,
            frequency=radio.freq or (self.recording and self.recording.frequency),
        )
        self.written = self._plan.files if self._plan else []
        self.read = [
            *map(Path, options["stored"]),
            *(self.recording.files if self.recording else []),
        ]

    def stats(self, tally: Tally) -> dict[str, Any]:
        symbol_rate = self._rate and self._rate / self.settings.sps
        return tally.stats(self._counters(), symbol_rate)

    def receive(self, tally: Tally, flush: Callable[[], None]) -> bool:
        """Return whether the user interrupted it."""
        with reporting(lambda: self.stats(tally), self.log) as report:

            def tick() -> None:
                flush()
                report()

            if self.recording:
                return self._read(self.recording, tally, tick)
            return self._listen(tally, tick)

    def _settings(self) -> Settings:
        options = self._options
        kept = self.recording.settings if self.recording else None
        constellations = [each for name in options["stored"] for each in presets.load_all(name)]
        constellations = constellations or (kept.constellations if kept else [])
        if not constellations:
            raise ValueError("give --constellation: the transmitter's file, or its preset's name")
        sps = options["sps"]
        if options["symbol_rate"] is not None:
            if sps is not None or self._rate is None:
                raise ValueError("--symbol-rate replaces --sps, and needs a sample rate (--rate)")
            sps = self._rate / checks.number("--symbol-rate", options["symbol_rate"], 1e-6, 1e12)
        if sps is None:
            sps = kept.sps if kept else _DEFAULT_SPS
        return Settings(constellations, sps, options["test"] or bool(kept and kept.test))

    def _read(self, recording: Recording, tally: Tally, tick: Callable[[], None]) -> bool:
        with contextlib.ExitStack() as stack:
            guard = stack.enter_context(interruption())
            writer = stack.enter_context(writing(self._plan)) if self._plan else None

            def note(frames: list[Frame]) -> None:
                for frame in frames:
                    tally.add(frame)
                    if writer:
                        writer.annotate(frame.arrival_sample, frame.duration, **frame.notes())

            for samples, lost in guard.until_interrupted(recording.pieces()):
                note(self._receiver.overflow() if lost else [])
                note(self._receiver.process(samples))
                if writer and lost:
                    writer.begin_capture(lost)
                if writer:
                    writer.write(samples)
                tick()
            note(self._receiver.finish())
        return guard.interrupted

    def _listen(self, tally: Tally, tick: Callable[[], None]) -> bool:
        from gnuradio import gr

        from ..blocks.packet_rx import packet_rx
        from ..blocks.recorder import recorder
        from .running import logs_to_stderr, run

        options, antennas = self._options, self._receiver.antennas
        with logs_to_stderr():
            source, rate = self._radio.open("source", self._radio.channels(options["antennas"]))
        # The symbols keep their rate, whatever sample rate the radio could make.
        assert self._rate
        self.settings = replace(self.settings, sps=self.settings.sps * rate / self._rate)
        self._rate, link = rate, (self.settings.constellations, antennas, self.settings.sps)
        shared = {"sample_rate": rate, "fading": options["fading"], "on_frame": tally.add}
        if self._plan:
            shared |= {"frequency": self._radio.freq, "test": self.settings.test}
            shared |= {"sample_format": options["record_format"]}
        block = (
            recorder(self._plan.path, *link, **shared) if self._plan else packet_rx(*link, **shared)
        )
        self._counters = block.counters
        top = gr.top_block()
        for antenna in range(antennas):
            top.connect((source, antenna), (block, antenna))
        say(f"Receiving on {antennas} antennas at {self._radio.freq:g} Hz. Ctrl-C stops.")
        deadline = time.monotonic() + (
            math.inf if options["seconds"] is None else options["seconds"]
        )

        def is_over() -> bool:
            tick()
            return time.monotonic() > deadline

        return run(top, [block], is_over)
