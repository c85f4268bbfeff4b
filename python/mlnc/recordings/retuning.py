"""Keeping a signal in one place in a recording whose radio was retuned."""

import numpy as np

from ..mixer import Mixer
from ..wording import shown
from .reader import Recording
from .tracks import warn


class Retuning:
    """Moves each capture to the first one's centre, for a signal that stayed on its frequency.

    Where a capture's band does not hold that frequency, the signal is taken to have hopped with the
    radio. So it is in all that `recorder` wrote, which decodes at one offset from the centre.

    Args:
        rate: samples per second.
        offset: where the signal is at the start, in cycles per sample.

    Attributes:
        is_followed: whether any capture is moved.
        centres: after that, each sample at which the centre moves, and its hertz above the first.
    """

    def __init__(self, recording: Recording, rate: float | None, offset: float) -> None:
        steps, kept = recording.retunings, recording.settings
        # The place of each capture, latest first, and how far to move it up.
        self._ahead: list[tuple[int, float]] = []
        if steps and not rate:
            warn("the recording was retuned, and following that needs its sample rate (`rate`)")
        elif rate and steps and (not kept or kept.is_frequency_fixed):
            is_held = {step: abs(step / rate - offset) < 0.5 for _, step in steps}
            self._ahead = [(place, step / rate * is_held[step]) for place, step in reversed(steps)]
            if far := [step for step, holds in is_held.items() if not holds]:
                warn(
                    f"the recording is retuned by {shown(far[0], 'Hz')}, which leaves the signal's "
                    "frequency outside its band; there it is looked for at the same offset"
                )
        moved = {place for place, shift in self._ahead if shift}
        self.centres = [(place, step * (place not in moved)) for place, step in steps]
        self.is_followed = any(shift for _, shift in self._ahead)
        self._mixer, self._position = Mixer(0), 0

    def undo(self, samples: np.ndarray) -> np.ndarray:
        """For the recording's next samples (antennas, n)."""
        if not self.is_followed:
            return samples
        moved, done, count = samples.copy(), 0, samples.shape[1]
        while self._ahead and self._ahead[-1][0] < self._position + count:
            place, shift = self._ahead.pop()
            self._mixer.mix(moved[:, done : (done := max(place - self._position, done))])
            self._mixer = Mixer(shift)
        self._mixer.mix(moved[:, done:])
        self._position += count
        return moved
