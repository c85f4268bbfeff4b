import pytest
import soak
import soak_devices
from support import in_a_new_process


def test_every_loss_is_counted_and_has_its_fault():
    report = in_a_new_process(soak.soaked, 4000, 1, 20_000)
    assert 3000 < report["delivered"] < 3950
    assert report["counted as missing"] > report["erased whole by a gap"] > 10
    assert report["jumps reported as unexplained"] == 0
    assert report["lost with no fault near"] == 0
    assert report["the rival's packets delivered"] > 0.9 * report["the rival's packets sent"]
    assert min(report[kind] for kind in soak.FAULTS) >= 5
    assert report["switches of constellation and code"] > 20
    # The flowgraph's buffers and each code's tables are first touched well after a tenth.
    assert report["MB at the most"] < report["MB at half"] + 40


@pytest.mark.campaign
def test_an_outage_is_counted_exactly_or_called_unexplained(monkeypatch):
    monkeypatch.setattr(soak, "OUTAGE_EVERY", 1)
    monkeypatch.setattr(soak, "OUTAGE_SAMPLES", 1_000_000)
    report = soak.soaked(9000, seed=1, samples_between=20_000)
    assert report["outages"] > report["jumps reported as unexplained"] > 0


@pytest.mark.campaign
@pytest.mark.parametrize("seed", [4, 9, 32, 58])
def test_echoes_on_a_slipped_channel_repeat_nothing(seed):
    assert soak.soaked(5000, seed, samples_between=10_000)["copies withheld"] > 100


def test_faults_on_one_device_at_a_time_cost_next_to_nothing():
    report = soak_devices.soaked(6000, seed=1, groups_between=9)
    assert report["delivered"] > 5940
    assert report["slips that were found"] >= report["slips"] > 0
