"""Reading slots. Each is decoded alone, as soon as its last sample is in."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...constellation import geometry
from ...kernels.arguments import ChannelState
from .. import payload
from ..alignment.history import History
from ..budget import Budget
from ..catalogue import Catalogue
from ..codes.interface import demapped
from ..conditioning.interference import Interference
from ..decoding import Decisions, Decoded, batch_terms, decided
from ..formats import SEQUENCE_NUMBERS, Header, header_of
from ..frames import Frame
from ..header import TRAINING_SYMBOLS
from ..jobs import LEAD_SYMBOLS, FrameSpec
from ..synchronisation.sync import batch_like
from . import slot_retries
from .following import Run
from .layouts import SlotLayout, skipped_slots
from .lock import MEASURED_SYMBOLS, Lock, turn_in

MOST_SENDERS = 8
# A slot's number is not sent, so its CRC is tried with these many. That takes 4 of the CRC's bits.
_MOST_GUESSES = 16
# Shorter slots, and a second sender's, would cost more for each sample than frames can.
_SHORT_SYMBOLS, _OPERATIONS_A_SLOT = 32, 80e3


class Heard(NamedTuple):
    time: int
    # (antennas, length), as received.
    symbols: np.ndarray
    frame: Frame


class Slots(Run):
    """One sender's."""

    def __init__(
        self, reader: "SlotReader", lock: Lock, layout: SlotLayout, spec: FrameSpec
    ) -> None:
        super().__init__(reader.history, lock)
        self._reader, self._measure_at, self._looked_at = reader, 0, 0
        self._heard: list[Heard] = []
        self.lay_out(layout, spec)
        self._place(self.start)

    def lay_out(self, layout: SlotLayout, spec: FrameSpec) -> None:
        """`spec` is that of the frames whose payloads the slots are."""
        self._layout, self._spec, self._length = layout, spec, spec.length - TRAINING_SYMBOLS
        self.is_dense = 4 * self._length >= layout.period
        # The next packet's number, if no slot has been lost; and the slots since it was sure.
        self._sequence, self._failed, self._unsure = layout.sequence, 0, 0

    def begin(self) -> None:
        self._place(int(self.next_marker) + self.lock.spec.length)

    def _place(self, start: int) -> None:
        layout, marker = self._layout, self.lock.spec.length
        self.start = self.time = start
        self.last = start + (layout.slots - 1) * layout.period + self._length
        periods = layout.slots + skipped_slots(marker, self._length, layout.period)
        self.next_marker = (
            start + periods * layout.period - marker if layout.continues else math.inf
        )

    @property
    def ready_at(self) -> float:
        return self.lock.end_of(self.time + self._length) if self.time < self.last else -math.inf

    def read(self, available: float, known: Interference) -> None:
        """The lock changes only between groups of slots, so a group can be filtered at once."""
        lock, period, length = self.lock, self._layout.period, self._length
        while self.time < self.last:
            if lock.is_unsure(self.time) and self._looked_at < self.time:
                # Until the clock's rate is known, a slot must show its own timing first.
                if (end := lock.end_of(self.time + length)) > available:
                    return
                window = self.history.window(lock.place_of(self.time - LEAD_SYMBOLS), end)
                lock.follow(window, self.time, length, known)
                self._looked_at = self._measure_at = self.time
            self._measure_at = max(self._measure_at, self.time + 1)
            times = range(self.time, int(min(self.last, self._measure_at)), period)
            ends = [end for t in times if (end := lock.end_of(t + length)) <= available]
            if not ends:
                return
            self._read_group(times[: len(ends)], ends, known)
            self.time += len(ends) * period
            if self.time >= min(self._measure_at, self.last):
                self._measure(known)
                self._measure_at = self.time + lock.step
        self.is_over = self.next_marker == math.inf

    def _read_group(self, times: range, ends: list[int], known: Interference) -> None:
        lock, count, length = self.lock, len(ends), self._length
        sync, window = lock.sync(times[0], known), self.history.window(0, ends[-1])
        places = np.array([lock.place_of(time) for time in times])
        timings = places[:, None] + (sync.timing - places[0])
        batch = batch_like(window, sync, timings, [sync.cfo] * count, [sync.inverted] * count, ends)
        heard = window.kernels.filter_frames(window.samples, batch, length)
        white = lock.whitened(heard)
        parts = white.view(np.float32)
        snrs = np.einsum("fmn,fmn->fm", parts, parts).astype(float) / length - 1
        means = ((snrs + 1).sum(axis=1) / lock.antennas - 1).tolist()
        used = [n for n, snr in enumerate(means) if not lock.is_absent(snr)]
        firsts = dict(zip(used, self._first_attempts(white[used]), strict=False))
        turns = sync.cfo * sync.sps / (2 * math.pi) * (-1 if sync.inverted else 1)
        for n, time in enumerate(times):
            self._unsure += 1
            if n not in used:
                continue
            header, decisions, combiner = self._decoded(white[n], ends[n], firsts.get(n))
            data = decisions.data[: header.length] if decisions and decisions.is_intact else None
            frame = Frame(
                "ok" if data else "bad",
                data,
                header,
                self._spec.search.constellation,
                self.history.input_place(places.item(n)),
                (length - 1) * sync.sps,
                sync.sps,
                snrs[n],
                turns,
                sync.inverted,
                decisions,
                combiner,
                1e6 * sync.clock_offset,
                symbols=heard[n],
                weights=lock.scales if decisions and combiner == "noncoherent" else None,
            )
            self._heard.append(Heard(time, heard[n], frame))
            self._reader.ready.append((ends[n], frame))
            self._failed += 1
            if data:
                self._sequence, self._failed, self._unsure = header.sequence + 1, 0, 0
                lock.missed = 0

    @property
    def _is_rationed(self) -> bool:
        return self._length < _SHORT_SYMBOLS or len(self._reader.runs) > 1

    @property
    def _state(self) -> ChannelState:
        search = self._spec.search
        return search.state(self.lock.antennas, 1.0, self.lock.snr * search.constellation.block_len)

    def _first_attempts(self, white: np.ndarray) -> Iterator[tuple[Header, Decisions]]:
        """At all of (slots, antennas, length) together, each with its likeliest number."""
        spec, count, first = self._spec, len(white), self._sequence + self._failed
        if not count or self._is_rationed:
            return iter(())
        headers = [
            spec.header._replace(sequence=(first + n) % SEQUENCE_NUMBERS) for n in range(count)
        ]
        terms = batch_terms(spec.search, white)
        specs = [FrameSpec(header, *spec[1:]) for header in headers]
        return zip(headers, decided(specs, terms, [self._state] * count)[0], strict=True)

    def _guesses(self) -> Iterator[Header]:
        """A slot that failed was probably a packet, and one that seemed empty may have been."""
        likeliest, half = self._failed, _MOST_GUESSES // 2
        others = range(max(0, likeliest - half), min(self._unsure, likeliest + half))
        for skipped in (likeliest, *(each for each in others if each != likeliest)):
            yield self._spec.header._replace(sequence=(self._sequence + skipped) % SEQUENCE_NUMBERS)

    def _decoded(
        self, white: np.ndarray, end: int, first: tuple[Header, Decisions] | None
    ) -> tuple[Header, Decisions | None, str]:
        reader, spec = self._reader, self._spec
        if first and first[1].is_intact and _names(first[0], first[1].data):
            return *first, "noncoherent"
        reader.budget.advance(end)
        if self._is_rationed and not reader.budget.spend(_OPERATIONS_A_SLOT + spec.operations):
            reader.counters["frames_shed"] += 1
            return next(self._guesses()), None, "noncoherent"
        terms, state = spec.search.payload_terms(white), self._state
        if not first or first[1].is_intact or [first[0]] != list(self._guesses()):
            first = self._attempt(terms, state)
        if not first[1].is_intact and reader.retries:
            tries = slot_retries.retries(spec, white, terms, state, reader.is_linear, reader.budget)
            for combiner, other, told in tries:
                header, decisions = self._attempt(other, told)
                if decisions.is_intact:
                    return header, decisions, combiner
        return *first, "noncoherent"

    def _attempt(self, terms: np.ndarray, state: ChannelState) -> tuple[Header, Decisions]:
        spec, proved = self._spec, list[tuple[Header, bytes]]()

        def check(found: np.ndarray) -> bool:
            for header in self._guesses():
                (data,), (is_intact,) = payload.checked([header], found[None])
                if is_intact and _names(header, data):
                    proved.append((header, data))
                    return True
            return False

        (blocks,) = demapped(spec.search, [terms], [state])
        found, labels = spec.code.decode(blocks, payload.size(spec.header), check)
        if proved or check(found):
            return proved[0][0], Decisions(proved[0][1], labels, terms, state, True)
        header = next(self._guesses())
        return header, Decisions(
            payload.checked([header], found[None])[0][0], labels, terms, state, False
        )

    def _measure(self, known: Interference) -> None:
        """On the group's last slots, as far as they follow one another with no gap."""
        heard, self._heard, lock, length = self._heard, [], self.lock, self._length
        if not heard:
            return
        last = heard[-1].time
        if self._layout.period == length:
            self.follow_dc(max(heard[0].time, last - lock.step), last + length, known)
        heard = heard[-max(1, MEASURED_SYMBOLS // length) :]
        joined = [each for n, each in enumerate(heard[::-1]) if each.time == last - n * length]
        turn, constellation = 0j, self._spec.search.constellation
        is_due = lock.is_due(last + length)
        if good := [each for each in heard if each.frame.outcome == "ok"]:
            sent = [
                payload.sent_blocks(_labels_of(each.frame), constellation, length) for each in good
            ]
            blocks = np.vstack(sent) * math.sqrt(constellation.block_len)
            symbols = np.hstack(
                [geometry.in_blocks(each.symbols, blocks.shape[1]) for each in good]
            )
            symbols = symbols.reshape(len(symbols), -1)
            lock.learn_levels(symbols, blocks)
            if is_due and not constellation.rule:
                turn = turn_in(lock.whitened(symbols), blocks)
        if not is_due:
            return
        first, end = joined[-1].time, lock.end_of(last + length)
        window = self.history.window(lock.place_of(first - LEAD_SYMBOLS), end)
        lock.follow(window, first, len(joined) * length, known, turn)


def _names(header: Header, data: bytes) -> bool:
    """Whether any trailer has the high bits of the number that was guessed."""
    if not header.format.trailer_bytes:
        return True
    low = header._replace(sequence=header.sequence % (1 << header.format.fields["sequence"]))
    return payload.with_trailer(low, data) == header


def _labels_of(frame: Frame) -> np.ndarray:
    assert frame.decisions and frame.constellation
    if not frame.header.code:
        return frame.decisions.labels
    return payload.encode(frame.decisions.data, frame.header, frame.constellation)


class SlotReader:
    """Args:
    is_linear, retries: whether a failed slot may be tried with a combiner, and at all.
    report: called with each slot that is not empty.
    """

    kind = "slots"

    def __init__(
        self,
        history: History,
        catalogue: Catalogue,
        is_linear: bool,
        retries: bool,
        budget: Budget,
        counters: dict[str, int],
        report: Callable[[Frame], None],
    ) -> None:
        self.history, self._catalogue, self._report = history, catalogue, report
        self.is_linear, self.retries, self.budget, self.counters = (
            is_linear,
            retries,
            budget,
            counters,
        )
        self.runs: dict[int | None, Run] = {}
        self.ready: list[tuple[int, Frame]] = []
        self._has_news = False

    def add(self, spec: FrameSpec, marker: Decoded) -> Run | None:
        layout, sender = (
            SlotLayout.of(marker.decisions.data[: spec.header.length]),
            spec.header.sender,
        )
        if not layout:
            return None
        header = header_of(spec.search.constellation, layout.size, layout.fec, "data", sender, 0)
        shape = self._catalogue.shape_of(header)
        if not shape or shape.length - TRAINING_SYMBOLS > layout.period:
            return None
        own = FrameSpec(header, spec.training, *shape._replace(payload_power=1))
        run = self.runs.pop(sender, None)
        if isinstance(run, Slots) and run.goes_on_with(spec, marker):
            run.lay_out(layout, own)
            run.begin()
        else:
            run = Slots(self, Lock(spec, marker), layout, own)
        self.runs[sender] = run
        if len(self.runs) > MOST_SENDERS:
            del self.runs[next(iter(self.runs))]
        return run

    def advance(self, available: float, known: Interference) -> None:
        for run in self.runs.values():
            run.advance(available, known)
        for _, frame in sorted(self.ready, key=lambda each: each[0]):
            self._has_news |= frame.outcome == "ok"
            self._report(frame)
        self.ready.clear()

    def take_news(self) -> bool:
        has_news, self._has_news = self._has_news, False
        return has_news
