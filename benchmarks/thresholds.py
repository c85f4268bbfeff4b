"""The SNR at which a trial loses 1% of its packets."""

import math
from collections.abc import Callable

import numpy as np
from gnuradio.mlnc.simulation.trials import Trial

LOSS = 0.01


def threshold_db(
    trial_at: Callable[[float], Trial],
    start: float,
    packets: int = 2400,
    batch: int = 8,
    most: float = 45,
    loss: float = LOSS,
) -> float | None:
    """None if `most` dB is not enough. `start` need only be within a few dB.

    Each batch keeps its seed, and so its channel and noise, at every SNR. Only batches that lost a
    packet are run again higher up, which costs a third of fresh draws.
    """

    def lost(snr_db: float, seeds: list[int]) -> dict[int, int]:
        trial = trial_at(snr_db)
        counts = {s: trial.run(np.random.default_rng(s), batch).block_errors for s in seeds}
        return {seed: count for seed, count in counts.items() if count}

    seeds, few = list(range(packets // batch)), max(1, round(0.48 / loss) // batch)
    snr_db, step, floor = start, 0.5, -math.inf
    failing: dict[int, int] = {}
    while not lost(snr_db, seeds[:few]):
        snr_db -= 1
    for count in (few, min(6 * few, len(seeds)), len(seeds)):
        # Climb on a few packets while they say that the loss is far too high.
        if count == len(seeds) > 6 * few and sum(failing.values()) < 6 * few * batch * loss:
            # The last step went too far, which a run on all packets would only confirm.
            snr_db = floor = max(snr_db - step, floor)
        failing = lost(snr_db, seeds[:count])
        while count < len(seeds) and sum(failing.values()) > 6 * loss * count * batch:
            floor, snr_db, step = snr_db, snr_db + step, step * (1.5 if snr_db > start + 2 else 1)
            if snr_db > most:
                return None
            failing = lost(snr_db, list(failing))
    while sum(failing.values()) <= loss * packets:
        snr_db = max(snr_db - step, floor) if snr_db > floor else snr_db - step
        failing = lost(snr_db, seeds)
    step, start = 0.25, snr_db
    while True:
        before, failing = sum(failing.values()), lost(snr_db + step, list(failing))
        after = max(sum(failing.values()), 0.5)
        if after <= loss * packets:
            return snr_db + step * math.log(before / (loss * packets)) / math.log(before / after)
        snr_db, step = snr_db + step, step * (1.5 if snr_db > start + 1 else 1)
        if snr_db > most:
            return None
