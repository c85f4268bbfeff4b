"""Filling the pauses of a continuous transmit stream with zeros, at the sample rate."""

import time

# Some drivers send only whole buffers, of up to this many samples.
FLUSH_SAMPLES = 131_072
# Zeros before the first frame. Transmitters take up to 200 µs to come up; this is 50 times that.
LEAD_IN_SECONDS = 0.01

# A radio's clock may be faster than the host's, and must not drain the lead.
_CLOCK_MARGIN = 100e-6
_STEPS_IN_LEAD = 5


class Pacer:
    """Keeps a stream `lead` seconds ahead of the wall clock, whatever the queues behind it hold.

    Attributes:
        due: the time, by `time.monotonic`, at which all samples so far will have been sent.
    """

    def __init__(self, sample_rate: float, lead: float) -> None:
        self._rate, self._lead = sample_rate * (1 + _CLOCK_MARGIN), lead
        self.due = 0.0

    def count(self, samples: int) -> None:
        if samples:
            self.due = max(self.due, time.monotonic()) + samples / self._rate

    def zeros_due(self) -> int:
        return max(0, int((self._lead - self._ahead()) * self._rate))

    def seconds_to_wait(self) -> float:
        """Until enough zeros are due to be worth a call."""
        return max(0.0, self._ahead() - self._lead * (1 - 1 / _STEPS_IN_LEAD))

    def _ahead(self) -> float:
        return max(0.0, self.due - time.monotonic())
