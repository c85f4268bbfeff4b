"""Many devices' samples in; one array's out.

A device is *searching* until a frame in its own samples matches one of the array's, and *locked*
from then on. Its clock then follows the array's frames, whether or not it could have found them.
If it stops hearing them it also searches again, for it may have lost samples.
"""

import math
from collections.abc import Callable, Sequence
from types import ModuleType

import numpy as np

from ...kernels.arguments import Streams, between
from ..catalogue import Catalogue
from ..conditioning.window import Window
from ..header import TRAINING_SYMBOLS
from ..jobs import Job
from ..synchronisation.sync import TIMING_ANCHOR, matched
from . import sightings
from .clock import DeviceClock, Reading
from .device import Device
from .gathering import Gathering
from .offsets import offsets_in
from .scout import Scout
from .sightings import Sighting, Sightings

# The most by which one device may be ahead of another, and so the longest that the array waits.
PATIENCE_SYMBOLS = 1 << 20
# Symbols that come out at once: usually, and while a clock's rate is still unsure.
_STRETCH_SYMBOLS, _SHORT_STRETCH_SYMBOLS = 8192, 512
# A device's samples become visible in steps of this many symbols.
_STEP_SYMBOLS = 4096
# A deviation of the timing, in symbols, that costs 0.1 dB at an SNR of 15 dB.
_SURE = 0.03
# Frames are reported within this many symbols of their start: the longest, and a wait.
_MEMORY_SYMBOLS = 1 << 17
# Read before a device's first frame and past a stretch's end.
_MARGIN_SYMBOLS = 512
# It searches again when it has missed two frames running, until it has heard a few.
_HEARING_STEP, _LOST, _FOUND = 0.25, 0.6, 0.9


