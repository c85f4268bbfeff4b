"""The block that plays a recording."""

import bisect
import math
from collections.abc import Sequence

import numpy as np
import pmt

from ..files import AnyPath
from ..link.clock import Clock
from ..radio import tags as radio_tags
from ..recordings.reader import Recording
from ..recordings.retuning import Retuning
from .base import Block, antenna_ports, buffer_items


class replay(Block):
    """Plays any recording that `mlnc rx` reads, once, with the tags that a USRP would give.

    A recording that was retuned keeps its first centre, wherever its band holds that.

    Args:
        paths: a file, or a list of them.
        antennas: the number of outputs, which must be the recording's; None takes it from there.
        sample_format: of raw files, where their suffix does not name it.
        layout: of one raw file with several antennas: "interleaved", "sequential", or None to tell
            by the samples.
    """

    def __init__(
        self,
        paths: AnyPath | Sequence[AnyPath],
        antennas: int | None = None,
        sample_format: str | None = None,
        layout: str | None = None,
    ) -> None:
        recording = Recording(paths, sample_format, antennas, layout)
        recording.check_one_rate()
        super().__init__("mlnc_replay", [], antenna_ports(recording.antennas, False))
        self.ask_for_output_buffer(buffer_items(recording.antennas))
        self._recording, self._pieces = recording, recording.pieces()
        self._lost, kept = 0, recording.settings
        offset = kept.offset / kept.sps if kept else 0
        self._retuning = Retuning(recording, recording.sample_rate, offset)
        self._centres = [(0, 0.0), *self._retuning.centres]

    def resume(self) -> None:
        # The samples that GNU Radio dropped show as a gap, as a radio's would.
        self._stamp(self._given_items)

    def take(self, inputs: Sequence[np.ndarray]) -> int:
        samples, lost = next(self._pieces, (None, 0))
        if samples is None:
            self.ended = True
            return 0
        self._lost += lost
        first, end = self.queued_items, self.queued_items + samples.shape[1]
        low, high = (bisect.bisect(self._centres, (each, -math.inf)) for each in (first, end))
        places = [first] * bool(lost) + [place for place, _ in self._centres[low:high]]
        for place in dict.fromkeys(places):
            self._stamp(place)
        self.queue(list(self._retuning.undo(samples)))
        return 0

    def _stamp(self, place: int) -> None:
        rate = self._recording.sample_rate
        _, step = self._centres[bisect.bisect(self._centres, (place, math.inf)) - 1]
        if time := Clock(rate).time_of(place + self._lost):
            for key, value in (
                (radio_tags.RX_TIME, radio_tags.from_time(time)),
                (radio_tags.RX_RATE, pmt.from_double(rate)),
                (radio_tags.RX_FREQ, pmt.from_double((self._recording.frequency or 0) + step)),
            ):
                self.queue_tag(place, pmt.intern(key), value, pmt.PMT_F)
