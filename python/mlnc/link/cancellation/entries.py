"""A job on its way through cancellation."""

import math

from ..alignment.history import History
from ..decoding import Decoded
from ..header import TRAINING_SYMBOLS
from ..jobs import LEAD_SYMBOLS, Job
from .replica import Replica, replica_of


class Entry:
    """It is *due* until it has been tried, and then *good* or failed. A failed one falls due again
    each time that a frame on top of it is cancelled, until its deadline.

    Attributes:
        first, last: the centres of its first and last symbols, in samples.
        decoded: the latest try, or one made ahead of time.
        is_from_residual: it was not found by the stream's own scan.
        has_overlap: another entry overlaps it.
        is_buried: more frames lay on it than any combiner could part.
        is_distorted: its own echoes or distortion are all that lies on its training.
        is_open_ended: something else may have started in its last symbols.
        was_shed: the budget refused it some work.
        is_repeat: a twin was good first, with the same payload.
        twins: others with its header, less than a preamble away.
    """

    decoded: Decoded | None = None
    replica: Replica | None = None
    is_due, is_good, tries, deadline = True, False, 0, -math.inf
    has_overlap = is_buried = is_distorted = is_open_ended = False
    was_extended = was_shed = is_repeat = False
    twins: tuple["Entry", ...] = ()

    def __init__(self, job: Job, is_from_residual: bool = False) -> None:
        self.job, self.is_from_residual, self.first = job, is_from_residual, job.sync.arrival
        self.length = ((job.spec.length if job.spec else TRAINING_SYMBOLS) - 1) * job.sync.sps
        self.last = self.first + self.length

    @property
    def may_be_retried(self) -> bool:
        return not self.is_due and self.deadline > -math.inf

    @property
    def is_overlaid(self) -> bool:
        """Whether another frame may lie on it."""
        seen = self.decoded and self.decoded.overlap.in_training and not self.is_distorted
        return self.has_overlap or bool(seen)

    def is_echo(self) -> bool:
        """Whether it is an echo of a good twin, or what subtracting that one has left."""
        if self.is_good or not self.twins:
            return self.is_repeat
        return any(twin.is_good for twin in self.twins)

    def succeed(self) -> None:
        assert self.decoded
        twins = self.twins
        earlier = twins and [
            twin.decoded.decisions.data for twin in twins if twin.is_good and twin.decoded
        ]
        self.is_good, self.is_repeat = True, self.decoded.decisions.data in earlier

    def replica_in(self, history: History) -> Replica:
        assert self.job.spec and self.decoded
        if not self.replica:
            window = history.window(self.first - LEAD_SYMBOLS * self.job.sync.sps, self.job.end)
            self.replica = replica_of(window, self.job.spec, self.decoded)
        return self.replica
