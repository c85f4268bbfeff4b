"""The one loop that tries a payload again."""

from . import interference
from .decoding import Attempt, FrameSpec, decode_frame, observe
from .header import TRAINING_SYMBOLS
from .sync import Sync, Window, matched, refined
from .tracking import tracked_attempts


def best_attempt(window: Window, sync: Sync, spec: FrameSpec) -> Attempt:
    attempt = decode_frame(window, sync, spec)
    if attempt.decisions.is_intact:
        return attempt
    sync = sync._replace(interference=interference.fit(window.samples, window.end, sync.sps))
    sync = refined(window, sync, matched(window, sync, TRAINING_SYMBOLS), spec.training)
    for attempt in tracked_attempts(observe(window, sync, spec)):
        if attempt.decisions.is_intact:
            break
    return attempt
