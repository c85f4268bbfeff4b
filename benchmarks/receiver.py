"""The speed of `Receiver` on good air and bad, beside an earlier release's.

MLNC_BASELINE names that release's `gnuradio/mlnc` folder, as `pip install --target` leaves it.
"""

import importlib.util
import os
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from gnuradio import mlnc
from tables import Rows, main
from troubles import heard_through

ROUNDS = 15
LONG, SHORT = {"size": 256, "packets": 100}, {"size": 48, "packets": 200}
CASES: dict[str, dict[str, Any]] = {
    "Clean": LONG,
    "Clean, 32 bytes": {"size": 32, "packets": 400},
    "Clean, with a DC offset": LONG | {"dc_db": -10},
    "`bench-10`, 33 dB": LONG | {"preset": "bench-10", "snr_db": 33},
    "`bench-k4-8`, `polar-1/2`, 3 dB": LONG
    | {"preset": "bench-k4-8", "fec": "polar-1/2", "snr_db": 3, "packets": 40},
    "No signal": LONG | {"snr_db": -100},
    "A tone 10 dB below the signal": LONG | {"tone_db": -10},
    "A fade to 11 dB: every payload fails": LONG | {"snr_db": 11},
    "A fade to 13 dB: two in three fail": LONG | {"snr_db": 13, "packets": 50},
    "An interferer 10 dB up, 48 bytes": SHORT | {"interferer_db": 10},
    "TDL-C with a spread of 1 symbol, 48 bytes": SHORT | {"tdl": "C", "delay_spread": 1},
    "The same at 14 dB, where most fail": SHORT
    | {"tdl": "C", "delay_spread": 1, "snr_db": 14, "packets": 60},
}


def baseline() -> ModuleType | None:
    if not (folder := os.environ.get("MLNC_BASELINE")):
        return None
    spec = importlib.util.spec_from_file_location("baseline", Path(folder, "__init__.py"))
    assert spec and spec.loader
    module = sys.modules["baseline"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def measure(release: ModuleType, case: dict[str, Any]) -> Callable[[], float]:
    """MS/s on each antenna by processor time, for a receiver that has been running."""
    samples = np.ascontiguousarray(heard_through(4, **case)[2])
    receiver = release.Receiver(release.Constellation.load(case.get("preset", "bench-6")), 4)

    def speed() -> float:
        started = time.thread_time()
        receiver.process(samples)
        return samples.shape[1] / (time.thread_time() - started) / 1e6

    speed()
    return speed


def cases() -> Rows:
    """Four antennas; `bench-6` at 25 dB and 256-byte packets back to back, unless a row says."""
    earlier = baseline()
    yield "case", "MS/s", *["baseline's MS/s", "over the baseline's clean speed"] * bool(earlier)
    clean = earlier and measure(earlier, LONG)
    for name, case in CASES.items():
        ours = measure(mlnc, case)
        if not (earlier and clean):
            yield name, f"{statistics.median(ours() for _ in range(ROUNDS)):.1f}"
            continue
        rounds = np.array([(ours(), clean()) for _ in range(ROUNDS)])
        is_known = case.get("fec") is None
        theirs = (
            f"{statistics.median([(each := measure(earlier, case))(), each(), each()]):.1f}"
            if is_known
            else "–"
        )
        yield (
            name,
            f"{np.median(rounds[:, 0]):.1f}",
            theirs,
            f"{np.median(rounds[:, 0] / rounds[:, 1]):.2f}",
        )


if __name__ == "__main__":
    main(__doc__, cases)
