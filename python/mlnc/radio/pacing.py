"""Filling the pauses of a continuous transmit stream with zeros, at the sample rate."""

import time
from typing import Any

from .rates import is_usrp

# Some drivers send only whole buffers, of up to this many samples.
BUFFER_SAMPLES = 131_072
# libhackrf keeps four of them in flight, behind SoapySDR's queue, and cancels those at the stop.
_BUFFERS_IN_FLIGHT = 4
# Zeros before the first frame. Transmitters take up to 200 µs to come up; this is 50 times that.
LEAD_IN_SECONDS = 0.01
# gr-uhd's sink with several channels starts this long after the flowgraph.
TIMED_START_SECONDS = 0.15

# A radio's clock may be faster than the host's, and must not drain the lead.
_CLOCK_MARGIN = 100e-6
_STEPS_IN_LEAD = 5


def samples_in_flight(radio: Any) -> int:
    """The most that may lie between a sink's queue and its antenna. `radio` is None if unknown."""
    return 0 if is_usrp(radio) else _BUFFERS_IN_FLIGHT * BUFFER_SAMPLES


def flush_samples(radio: Any) -> int:
    """The zeros after which all before them has left the antenna."""
    return BUFFER_SAMPLES + samples_in_flight(radio)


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