class Joiner:
    """Args:
        sps: the array's samples per symbol.
        start: called with the index of the array's next sample, where that does not follow on.
        emit: called with the array's samples (antennas, n), and whether its members have changed.
            They hold only until it returns.

    Attributes:
        position: the index of the array's next sample.
    """

    def __init__(
        self,
        devices: Sequence[Device],
        sps: float,
        catalogue: Catalogue,
        kernels: ModuleType,
        effort: str,
        start: Callable[[int], None],
        emit: Callable[[np.ndarray, bool], None],
    ) -> None:
        self.devices, self._sps, self._catalogue, self._kernels = devices, sps, catalogue, kernels
        self._start, self._emit, self._effort = start, emit, effort
        self._counts = np.array([each.antennas for each in devices])
        # One for all stretches, as a new one each time slows the receiver by 3 to 10%.
        longest = math.ceil((_STRETCH_SYMBOLS + _MARGIN_SYMBOLS) * sps)
        self._stretch = np.empty((self._counts.sum(), longest), np.complex64)
        self.position = self.bad_samples = 0
        self._restart()

    def _restart(self) -> None:
        self._is_finished, self._symbols = False, _SHORT_STRETCH_SYMBOLS
        self._awaited: Device | None = None
        for device in self.devices:
            device.restart()
            self._search(device, device.history.end)
        self._gathering: Gathering | None = Gathering([each.sightings for each in self.devices])
        self._landmarks, self._members = Sightings(), [False] * len(self.devices)
        # In the array's symbols: the latest frame, tracked frame and jump.
        self._latest = self._tracked = self._jumped = -math.inf

    def add_all(self, samples: Streams) -> None:
        """Take (antennas, n) from all the devices, in turns that no cut of the stream changes."""
        self._begin_again()
        done, count, numbers = 0, len(samples[0]), range(len(self.devices))
        ends = self._counts.cumsum().tolist()
        rows = [
            samples[end - each.antennas : end] for end, each in zip(ends, self.devices, strict=True)
        ]
        while done < count:
            end = min(count, done + min(map(self._room, numbers)))
            for number in numbers:
                self._add(number, between(rows[number], done, end))
            done = end

    def _room(self, number: int) -> int:
        """The samples that complete a device's step."""
        device = self.devices[number]
        return device.visible + round(_STEP_SYMBOLS * device.sps) - device.history.end

    def add(self, number: int, samples: Streams) -> None:
        """Take one device's (antennas, n)."""
        self._begin_again()
        done, count = 0, len(samples[0])
        while done < count:
            end = min(count, done + self._room(number))
            self._add(number, between(samples, done, end))
            done = end

    def _add(self, number: int, samples: Streams) -> None:
        device = self.devices[number]
        device.has_ended = False
        self.bad_samples += device.history.append(samples)
        if not self._room(number):
            self._show(number)

    def skip(self, number: int, lost: int) -> None:
        """Say that a device has lost this many samples. After a longer gap it searches again."""
        device = self.devices[number]
        zeros = np.zeros((device.antennas, 1 << 16), np.complex64)
        for done in range(0, lost * (lost <= PATIENCE_SYMBOLS * device.sps), zeros.shape[1]):
            self.add(number, zeros[:, : lost - done])

    def end(self, number: int) -> None:
        """Say that a device will give no more."""
        self.devices[number].has_ended = True
        self._show(number)

    def finish(self) -> None:
        for number in range(len(self.devices)):
            self.end(number)
        self._is_finished = True

    def _begin_again(self) -> None:
        """Samples that follow `finish` are a new stream."""
        if self._is_finished:
            self._restart()

    def _show(self, number: int) -> None:
        device = self.devices[number]
        device.visible = device.history.end
        if (scout := device.scout) and scout.end < device.visible:
            before = scout.frames
            found = scout.process(device.history.window(scout.end, device.visible).samples)
            device.frames_seen += scout.frames - before
            for sighting in found:
                self._note(number, sighting)
            device.sightings.forget(device.visible / device.sps - 1.5 * PATIENCE_SYMBOLS)
        if self._gathering:
            self._gather(self._gathering)
        # Only the device that the array waits for can end the wait, or one that is far ahead.
        is_far = device.clock and device.backlog(self.position / self._sps) > PATIENCE_SYMBOLS
        if not self._gathering and (self._awaited in (None, device) or is_far):
            while count := self._ready():
                self._give(count)
        self._forget(device)

    def _note(self, number: int, sighting: Sighting) -> None:
        device = self.devices[number]
        device.sightings.add(sighting)
        if self._gathering:
            self._gathering.add(number, sighting)
        for landmark in self._landmarks.alike(sighting.header):
            if pair := device.ballot.cast(landmark, sighting):
                self._lock(device, *pair)
                break

    def _gather(self, gathering: Gathering) -> None:
        """Start once all are linked, or the wait for the rest is over."""
        devices = self.devices
        waits = (
            each.visible / each.sps - first.place
            for each in devices
            if (first := each.sightings.first)
        )
        is_over = max(waits, default=0) > PATIENCE_SYMBOLS or all(d.has_ended for d in devices)
        if not is_over and any(not (d.sightings.first or d.has_ended) for d in devices):
            return
        linked = gathering.starts()
        is_whole = all(n in linked or each.has_ended for n, each in enumerate(devices))
        if (leader := gathering.leader()) is None or not (is_over or is_whole):
            return
        self._gathering, device = None, devices[leader]
        place = device.history.first / device.sps
        self.position = max(self.position, math.floor(place * self._sps))
        assert device.sightings.first
        seen = device.sightings.first.place
        shift = max(self.position / self._sps - place, 0)
        device.clock, device.scout = (
            DeviceClock(Reading(seen + shift, seen, 0, 1e-4, 1e-6), False, device.ppm),
            None,
        )
        self._start(self.position)
        for number, other in enumerate(devices):
            if pair := gathering.links.get((leader, number)):
                self._lock(other, pair[0]._replace(place=pair[0].place + shift), pair[1])

    def _lock(self, device: Device, landmark: Sighting, own: Sighting) -> None:
        """Both are of one frame: the array's sighting, and the device's."""
        is_mirrored, clock = landmark.inverted != own.inverted, device.clock
        reading = Reading(
            landmark.place,
            own.place,
            own.carrier + (landmark.carrier if is_mirrored else -landmark.carrier),
            landmark.place_variance + own.place_variance,
            landmark.carrier_variance + own.carrier_variance,
        )
        now = self.position / self._sps
        # The array would have to wait for it too long.
        if own.place + now - landmark.place > device.visible / device.sps + PATIENCE_SYMBOLS:
            return
        if not clock:
            device.clock = DeviceClock(reading, is_mirrored, device.ppm)
            device.given = max(device.given, own.place - _MARGIN_SYMBOLS)
        elif abs(error := own.place - clock.place_at(reading.time)) < 0.5 + 4 * math.sqrt(
            clock.variance_at(reading.time)
        ):
            if abs(error) < 0.25 or reading.time <= clock.time:
                return
            clock.update(reading)
        elif error < 0 or not device.is_waited_for or self._is_outnumbered(device):
            # Samples are lost far more often than gained, so of two that differ, that one moves.
            clock.jump(reading)
            device.jumps, self._jumped = device.jumps + 1, now
            self._landmarks.forget(math.inf)
        else:
            return
        device.scout, device.hearing, device.is_waited_for = None, _FOUND, True
        self._awaited = None
        device.sightings.forget(math.inf)

    def _is_outnumbered(self, device: Device) -> bool:
        others = [each.hearing for each in self.devices if each.clock and each is not device]
        return sum(each > device.hearing + _HEARING_STEP for each in others) > len(others) / 2

    def _search(self, device: Device, first: int) -> None:
        signal = device.antennas, device.sps, device.centre
        device.scout = Scout(*signal, self._catalogue, self._kernels, first, self._effort)

    def _ready(self) -> int:
        """How many samples the array can give now."""
        now, locked = self.position / self._sps, [each for each in self.devices if each.clock]
        self._symbols = symbols = self._stretch_symbols(now)
        self._awaited, backlogs = None, [each.backlog(now) for each in locked]
        needed = symbols + _MARGIN_SYMBOLS // 16
        for device, backlog in reversed(list(zip(locked, backlogs, strict=True))):
            if backlog >= needed:
                device.is_waited_for = True
            elif device.is_waited_for and not device.has_ended:
                if max(backlogs) < PATIENCE_SYMBOLS + _STRETCH_SYMBOLS:
                    self._awaited = device
                    return 0
                device.is_waited_for = False
        if max(backlogs) >= needed:
            return round(symbols * self._sps)
        return max(0, math.floor(max(backlogs) * self._sps)) * all(d.has_ended for d in locked)

    def _stretch_symbols(self, now: float) -> int:
        """Short while there are frames that could make a clock surer than it is."""
        later = now + _STRETCH_SYMBOLS
        is_unsure = any(
            each.clock
            and not each.scout
            and each.clock.time < later
            and each.clock.variance_at(later) > _SURE**2
            for each in self.devices
        )
        return _SHORT_STRETCH_SYMBOLS if is_unsure and self._is_busy(now) else _STRETCH_SYMBOLS

    def _is_busy(self, now: float) -> bool:
        times = (each.clock.time for each in self.devices if each.clock)
        return any(abs(time - now) < _STRETCH_SYMBOLS for time in times)

    def _give(self, count: int) -> None:
        samples, row, members = self._stretch[:, :count], 0, []
        for device in self.devices:
            rows = samples[row : (row := row + device.antennas)]
            members.append(device.resample(self.position / self._sps, self._sps, rows))
        self.position += count
        has_changed, self._members = members != self._members, members
        self._emit(samples, has_changed)

    def _forget(self, device: Device) -> None:
        now, end = self.position / self._sps, device.visible / device.sps
        if device.clock:
            oldest = device.clock.place_at(now)
        else:
            first = device.sightings.first
            oldest = first.place if first else end - _MEMORY_SYMBOLS / 2
        oldest = max(oldest, end - 1.5 * PATIENCE_SYMBOLS) - _MARGIN_SYMBOLS
        device.history.forget(
            min(oldest * device.sps, device.scout.end if device.scout else math.inf)
        )
        stretches = device.stretches
        while len(stretches) > 1 and stretches[1].time < now - _MEMORY_SYMBOLS:
            del stretches[0]

    def notice(self, window: Window, job: Job) -> None:
        """Take a frame of the array's. `window` holds it."""
        time = job.sync.arrival / self._sps + TIMING_ANCHOR
        pause, self._latest = time - self._latest, time
        if time < self._jumped or job.end > window.end:
            return
        if searching := [each for each in self.devices if each.scout]:
            is_known = sightings.may_be_landmark(job) and any(
                job.header in each.sightings for each in searching
            )
            if is_known or sightings.is_landmark(job, pause):
                self._match(sightings.sighting_of(window, job), searching)
        is_troubled = any(d.hearing < _FOUND and d.clock and not d.scout for d in self.devices)
        if time - self._tracked >= self._symbols * (not is_troubled) - _MARGIN_SYMBOLS / 2:
            self._tracked = time
            self._track(window, job, time)

    def _match(self, landmark: Sighting, searching: list[Device]) -> None:
        self._landmarks.add(landmark)
        self._landmarks.forget(landmark.place - 1.5 * PATIENCE_SYMBOLS)
        for device in searching:
            for own in list(device.sightings.alike(landmark.header)):
                if pair := device.ballot.cast(landmark, own):
                    self._lock(device, *pair)
                    break

    def _track(self, window: Window, job: Job, time: float) -> None:
        """The array's own time and carrier are the weighted means of its devices'."""
        sync = job.sync.at(job.sync.arrival)
        found = offsets_in(matched(window, sync, TRAINING_SYMBOLS), job.training, self._counts)
        heard: list[tuple[DeviceClock, Reading]] = []
        for device, *row in zip(self.devices, *(each.tolist() for each in found), strict=True):
            timing, carrier, place_variance, carrier_variance, is_heard = row
            clock, made = device.clock, device.stretch_at(time)
            # One that joins late is locked before the array has got to its first frame.
            if not (clock and made) or time < clock.time - _MARGIN_SYMBOLS / 2:
                continue
            device.hearing += _HEARING_STEP * (is_heard - device.hearing)
            if is_heard:
                place = made.place + made.rate * (time + timing - made.time)
                carrier = made.carrier + (
                    -carrier if sync.inverted != clock.is_mirrored else carrier
                )
                heard.append(
                    (clock, Reading(time, place, carrier, place_variance, carrier_variance))
                )
            if device.hearing < _LOST and not device.scout:
                self._search(device, device.history.first)
            elif device.hearing > _FOUND and device.scout:
                device.scout = None
                device.sightings.forget(math.inf)
        if len(heard) < 2:
            return
        # A mirrored device's carrier counts the other way.
        signs = [-1 if clock.is_mirrored else 1 for clock, _ in heard]
        errors = [
            (own.place - clock.place_at(time), sign * (own.carrier - clock.carrier))
            for sign, (clock, own) in zip(signs, heard, strict=True)
        ]
        variances = [
            (
                own.place_variance + clock.variance_at(time),
                own.carrier_variance + clock.carrier_variance,
            )
            for clock, own in heard
        ]
        timing, carrier = np.average(errors, axis=0, weights=1 / np.array(variances)).tolist()
        for sign, (clock, own) in zip(signs, heard, strict=True):
            clock.update(
                own._replace(place=own.place - timing, carrier=own.carrier - sign * carrier)
            )
