"""Tells the tracker when the channel has moved: change detection by moving sums (MOSUM).

It reads ratios near 1: what a block holds, over what its label and the estimate predict.
"""

import numpy as np

SEGMENT = 64
# The watch compares means over these numbers of segments with what the last fit saw. It acts on
# a change of _ALARM standard errors that is also over _HARMLESS, in total power and in noise.
_SPANS = (1, 4, 16, 64)
# A false alarm costs as much time as three million blocks, so they must be rarer than that.
_ALARM = 6.0
_HARMLESS = np.array([[0.01], [0.1]])


class Watch:
    """Notices when ratios (2, blocks) leave the level that they had in the window of a fit."""

    def __init__(self, reference: np.ndarray) -> None:
        reference = np.nan_to_num(reference.astype(float), posinf=0, neginf=0)
        count = reference.shape[1]
        self._level = reference.mean(axis=1, keepdims=True)
        variance = reference.var(axis=1, keepdims=True)
        if count >= 8 * SEGMENT:
            # Real channels are correlated from block to block, so segments vary more.
            means = _segment_means(reference)
            variance = np.maximum(variance, SEGMENT * means.var(axis=1, keepdims=True))
        self._limits = [
            span
            * np.maximum(
                _ALARM * np.sqrt(variance / (span * SEGMENT) + variance / count), _HARMLESS
            )
            for span in _SPANS
        ]
        self._partial = np.empty((2, 0), np.float32)
        self._recent = np.zeros((2, _SPANS[-1]))

    def check(self, ratios: np.ndarray) -> tuple[int, int]:
        """How many of these blocks pass before an alarm, and the alarm's span, or 0."""
        count, carried = ratios.shape[1], self._partial.shape[1]
        if carried:
            ratios = np.concatenate([self._partial, ratios], axis=1)
        means = _segment_means(ratios)
        self._partial = ratios[:, means.shape[1] * SEGMENT :]
        # A segment with a NaN says nothing. One of zeros raises the alarm, and waits for signal.
        offsets = np.where(np.isfinite(means), means - self._level, 0)
        offsets = np.concatenate([self._recent, offsets], axis=1)
        self._recent = offsets[:, -_SPANS[-1] :]
        sums = offsets.cumsum(axis=1)
        alarms = []
        for span, limit in zip(_SPANS, self._limits, strict=True):
            over = np.abs(sums[:, _SPANS[-1] :] - sums[:, _SPANS[-1] - span : -span]) > limit
            if over.any():
                alarms.append(((int(over.any(axis=0).argmax()) + 1) * SEGMENT - carried, span))
        return min(alarms, default=(count, 0))


def _segment_means(ratios: np.ndarray) -> np.ndarray:
    whole = ratios.shape[1] // SEGMENT
    with np.errstate(all="ignore"):
        sums = np.einsum("rsb->rs", ratios[:, : whole * SEGMENT].reshape(2, whole, SEGMENT))
    return sums / SEGMENT
