import pytest
from gnuradio.mlnc.link.budget import Budget

MILLION = 1_000_000


class Glutton:
    """Asks a budget for `wanted` operations a sample, at 1 MS/s."""

    def __init__(self, wanted=1000):
        self.budget, self.now, self.wanted = Budget("live", 4, 1), 0, wanted
        self.budget.follow(1e6)

    def run(self, samples):
        """The operations that it got for each sample."""
        got = 0
        for self.now in range(self.now + 1000, self.now + samples + 1, 1000):  # noqa: B020
            self.budget.advance(self.now)
            got += sum(self.budget.spend(self.wanted * 100) for _ in range(10))
        return got * self.wanted * 100 / samples


def test_the_budget_grants_its_rate_and_one_stall_does_not_cut_it():
    glutton = Glutton()
    glutton.run(MILLION)
    for _ in range(4):
        glutton.budget.back_off()
        glutton.run(5000)
    assert glutton.run(MILLION) == pytest.approx(480, rel=0.01)
    glutton.run(20 * MILLION)
    glutton.budget.back_off()
    assert glutton.run(MILLION) == pytest.approx(480, rel=0.01)


def test_close_overflows_halve_it_down_to_a_sixteenth_and_it_recovers():
    glutton, rates = Glutton(), []
    for _ in range(8):
        glutton.budget.back_off()
        rates.append(glutton.run(MILLION // 10))
    assert rates[1:5] == pytest.approx([240, 120, 60, 30], rel=0.06)
    assert rates[5:] == pytest.approx([30] * 3, rel=0.1)
    glutton.run(64 * MILLION)
    assert glutton.run(MILLION) == pytest.approx(480, rel=0.01)


def test_overflows_that_little_work_cannot_have_caused_cut_nothing():
    glutton = Glutton(wanted=20)
    for _ in range(4):
        glutton.run(MILLION)
        glutton.budget.back_off()
    glutton.wanted = 1000
    glutton.run(MILLION)
    assert glutton.run(MILLION) == pytest.approx(480, rel=0.01)


def test_work_that_cannot_be_shed_leaves_no_endless_debt():
    budget = Budget("live", 4, 1)
    for _ in range(10_000):
        budget.charge(1e6)
    # Twice the depth of 24 million and the last charge, at 160 a sample.
    budget.advance(49e6 / 160)
    assert budget.has(1)
