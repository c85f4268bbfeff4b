"""What `mlnc rx` does: packets from a radio or a recording."""

from collections.abc import Callable, Sequence
from pathlib import Path

from ..constellation.value import Constellation
from ..files import AnyPath, check_outputs
from ..recordings.export import exporting
from ..recordings.growing_arrays import checked_path
from ..recordings.reader import Recording
from ..recordings.settings import Settings
from ..recordings.writer import files_of
from ..transport.delivery import delivering
from ..transport.receiver import Receiver
from .listening import listen
from .opening import constellations_for, opened
from .reception import Reception, receiver_for
from .settings import Radio


def receive(
    source: Radio | Sequence[Radio] | Recording,
    constellation: Constellation | Sequence[Constellation] | None = None,
    *,
    output: AnyPath | None = None,
    sender: int | None = None,
    test: bool = False,
    antennas: int | None = None,
    seconds: float | None = None,
    sps: float | None = None,
    offset: float | None = None,
    rate: float | None = None,
    freq: float | None = None,
    record: AnyPath | None = None,
    record_format: str | None = None,
    export: AnyPath | None = None,
    log: AnyPath | None = None,
    on_status: Callable[[Reception], None] | None = None,
    fading: str = "steady",
    combining: str = "auto",
    effort: str | None = None,
) -> Reception:
    """Receive until the recording ends, a radio has a whole file or its `seconds`, or Ctrl-C.

    Args:
        source: several radios, or a recording's several files, need share no clock.
        constellation, sps, offset, test: each defaults to what a recording of ours says.
        output: the file for the good payloads, in order; "-" is standard output.
        sender: write only this one's payloads.
        test: count errors in test packets.
        antennas, seconds: of each radio.
        offset: hertz by which the signal is above the centre.
        rate, freq: of a recording, in place of its metadata's.
        record, record_format: keep the samples too.
        export: a .npz or .mat file for each packet's blocks, labels, channel, time and SNR.
        log: a file to which the statistics are appended each second, as JSON lines.
        on_status: called each second.
        fading, combining, effort: as for `Receiver`. With a radio, the effort is "live".
    """
    recording = source if isinstance(source, Recording) else None
    kept = recording and recording.settings
    constellations = constellations_for(source, constellation)
    path = None if output is None else Path(output)
    written = [path, None if log is None else Path(log), *files_of(record, record_format)]
    written += [checked_path(export)] if export else []
    check_outputs(written, recording.files if recording else [])
    # This checks the arguments before a radio is opened.
    Receiver(constellations, 1, combining=combining, effort=effort or "full", fading=fading)
    samples = opened(source, constellations, antennas, seconds, sps, offset, rate, freq)
    settings = Settings(
        constellations, samples.sps, test or bool(kept and kept.test), samples.offset
    )
    copy = samples.recording_plans(record, record_format, settings)
    with delivering(path) as delivery, exporting(export, samples.rate) as blocks:
        options = {"fading": fading, "combining": combining}
        receiver = receiver_for(samples, settings, effort, **options)
        job = Reception(samples, receiver, settings, delivery, None if path else 0, sender)
        job.has_output, job.export = path is not None, blocks
        listen(job, copy, log, on_status)
    return job
