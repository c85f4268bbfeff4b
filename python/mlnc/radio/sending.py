"""What `mlnc tx` does: a file, test packets or a plan, into a radio or a recording."""

import collections
import contextlib
import logging
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .. import checks
from ..constellation.value import Constellation
from ..experiment.plan import MeasurementPlan
from ..experiment.sender import MARGIN, Sender
from ..files import AnyPath, check_outputs
from ..interruption import interruption
from ..link.codes.polar_multilevel import partition_of
from ..link.formats import SEQUENCE_NUMBERS
from ..link.markers.sending import SlotSender
from ..link.transmitter import PEAK, Transmitter
from ..progress import ignore, progress
from ..recordings.plain_files import is_stream
from ..recordings.settings import Settings
from ..recordings.writer import Plan
from ..transport import bursts as framing
from ..transport.bursts import Burst, Sent
from ..wording import airtime, duration
from .measuring import settings_of
from .settings import DEFAULT_SPS, Radio

if TYPE_CHECKING:
    from .devices import Device

_ZEROS_AT_ONCE = 1 << 16

_log = logging.getLogger("gnuradio.mlnc")


def send(
    to: Radio | AnyPath,
    constellation: Constellation | None = None,
    *,
    file: AnyPath | None = None,
    packets: int | None = None,
    plan: MeasurementPlan | None = None,
    repeat: int = 1,
    packet_size: int = 48,
    fec: str = "none",
    sender: int | None = None,
    sps: float = DEFAULT_SPS,
    peak: float = PEAK,
    padding: int | None = None,
    packet_rate: float | None = None,
    bursts: bool = False,
    slots: bool = False,
    slot_period: int | None = None,
    sample_format: str | None = None,
    rate: float | None = None,
    freq: float | None = None,
    show_progress: bool = False,
) -> Sent:
    """Send one of a `file`, test `packets` and a `plan`. It returns once the last has left.

    Ctrl-C ends it early, and the result says so.

    Args:
        to: a radio, or the name of a recording to write.
        file: it goes with its length and SHA-256; "-" is standard input.
        packets: how many test packets; 0 for no end.
        repeat: passes of the file or the plan; 0 for no end.
        packet_size: payload bytes, 1 to 4,096.
        fec, sender, sps, peak, padding: as for `Transmitter`. A radio's `symbol_rate` sets `sps`.
        packet_rate: packets a second on a radio; None for back to back.
        bursts: turn a radio's transmitter off between frames.
        slots: send the packets with no preamble each, `slot_period` symbols apart or back to back.
        sample_format, rate, freq: of a recording.
    """
    if [file, packets, plan].count(None) != 2 or not (plan or constellation):
        raise ValueError("give a constellation with `file` or with `packets`, or else a `plan`")
    radio, source = to if isinstance(to, Radio) else None, None if file is None else Path(file)
    passes = checks.integer("repeat", repeat, 0, 2**32) or None
    count = packets and checks.integer("packets", packets, 1, 2**63 - 1)
    if not radio and (passes is None or count == 0):
        raise ValueError("a recording must end, so give a number of passes or packets")
    if slots and (bursts or packet_rate):
        raise ValueError("`slots` are paced by `slot_period`; leave out `bursts` and `packet_rate`")
    checks.number("peak", peak, 1e-6, 1 if radio else 1e6)
    interval = (
        0 if packet_rate is None else 1 / checks.number("packet_rate", packet_rate, 1e-4, 1e7)
    )
    sps = checks.number("sps", radio.sps(sps) if radio else sps, 1.6, 256)
    rate = radio.nominal_rate if radio else rate
    with contextlib.ExitStack() as stack:
        make: Callable[[float], Iterator[Burst]]
        if plan:
            settings, total = settings_of(plan, sps), passes and passes * plan.frames
            bursts, interval = False, 0

            def make(sps: float) -> Iterator[Burst]:
                return _bursts_of_plan(Sender(plan, sps, peak), passes)

            if rate:
                seconds = duration(Sender(plan, sps).samples_in_pass() / rate)
                _log.info("A pass of plan %s takes %s.", plan.fingerprint, seconds)
        else:
            assert constellation
            settings = Settings([constellation], sps, source is None)
            if source:
                contents, total = framing.file_contents(source, packet_size, passes, stack)
            else:
                contents = framing.known_contents(packet_size, count or None)
                total = count and count * packet_size
            usual = framing.default_padding(rate and rate / sps, bursts and bool(radio))
            zeros = usual if padding is None else padding

            def make(sps: float) -> Iterator[Burst]:
                made = Transmitter(constellation, sps, fec, peak=peak, padding=zeros, sender=sender)
                slotting = SlotSender(made, packet_size, slot_period) if slots else None
                return framing.bursts_of(contents, made, slotting)

        # Making them checks the arguments, before a radio is opened.
        made = make(sps)
        if constellation and not plan:
            link = Transmitter(constellation, sps, fec, padding=zeros, sender=sender)
            if fec.startswith("polar") and not (
                constellation.partition or partition_of(constellation)
            ):
                _log.info(
                    "Note: with multilevel coding this constellation would need 1 to 3 dB less. "
                    "mlnc design --constellation FILE --coding multilevel --output NEW makes that."
                )
            symbols = link.airtime(packet_size, slots, slot_period)
            _log.info("Each packet: %s.", airtime(packet_size, symbols, rate and rate / sps))

        def counting(is_slow: bool) -> Sent:
            is_shown = show_progress and is_slow
            return Sent(
                stack.enter_context(progress("Sending", total)) if total and is_shown else ignore
            )

        if isinstance(to, Radio):
            from .devices import Device

            device = Device(to, sps, to.channels(1), True, bursts)
            device.say_settings()
            _radiate(device, make(device.sps), interval, sent := counting(True))
            return sent
        target = Plan.checked(
            to, 1, sample_format, settings=settings, sample_rate=rate, frequency=freq
        )
        if peak > 1 and not target.sample_format.is_float:
            raise ValueError(f"peak must be 1 or less for {target.sample_format.name} samples")
        check_outputs(target.files, [source])
        is_repeatable = not (source and is_stream(source))
        framing.write(target, made, sent := counting(bool(plan)), is_repeatable)
        return sent


