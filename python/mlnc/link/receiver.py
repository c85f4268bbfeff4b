"""Samples to frames: the order in which the stages run on a stream. docs/link.md draws them.

The stream passes in epochs of a few thousand symbols. Within one, data flows one way. What later
stages have learnt reaches earlier ones only at its end, which the samples alone decide.
"""

import logging
import math
from collections.abc import Callable, Sequence
from types import ModuleType

import numpy as np

from ..kernels.arguments import Streams, between
from .acquisition.finder import PAUSE_SYMBOLS, Finder, window_start
from .alignment import lags
from .alignment.aligner import Aligner
from .alignment.history import History
from .budget import Budget
from .cancellation.canceller import Canceller
from .cancellation.entries import Entry
from .catalogue import Catalogue
from .conditioning.conditioner import Conditioner, News
from .conditioning.interference import WINDOW_SYMBOLS
from .conditioning.window import Window
from .frames import Frame
from .gaps import Gaps
from .header import PREAMBLE_SYMBOLS, TRAINING_SYMBOLS
from .jobs import LEAD_SYMBOLS, Job
from .markers.following import Reader, Run
from .markers.slots import SlotReader
from .own_parts import OwnParts
from .recovery.retries import GAIN_STEP, TONES, Retry
from .reporting import HEARD_SNR, Reporter
from .synchronisation.clock_offset import ExpectedOffset

MAX_ANTENNAS = 256
COUNTERS = ("overflows", "bad_samples", "gain_steps", "work_shed", "frames_shed")

# The budget's share for acquisition, which decoding can then never starve.
_SEARCH_SHARE = 0.5
# Frames have been decoding "up to now" if the last was on the air this many symbols ago.
_SETTLED_SYMBOLS = 256
# A fade passes for a step now and then, so the cause is named after this many frames, and only if
# tracking has saved no more.
_GAIN_STEPS_SAID = 3
# So that a marker whose run never comes does not dull the search for long.
_MOST_COVERED_SYMBOLS = 1 << 16
# Until a slot is whole, up to this many symbols are only stored, as each pass has a fixed cost.
_RESTING_SYMBOLS = 512
_MOST_WARNINGS = 16

_log = logging.getLogger("gnuradio.mlnc")


