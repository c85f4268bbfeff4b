from soak import soaked


def test_every_packet_is_delivered_or_counted():
    report = soaked(4000, seed=1, samples_between=30_000)
    assert report["packets sent"] == 4000
    assert 3300 < report["delivered"] < 3950
    assert min(report[kind] for kind in ("overflow gaps", "level steps", "foreign bursts")) >= 5
    assert report["switches of constellation and code"] > 20
    assert report["MB at the most"] < report["MB after a tenth"] + 60