def _bursts_of_plan(sender: Sender, passes: int | None) -> Iterator[Burst]:
    notes = {"outcome": "sent", "kind": "plan"}
    return (
        Burst(samples, MARGIN * sender.sps, notes | {"sequence": number % SEQUENCE_NUMBERS}, 1)
        for number, samples in enumerate(sender.frames(passes))
    )


def _radiate(device: "Device", bursts: Iterable[Burst], interval: float, sent: Sent) -> None:
    """Return once the last burst has left the radio. `interval` is the seconds between packets."""
    from .air import Air, RadioStopped

    # Each burst's last sample, counted without the zeros of idle times, and its load.
    ends: collections.deque[tuple[int, int]] = collections.deque()

    def samples() -> Iterator[np.ndarray]:
        total, due, started = 0, 0.0, time.monotonic()
        for burst in bursts:
            if device.bursts and burst.load:
                time.sleep(max(0, started + due - time.monotonic()))
            while burst.load and not device.bursts and (gap := int(due * device.rate) - total) > 0:
                yield (zeros := np.zeros(min(gap, _ZEROS_AT_ONCE), np.complex64))
                total += len(zeros)
            due += interval * bool(burst.load)
            total += len(burst.samples)
            ends.append((total, burst.load))
            yield burst.samples

    with interruption() as guard, Air(None, device, samples()) as air:
        _log.info("Ctrl-C stops.")
        try:
            for _ in air.pieces():
                is_over = air.seconds_since_sent > 0
                while ends and (is_over or ends[0][0] <= air.samples_sent):
                    sent.count(ends.popleft()[1])
                if is_over or guard.interrupted:
                    sent.interrupted = not is_over
                    break
        except RadioStopped as error:
            sent.fault = str(error)