class PhysicalReceiver:
    """Reports every frame whose header is good, in order of arrival. It knows nothing of senders.

    Args:
        is_linear: False for the paper's receiver, which never uses a channel estimate.
        retries: what to try on a payload whose CRC fails.
        centre: where the signal lies, in cycles per sample.
        counters: it adds to `COUNTERS`, and to "frames_detected" for each header that fails.
        report: called with each frame; all the samples that overflows cost before it; and False
            if a channel seems to be late, and is not yet aligned.
        on_frame: called with each frame's samples and its job, by a stage before this one that
            aligns the channels itself.
    """

    def __init__(
        self,
        catalogue: Catalogue,
        antennas: int,
        sps: float,
        is_linear: bool,
        effort: str,
        retries: Sequence[Retry],
        centre: float,
        kernels: ModuleType,
        counters: dict[str, int],
        report: Callable[[Frame, int, bool], None],
        on_frame: Callable[[Window, Job], None] | None = None,
    ) -> None:
        self._on_frame, self._refit_until = on_frame, 0.0
        self._catalogue, self._sps, self._is_linear = catalogue, sps, is_linear
        self._counters, self._report = counters, report
        self.budgets = [Budget(effort, antennas, s) for s in (_SEARCH_SHARE, 1 - _SEARCH_SHARE)]
        searching, decoding = self.budgets
        self.history = history = History(antennas, kernels, centre)
        self._conditioner = Conditioner(history, sps, searching)
        self._finder: Finder | None = None
        self._canceller = Canceller(
            history, sps, catalogue, is_linear, retries, decoding, self._release
        )
        is_alignable = is_linear and not on_frame and 1 < antennas <= lags.MAX_ANTENNAS
        self.aligner = Aligner(history, decoding, self._warn) if is_alignable else None
        self._gaps, self._clock = Gaps(), ExpectedOffset()
        self._reporter = Reporter(
            history, catalogue, self._canceller, self._gaps, decoding, self._warn
        )
        self._clock_offset, self._tone_rescues = 0.0, 0
        self._news, self._marker_end, self._resting_until = News(), math.inf, -math.inf
        self.reader: Reader = SlotReader(
            history, catalogue, is_linear, bool(retries), decoding, counters, self._report_slot
        )
        # No frame that is still to be reported starts before this sample of the input.
        self.settled = 0.0
        self._warnings: set[str] = set()
        self._has_own_parts = False
        # The latest sample at which a review has been planned.
        self._planned = 0

    def process(self, samples: Streams) -> None:
        history, conditioner, aligner = self.history, self._conditioner, self.aligner
        done, count = 0, len(samples[0])
        while done < count:
            stop = min(conditioner.review_at, aligner.due if aligner else math.inf)
            end = min(count, done + int(stop) - history.end)
            self._counters["bad_samples"] += history.append(between(samples, done, end))
            self._planned, reviewed = max(self._planned, conditioner.review_at), None
            while conditioner.is_due():
                self._advance(reviewed := conditioner.review_at)
                self._review()
            if history.end >= min(stop, self._resting_until) and history.end != reviewed:
                self._advance(history.end)
            if aligner and history.end >= aligner.due:
                aligner.switch(self._finder.covered if self._finder else -math.inf, self._sps)
            done = end

    def use(self, own: OwnParts) -> None:
        self._canceller.first_attempts, self._has_own_parts = own.first_attempts, True

    def begin_at(self, index: int) -> None:
        """Give a new stream's first sample this index."""
        self.history.begin_at(index)
        self._conditioner.restart(index)

    def refit(self) -> None:
        """Say that some antennas have come or gone, so that their noise floors are wrong."""
        end = self.history.end
        self._refit_until = end + 2 * WINDOW_SYMBOLS * self._sps
        soon = end + math.ceil(WINDOW_SYMBOLS / 8 * self._sps)
        self._conditioner.review_at = min(self._conditioner.review_at, soon)

    def overflow(self, lost: int) -> None:
        """Say that a radio's time stamps put this many samples before the next."""
        if self.history.end < self._resting_until:
            self._advance(self.history.end)
        self._resting_until = -math.inf
        self._gaps.add(self.history.received, lost)
        if self.reader.runs and self._finder:
            self._finder.covered = min(self._finder.covered, self.history.end)
        self.reader.runs.clear()

    def finish(self) -> None:
        """Settle every frame. Any samples that follow are a new stream."""
        history = self.history
        history.flush()
        self._advance(math.inf)
        if self.aligner:
            self.aligner.finish()
        self._forget(math.inf)
        self._gaps.forget(math.inf)
        self._conditioner.restart(history.end)
        self._planned = 0
        self._finder, self._marker_end, self._resting_until = None, math.inf, -math.inf
        self.reader.runs.clear()

    def _advance(self, available: float) -> None:
        """A marker tells the search what it may skip, so the stages pause at each one's end."""
        history, finder, known = self.history, self._finder, self._conditioner.interference
        while True:
            dues = (run.due for run in self.reader.runs.values())
            reach, jobs = min(available, self._marker_end, *dues), []
            reach = reach if reach <= history.end else available
            if finder and known:
                window = history.window(window_start(finder.cursor, self._sps), reach)
                jobs = finder.scan(window, reach, known, self._clock_offset, history.end, True)
            is_paused = bool(jobs) and jobs[-1].header.is_marker
            if is_paused:
                reach, self._marker_end = jobs[-1].found, max(jobs[-1].end, jobs[-1].found)
            self._canceller.run(jobs, reach)
            self._read_runs(reach)
            if reach >= self._marker_end:
                self._marker_end = math.inf
            if reach >= available and not is_paused:
                break
        self._counters["work_shed"] = self.budgets[0].shed + self.budgets[1].shed
        ready_at = min((run.ready_at for run in self.reader.runs.values()), default=-math.inf)
        self._resting_until = min(ready_at, history.end + _RESTING_SYMBOLS * self._sps)

    def _read_runs(self, available: float) -> None:
        runs, known = self.reader.runs, self._conditioner.interference
        if not (runs and known):
            return runs.clear()
        starts = [run.start for run in runs.values()]
        self.reader.advance(min(available, self.history.end), known)
        for start, (name, run) in zip(starts, list(runs.items()), strict=True):
            if run.is_over:
                del runs[name]
            elif run.start != start and not run.lock.missed:
                self._cover(run)

    def _cover(self, run: Run) -> None:
        """There, as inside a frame, the search takes only its quick look."""
        if self._finder and run.is_dense:
            end = min(run.last, run.next_marker, run.start + _MOST_COVERED_SYMBOLS)
            last = run.lock.place_of(end - PAUSE_SYMBOLS - 2)
            self._finder.covered = max(self._finder.covered, last)

    def _follow(self, entry: Entry, frame: Frame) -> Frame:
        """Take a good marker."""
        assert entry.job.spec and entry.decoded
        spec = entry.job.spec._replace(header=frame.header)
        if self._has_own_parts:
            self._warn(
                "slots are decoded without your detector and combiner; send frames for those"
            )
        if not (run := self.reader.add(spec, entry.decoded)):
            self._warn("a marker has a newer format; upgrade gr-mlnc")
            header = frame.header._replace(kind=len(frame.header.format.kinds))
            return frame._replace(outcome="unknown_format", header=header)
        if self._canceller.now == self._marker_end:
            self._cover(run)
        return frame

    def _report_slot(self, frame: Frame) -> None:
        self._report(frame, self._gaps.lost_before(frame, self.history.lags), True)

    def _review(self) -> None:
        """End an epoch."""
        conditioner, entries, sps = self._conditioner, self._canceller.entries, self._sps
        end, rescues = conditioner.review_at, self._canceller.retrier.rescues[TONES.name]
        news, self._news = self._news, News()
        news.is_decoding &= bool(entries) and entries[-1].last > end - _SETTLED_SYMBOLS * sps
        news.is_decoding |= self.reader.take_news()
        news.needs_fit = rescues > self._tone_rescues or end < self._refit_until
        news.is_decoding &= end >= self._refit_until
        was_silent = conditioner.interference is None
        conditioner.review(news)
        self._tone_rescues, self._clock_offset = rescues, self._clock.offset
        # It acts on the samples to come, and a long call has stored all up to the planned review.
        if self.aligner and end >= self._planned:
            self.aligner.review()
        oldest = min(self._canceller.oldest_open(), end)
        if was_silent and conditioner.interference:
            self._forget(oldest)
            # A preamble may start with the stream.
            start = math.floor(conditioner.origin - 2 * sps)
            self._finder = Finder(start, sps, self._catalogue, self._is_linear, self.budgets[0])
        if self._finder and conditioner.interference:
            oldest = min(oldest, self._finder.cursor - TRAINING_SYMBOLS * sps)
        self._forget(oldest)
        waiting = (run.lock.place_of(run.time) for run in self.reader.runs.values())
        self.settled = self.history.input_place(min([oldest, *waiting]))

    def _forget(self, oldest: float) -> None:
        """Drop what no frame from the sample `oldest` on can need."""
        canceller, sps, history = self._canceller, self._sps, self.history
        if self._finder and (missed := self._finder.missed):
            found = np.array([-math.inf, *sorted(each.first for each in canceller.entries)])
            places = np.array([place for place in missed if place < oldest])
            nearest = found[np.searchsorted(found, places + PREAMBLE_SYMBOLS * sps) - 1]
            self._counters["frames_detected"] += int(sum(nearest < places - PREAMBLE_SYMBOLS * sps))
            missed[:] = [place for place in missed if place >= oldest]
        canceller.forget(oldest - 2 * LEAD_SYMBOLS * sps)
        held = min([oldest, *(each.first for each in canceller.entries)]) - LEAD_SYMBOLS * sps
        # A fit of the tones to one frame would be too slow for more antennas to gain by the rest.
        fitted = oldest if history.antennas <= lags.MAX_ANTENNAS else self._conditioner.review_at
        held = min(held, fitted - (WINDOW_SYMBOLS + 1) * sps)
        held = min([held, *(run.needed_from for run in self.reader.runs.values())])
        if self.aligner:
            held = min(held, oldest - lags.MAX_LAG - 8 * sps, self.aligner.needed_from)
        history.forget(min(held, history.end))
        self._gaps.forget(history.input_place(history.first))

    def _release(self, entry: Entry) -> None:
        if self.reader.runs:
            self._read_runs(self._canceller.now)
        frame = self._reporter.frame_of(entry)
        if frame.header.kind and frame.outcome == "ok" and frame.kind == self.reader.kind:
            frame = self._follow(entry, frame)
        if entry.is_good and entry.decoded and entry.job.spec:
            self._clock.learn(entry.decoded.sync.clock_offset, entry.job.spec.length)
            self._news.is_decoding = True
            self._news.has_overlaps |= entry.decoded.overlap.in_training
            if entry.decoded.symbols is not None:
                self._note_gain_steps()
        else:
            self._news.has_failures = True
            if entry.was_shed:
                self._counters["frames_shed"] += 1
                self._warn(
                    "to keep up, the receiver has given up on frames that more work might have "
                    "saved; where it need not keep up with a radio, set its effort to full"
                )
        if self._on_frame:
            first = entry.first - LEAD_SYMBOLS * self._sps
            self._on_frame(self.history.window(first, entry.job.end), entry.job)
        if self.aligner and entry.decoded:
            is_missed = bool(frame.missed_by) or entry.decoded.least_snr < HEARD_SNR
            self.aligner.notice(entry.job, frame, is_missed)
        is_aligned = not (self.aligner and self.aligner.is_pending(entry.first))
        self._report(frame, self._gaps.lost_before(frame, self.history.lags), is_aligned)

    def _note_gain_steps(self) -> None:
        rescues = self._canceller.retrier.rescues
        steps = self._counters["gain_steps"] = rescues[GAIN_STEP.name]
        if steps >= max(_GAIN_STEPS_SAID, rescues["tracking"]):
            self._warn(
                "the gain steps inside frames. The likely cause is automatic gain control (AGC) in "
                "the radio; set a fixed gain"
            )

    def _warn(self, message: str) -> None:
        if message not in self._warnings and len(self._warnings) < _MOST_WARNINGS:
            self._warnings.add(message)
            _log.warning("gr-mlnc: %s", message)
