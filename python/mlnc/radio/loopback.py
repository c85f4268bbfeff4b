"""What `mlnc loopback` does with one radio, which sends and receives at once."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import checks
from ..constellation.value import Constellation
from ..experiment.plan import MeasurementPlan
from ..experiment.report import Report
from ..experiment.sender import Sender
from ..files import AnyPath, check_outputs
from ..link.markers.sending import SlotSender
from ..link.transmitter import Transmitter
from ..recordings.settings import Settings
from ..recordings.writer import files_of
from ..transport import bursts
from ..transport.delivery import delivering
from .listening import listen
from .measuring import Measuring, measure
from .reception import Reception, receiver_for
from .settings import DEFAULT_SPS, Gain, Radio
from .sources import RadioSource

if TYPE_CHECKING:
    from .devices import Device


def loopback(
    radio: Radio,
    constellation: Constellation | None = None,
    *,
    file: AnyPath | None = None,
    packets: int = 500,
    plan: MeasurementPlan | None = None,
    output: AnyPath | None = None,
    packet_size: int = 256,
    fec: str = "none",
    slots: bool = False,
    slot_period: int | None = None,
    sps: float = DEFAULT_SPS,
    antennas: int | None = None,
    tx_gain: float | str | Gain | None = None,
    tx_port: str | None = None,
    record: AnyPath | None = None,
    on_status: Callable[[Any], None] | None = None,
    **options: Any,
) -> Reception | Measuring:
    """Send a `file`, a `plan` or else test `packets`, and receive them on the same device.

    The arguments are those of `send`, and of `receive` or `measure`.

    Args:
        antennas: None takes two if the device has them.
        tx_gain, tx_port: the transmitter's; those of `radio` are the receiver's.
        **options: `combining` and `effort`; or with a plan, `results` and `plot`.
    """
    sending, sps = replace(radio, gain=tx_gain, port=tx_port), radio.sps(sps)
    source, path = (None if each is None else Path(each) for each in (file, output))
    check_outputs([path, *files_of(record)], [source])
    if plan:
        # This checks the files' names before the radio is opened.
        Report(list(map(Path, options.get("results", ()))), options.get("plot"))
        device, sink = _open_both(radio, sending, sps, antennas)
        heard = RadioSource(device, None, sink, Sender(plan, sink.sps).frames())
        return measure(heard, plan, record=record, on_status=on_status, **options)
    if constellation is None:
        raise ValueError("give a `constellation` or a `plan`")
    Transmitter(constellation, sps, fec).airtime(packet_size, slots, slot_period)
    count = None if source else checks.integer("packets", packets, 1, 2**63 - 1)
    with contextlib.ExitStack() as stack:
        contents = bursts.known_contents(packet_size, count)
        if source:
            contents, _ = bursts.file_contents(source, packet_size, 1, stack)
        (device, sink), made = _open_both(radio, sending, sps, antennas), bursts.Sent()

        def samples() -> Iterator[np.ndarray]:
            transmitter = Transmitter(constellation, sink.sps, fec)
            slotting = SlotSender(transmitter, packet_size, slot_period) if slots else None
            for burst in bursts.bursts_of(contents, transmitter, slotting):
                made.count(burst.load)
                yield burst.samples

        heard = RadioSource(device, None, sink, samples())
        settings = Settings([constellation], device.sps, source is None, heard.offset)
        receiver = receiver_for(heard, settings, **options)
        job = Reception(heard, receiver, settings, stack.enter_context(delivering(path)), count)
        listen(job, heard.recording_plans(record, None, settings), None, on_status)
    job.packets_sent = None if job.interrupted or heard.fault else made.bursts
    return job


def _open_both(
    radio: Radio, sending: Radio, sps: float, antennas: int | None
) -> tuple["Device", "Device"]:
    """The device's source and sink."""
    is_free = antennas is None and radio.device_channels is None
    source = _first_of(radio, sps, [[0, 1], [0]] if is_free else [radio.channels(antennas)])
    # A B210 refuses one transmit channel beside two receive channels, so the second sends zeros.
    sink = _first_of(sending, sps, [[0, 1]] * (source.channels == 2) + [[0]], transmits=True)
    sink.say_settings()
    source.say_settings()
    return source, sink


def _first_of(
    radio: Radio, sps: float, choices: list[list[int]], transmits: bool = False
) -> "Device":
    from .devices import Device

    for channels in choices[:-1]:
        with contextlib.suppress(ValueError):
            return Device(radio, sps, channels, transmits)
    return Device(radio, sps, choices[-1], transmits)
