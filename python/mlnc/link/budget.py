"""Rationing optional work by counted operations, so that the output never depends on a clock."""

import math

# An operation is about a nanosecond on one core of a recent desktop. Where the sample rate is
# known, optional work may take this many each second.
_OPERATIONS_A_SECOND = 480e6
# Where it is not, this many for each sample of each antenna, with four antennas at the least. The
# worst air then costs about ten times what clean frames do.
_OPERATIONS_A_SAMPLE = 40
# The most that can be saved up, and so the longest stall.
_DEPTH = 24e6
# Two overflows within this many samples mean that the host is too slow for the work that is done.
# A host that is 2% too slow fills `packet_rx`'s buffer in that time.
_CLOSE_OVERFLOWS = 1 << 24
# Within this many they are one stall, as several radios each report it.
_ONE_STALL = 1 << 16
# The share of its rate below which the budget is not cut, and the samples in which it regains all.
_LEAST_ALLOWANCE, _RECOVERY = 1 / 16, 1 << 26


class Budget:
    """A token bucket that the stream's samples fill.

    Each piece of work names a reserve: the share of the bucket that it must leave for more
    promising work. So as the bucket drains, the least promising is shed first. Repeated overflows
    cut its rate, by additive increase and multiplicative decrease (Chiu and Jain, 1989).

    Args:
        share: this bucket's part of the whole budget.

    Attributes:
        shed: pieces of work refused so far.
    """

    def __init__(self, effort: str, antennas: int, share: float) -> None:
        self._antennas, self._share = antennas, share
        self._depth = self._balance = _DEPTH * share if effort == "live" else math.inf
        self._now, self.shed = 0.0, 0
        self._allowance, self._overflowed_at, self._spent = 1.0, -math.inf, 0.0
        self.follow(None)

    def follow(self, sample_rate: float | None) -> None:
        """Fill at the rate that suits this many samples a second."""
        usual = _OPERATIONS_A_SAMPLE * max(self._antennas, 4)
        self._rate = self._share * (_OPERATIONS_A_SECOND / sample_rate if sample_rate else usual)

    def advance(self, now: float) -> None:
        """Fill up to this sample."""
        if (elapsed := now - self._now) > 0 and self._depth < math.inf:
            self._allowance = min(self._allowance + elapsed / _RECOVERY, 1)
            self._balance = min(self._balance + elapsed * self._rate * self._allowance, self._depth)
            self._now = now

    def back_off(self) -> None:
        """Say that a radio has overflowed. If it did lately too, allow half of the work since."""
        if (elapsed := self._now - self._overflowed_at) < _ONE_STALL:
            return
        if elapsed < _CLOSE_OVERFLOWS:
            used = self._spent / (elapsed * self._rate)
            if used > 2 * _LEAST_ALLOWANCE:
                self._allowance = max(min(used, self._allowance) / 2, _LEAST_ALLOWANCE)
        self._overflowed_at, self._spent = self._now, 0.0

    def has(self, share: float) -> bool:
        """Whether the bucket is this full."""
        return self._balance >= share * self._depth

    def charge(self, operations: float) -> None:
        """For work that has been done. A debt stops growing once it is as deep as the bucket."""
        self._balance -= operations * (self._balance > -self._depth)
        self._spent += operations

    def spend(self, operations: float, reserve: float = 0, may_borrow: bool = False) -> bool:
        """Take the operations if they are there, and say whether they were.

        Args:
            may_borrow: take them whenever the bucket is not in debt, however many they are.
        """
        if self._depth == math.inf:
            return True
        if self._balance - operations * (not may_borrow) < reserve * self._depth:
            self.shed += 1
            return False
        self.charge(operations)
        return True
