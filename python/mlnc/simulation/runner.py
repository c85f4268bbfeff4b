"""Runs trials in pieces until each has its errors or has spent its budget.

Piece n of a point has a fixed size and its own seed, and a result is always pieces 0 to n. So it
is the same whichever worker ran what, and whatever was interrupted.
"""

import collections
import hashlib
import logging
import pickle
from concurrent import futures
from dataclasses import dataclass, field

import cloudpickle
import numpy as np

from ..files import AnyPath
from ..progress import progress
from .checkpoint import Checkpoint
from .counts import Counts
from .trials import Trial
from .workers import pool

# Pieces double from about 10 ms of work to 0.3 s.
_FIRST_PIECE_NS, _DOUBLINGS = 1e7, 5


@dataclass
class Point:
    trial: Trial
    # Names all that the counts depend on. It seeds them too.
    key: str
    min_errors: int
    max_symbols: int
    # Names a user's own parts. It seeds nothing, so that two detectors meet the same noise.
    identity: str = ""
    done: int = 0
    counts: Counts = field(default_factory=Counts)

    @property
    def most_blocks(self) -> int:
        return -(-self.max_symbols // self.trial.labels_per_packet)

    @property
    def share_done(self) -> float:
        errors = self.counts.errors if self.trial.independent_symbols else self.counts.block_errors
        return min(1, max(errors / self.min_errors, self.counts.blocks / self.most_blocks))

    @property
    def checkpoint_key(self) -> str:
        return digest(
            self.key, self.min_errors, self.max_symbols, *[self.identity] * bool(self.identity)
        )

    def blocks_in(self, piece: int) -> int:
        first = max(1, round(_FIRST_PIECE_NS / self.trial.block_cost))
        doublings = min(piece, _DOUBLINGS)
        before = first * ((piece - doublings + 1 << doublings) - 1)
        return max(0, min(first << doublings, self.most_blocks - before))


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def run(
    points: list[Point], workers: int | None, scheduler: str | None, path: AnyPath | None
) -> None:
    """Fill in each point's counts."""
    checkpoint = Checkpoint(path, digest(*(point.checkpoint_key for point in points)))
    for point in points:
        point.done, point.counts = checkpoint.points.get(point.checkpoint_key, (0, Counts()))
    if resumed := sum(point.counts.blocks for point in points):
        logging.getLogger("gnuradio.mlnc").warning("Resuming after %s blocks", f"{resumed:,}")
    try:
        with (
            pool(workers, scheduler) as (executor, in_hand),
            progress("Simulating", len(points)) as advance,
        ):
            advance(sum(point.share_done for point in points))
            # For each open point, the pieces that follow those counted.
            started: dict[int, list[futures.Future[Counts]]] = {}
            waiting = collections.deque(n for n, each in enumerate(points) if each.share_done < 1)
            while started or waiting:
                running = [
                    each for pieces in started.values() for each in pieces if not each.done()
                ]
                running += _start(points, started, waiting, executor, in_hand() - len(running))
                futures.wait(running, 1, futures.FIRST_COMPLETED)
                for place, pieces in list(started.items()):
                    point = points[place]
                    while pieces and pieces[0].done() and (before := point.share_done) < 1:
                        point.counts = point.counts.plus(pieces.pop(0).result())
                        point.done += 1
                        checkpoint.points[point.checkpoint_key] = point.done, point.counts
                        advance(point.share_done - before)
                    if point.share_done == 1:
                        for spare in started.pop(place):
                            spare.cancel()
                checkpoint.save_if_due()
    except BaseException:
        if checkpoint.points:
            checkpoint.save()
        raise
    checkpoint.finish()


def _start(
    points: list[Point],
    started: dict[int, list[futures.Future[Counts]]],
    waiting: collections.deque[int],
    executor: futures.Executor,
    count: int,
) -> list[futures.Future[Counts]]:
    """Start pieces where the fewest are under way, as those are the least likely to be spare."""
    fresh = []
    for _ in range(count):
        if waiting and all(started.values()):
            started[waiting.popleft()] = []
        open_places = [
            p for p, pieces in started.items() if points[p].blocks_in(points[p].done + len(pieces))
        ]
        if not open_places:
            break
        place = min(open_places, key=lambda each: len(started[each]))
        point, piece = points[place], points[place].done + len(started[place])
        # Plain pickles hold no lambda, and no function from a notebook.
        trial = cloudpickle.dumps(point.trial) if point.identity else point.trial
        fresh.append(executor.submit(_run_piece, trial, point.key, piece, point.blocks_in(piece)))
        started[place].append(fresh[-1])
    return fresh


def _run_piece(trial: Trial | bytes, key: str, piece: int, blocks: int) -> Counts:
    whole: Trial = pickle.loads(trial) if isinstance(trial, bytes) else trial
    return whole.run(np.random.default_rng([int(key, 16), piece]), blocks)
