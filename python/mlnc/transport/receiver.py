"""The receiver that users call: the physical layer, with the transport above it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import checks, kernels, parts
from ..constellation.value import Constellation, as_list
from ..kernels.arguments import Streams
from ..link.catalogue import Catalogue
from ..link.codes.convolutional import Viterbi
from ..link.devices.device import Device
from ..link.devices.joiner import Joiner
from ..link.frames import Frame
from ..link.own_parts import OwnParts
from ..link.receiver import MAX_ANTENNAS, PhysicalReceiver
from ..link.recovery.retries import RETRIES, Retry
from ..link.transmitter import MAX_SPS, MIN_SPS
from .device_counts import DeviceCounts
from .senders import Senders


class Receiver:
    """Finds and decodes frames. What it gives does not depend on how the stream is cut into calls.

    Args:
        constellation: one, or a list from which each header picks.
        antennas: M, 1 to 256.
        sps: samples per symbol, 1.6 to 256; it need not be whole.
        combining: "noncoherent" is the paper's receiver and nothing else. "auto" starts as that
            does. Where a frame calls for it, it adds a linear step before the Gram terms, and
            subtracts the good frames that overlap it.
        effort: "full" tries all that may help. "live" keeps within a budget, so as to keep up with
            a radio, and counts the work that it sheds.
        sample_rate: samples per second, which set the budget of "live".
        offset: where the signal lies in the samples, in symbol rates from their centre.
        fading: the detector's model within a frame: "steady", or "rayleigh".
        viterbi: a decoder for the convolutional code in place of our own, such as `mlnc.viterbi`.
        backend: "auto", "native" or "numpy".
        devices: for radios that share no clock: how many antennas, in order, each one has. `sps`
            and `offset` may then be lists too. docs/devices.md says more.
        device_ppm: for each device, how fast its sample clock is, where that is known to 1 ppm.
            Otherwise it is learnt from the first few frames.
        combiner: your own f(symbols, training): a frame's symbols (antennas, n), whose first 92
            were sent as `training` → streams (any number, n), which are then taken as antennas.
        detector: your own f(y, constellation, noise_var): y (blocks, antennas, K) with equal noise
            and a mean gain of 1 → log-likelihoods (blocks, points). With either of these, each
            payload gets that one attempt, and none of our retries.
        control_frames: also return the frames that describe a transfer or a plan.

    Attributes:
        counters: a dict of counts; docs/link.md lists them.
    """

    _retries: Sequence[Retry] = RETRIES

    def __init__(
        self,
        constellation: Constellation | Sequence[Constellation],
        antennas: int,
        sps: float | Sequence[float] = 4,
        combining: str = "auto",
        *,
        effort: str = "full",
        sample_rate: float | None = None,
        offset: float | Sequence[float] = 0,
        fading: str = "steady",
        viterbi: Viterbi | None = None,
        backend: str = "auto",
        control_frames: bool = False,
        devices: Sequence[int] | None = None,
        device_ppm: Sequence[float | None] | None = None,
        combiner: parts.Combiner | None = None,
        detector: parts.BlockDetector | None = None,
    ) -> None:
        catalogue = Catalogue(constellation, fading, backend, viterbi)
        self.antennas = checks.antennas(antennas, MAX_ANTENNAS)
        counts = checks.devices(devices, self.antennas)
        rates = [checks.number("sps", each, MIN_SPS, MAX_SPS) for each in _each("sps", sps, counts)]
        centres = [
            checks.number("offset", each, -rate / 2, rate / 2) / rate
            for each, rate in zip(_each("offset", offset, counts), rates, strict=True)
        ]
        self.sps = rates[0]
        self.combining = checks.choice("combining", combining, checks.COMBININGS)
        self.effort = checks.choice("effort", effort, checks.EFFORTS)
        self._senders = Senders(self.sps, control_frames, self._notice_copy)
        self.counters, chosen = self._senders.counters, kernels.select(backend)
        self._joiner: Joiner | None = None
        own = OwnParts(parts.function("combiner", combiner), parts.function("detector", detector))
        retries = () if combiner or detector else self._retries
        link = catalogue, self.antennas, self.sps, combining == "auto", effort, retries
        if len(counts) == 1:
            self._link = PhysicalReceiver(*link, centres[0], chosen, self.counters, self._report)
        else:
            hints = _each("device_ppm", device_ppm, counts)
            hints = [each and checks.number("device_ppm", each, -1e3, 1e3) for each in hints]
            members = [
                Device(*each, chosen) for each in zip(counts, rates, centres, hints, strict=True)
            ]
            self._joiner = Joiner(
                members, self.sps, catalogue, chosen, effort, self._begin_at, self._take_joined
            )
            self._counts = DeviceCounts(members)
            self._link = PhysicalReceiver(
                *link, 0, chosen, self.counters, self._add_joined, self._joiner.notice
            )
        if combiner or detector:
            for each in as_list(constellation):
                own.check(each, self.antennas)
            self._link.use(own)
            self.counters["decoded_own"] = 0
        self.set_sample_rate(sample_rate)

    @property
    def position(self) -> int:
        """Samples taken so far, on each antenna; with `devices`, on the first one's."""
        return (self._joiner.devices[0] if self._joiner else self._link).history.received

    @property
    def devices(self) -> list[dict[str, Any]]:
        """With `devices`: each one's state, start, ppm, carrier offset, SNR and share of frames."""
        return self._counts.summary(self._joiner.position / self.sps) if self._joiner else []

    @property
    def channel_lags(self) -> list[int]:
        """Samples by which each channel has been found later than the earliest."""
        return list(self._link.history.lags)

    @property
    def inverted_channels(self) -> list[int]:
        """The channels whose spectrum has been found mirrored, while others' is not."""
        return [place for place, mirrored in enumerate(self._link.history.conjugated) if mirrored]

    @property
    def senders(self) -> dict[int | None, dict[str, Any]]:
        """Each sender's counts, by its number; under None, those of the frames that name none."""
        by_name = sorted(self._senders.by_name.items(), key=lambda pair: (pair[0] is None, pair[0]))
        return {name: sender.summary() for name, sender in by_name if sender.packets_ok}

    def set_sample_rate(self, sample_rate: float | None) -> None:
        rate = None if sample_rate is None else checks.sample_rate(sample_rate)
        for budget in self._link.budgets:
            budget.follow(rate)

    def process(self, samples: Streams, device: int | None = None) -> list[Frame]:
        """Take (antennas, n) complex samples, and return the frames that they complete.

        Args:
            device: the samples are this one's alone. Devices need not keep in step.
        """
        joiner = self._joiner
        count = self.antennas if device is None else self._antennas_in(device)
        if len(samples) != count or np.ndim(samples[0]) != 1:
            raise ValueError(f"samples must have the shape ({count} antennas, n)")
        if not joiner:
            self._link.process(samples)
        elif device is not None:
            joiner.add(device, samples)
        else:
            joiner.add_all(samples)
        self._senders.release(self._link.settled)
        return self._senders.take()

    def end_device(self, device: int) -> list[Frame]:
        """Say that a device will give no more, so that the array does not wait for it."""
        self._antennas_in(device)
        if self._joiner:
            self._joiner.end(device)
        return self._senders.take()

    def overflow(self, lost: int | None = None, device: int | None = None) -> list[Frame]:
        """Say that samples were lost here.

        Args:
            lost: how many, by the radio's time stamps. Those can be wrong, so a frame that spans
                the place is still decoded, and counts as cut only if its CRC fails. With None the
                loss is sure, and the frame that it cuts short is returned now.
            device: only this one lost them. With None for `lost`, it finds its place again itself.
        """
        if device is not None:
            self._antennas_in(device)
        self.counters["overflows"] += 1
        for budget in self._link.budgets:
            budget.back_off()
        if (joiner := self._joiner) and (lost is not None or device is not None):
            for number in range(len(joiner.devices)) if device is None else [device]:
                joiner.skip(number, max(lost or 0, 0))
            return self._senders.take()
        if lost is not None:
            self._link.overflow(lost)
            return []
        frames = self.finish()
        for sender in self._senders.by_name.values():
            sender.ledger.lose_time()
        return frames

    def finish(self) -> list[Frame]:
        """Say that the stream has ended. Returns the frames that were waiting, or are cut short."""
        if self._joiner:
            self._joiner.finish()
        self._link.finish()
        self._senders.release(math.inf)
        return self._senders.take()

    def _antennas_in(self, device: int) -> int:
        members = self._joiner.devices if self._joiner else [self]
        return members[checks.integer("device", device, 0, len(members) - 1)].antennas

    def _begin_at(self, index: int) -> None:
        self._link.begin_at(index)

    def _take_joined(self, samples: np.ndarray, has_changed: bool) -> None:
        assert self._joiner
        self.counters["bad_samples"] = self._joiner.bad_samples
        if has_changed:
            self._link.refit()
        self._link.process(samples)

    def _add_joined(self, frame: Frame, lost_samples: int, is_aligned: bool) -> None:
        self._counts.add(frame)
        self._report(frame, lost_samples, is_aligned)

    def _report(self, frame: Frame, lost_samples: int, is_aligned: bool) -> None:
        self._senders.add(frame, lost_samples, is_aligned)

    def _notice_copy(self, first_arrival: float, copy: Frame) -> None:
        if self._link.aligner:
            self._link.aligner.notice_copy(first_arrival, copy)


def _each(name: str, value: Any, counts: list[int]) -> list[Any]:
    if not isinstance(value, list | tuple):
        return [value] * len(counts)
    if len(value) != len(counts):
        raise ValueError(f"{name} must be one number, or one for each of the {len(counts)} devices")
    return list(value)
