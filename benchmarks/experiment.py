"""How well a measured plan agrees with the simulator, and how fast it is received.

    experiment.py file            through GNU Radio's channel model, with carrier and clock offset
    experiment.py radios [PLOT]   between two stand-in radios, in real time, ending with --paper
    experiment.py speed           the receiver's speed and memory

The first two need up to 2 GB of temporary space, and `radios` needs `scripts/setup --dev`.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, channels, gr, mlnc
from gnuradio.mlnc.experiment.plan import MeasurementPlan

FULL_POWER_DB, BACKOFF_DB = 26, (22, 24, 26, 28, 30)


def command(folder: Path, text: str) -> Any:
    """Run an mlnc command, and return what it used."""
    arguments = [sys.executable, "-m", "gnuradio.mlnc.cli", *text.split()]
    process = subprocess.Popen(
        arguments, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, text
    return usage


def through_a_file(folder: Path, plan: MeasurementPlan, sps: int = 4, count: int = 1) -> Any:
    """The carrier is 5% of the symbol rate off, and the clock 50 ppm, on `count` channels."""
    plan.save(folder / "plan.json")
    command(folder, f"tx --plan plan.json --sps {sps} --output tx.cf32")
    noise = 0.175 * math.sqrt(sps / 10 ** (FULL_POWER_DB / 10))
    names = [f"rx{place}.cf32" for place in range(count)]
    for seed, name in enumerate(names, 1):
        air = channels.channel_model(noise, 0.05 / sps, 1 + 50e-6, [1], seed)
        sink, top = blocks.file_sink(8, str(folder / name)), gr.top_block()
        top.connect(blocks.file_source(8, str(folder / "tx.cf32")), air, sink)
        top.run()
        sink.close()
    return command(folder, f"rx --plan plan.json --sps {sps} {' '.join(names)} --results r.json")


def compare(folder: Path, full_power_db: float) -> None:
    plan = MeasurementPlan.load(folder / "plan.json")
    for row in json.loads((folder / "r.json").read_text()):
        around = [row["snr_db"] + step for step in (-0.2, 0, 0.2)]
        options = {"min_errors": 20_000, "max_symbols": 2e6, "with_theory": False, "workers": 1}
        curve = mlnc.simulate(
            plan.constellations[row["scheme"]], row["antennas"], around, **options
        )
        worse, truth, better = (each["ser"] for each in curve)
        apart = "-"
        if row["errors"] >= 100:
            apart = f"{0.4 * math.log(row['ser'] / truth) / math.log(worse / better):+.2f}"
        print(
            f"{row['scheme']:20} M={row['antennas']} {row['snr_db']:+.2f} dB "
            f"(error {row['snr_db'] - full_power_db + row['backoff_db']:+.3f}) "
            f"{row['errors']:5}/{row['symbols']} {row['ser']:.2e}, simulated {truth:.2e}, "
            f"{'inside' if row['ser_low'] <= truth <= row['ser_high'] else 'OUTSIDE'}, "
            f"{apart} dB apart {row['warnings']}",
            flush=True,
        )


def file(folder: Path) -> None:
    designs = {f"{bits} bits": mlnc.design_constellation(2, bits, 0) for bits in (6, 8)}
    for repeats in (200, 256):
        through_a_file(folder, MeasurementPlan(designs, BACKOFF_DB, 3000, repeats, repeats))
        compare(folder, FULL_POWER_DB)


def radios(folder: Path, plot: str = "r.png") -> None:
    design = {"8 bits": mlnc.design_constellation(2, 8, 0)}
    for repeats in (200, 256):
        MeasurementPlan(design, BACKOFF_DB, 3000, repeats, repeats).save(folder / "plan.json")
        between_radios(folder, "r.png")
    command(folder, "plan --paper --blocks 4000 --output plan.json")
    between_radios(folder, plot)


def between_radios(folder: Path, plot: str) -> None:
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    import stand_in

    link = "--plan plan.json --freq 2.45G --rate 2M"
    habits = {"clock": 245.76e6, "queue": 3, "buffer": 131072, "rise": 200e-6, "leak_db": -30}
    stand_in.finish(stand_in.start(f"tx {link}", "soapy", folder, **habits), seconds=900)
    habits = {"clock": 184.32e6, "ppm": 10, "dc_db": -35, "noise_db": -83.1}
    text = f"rx {link} --results r.json --plot {Path(folder, plot)}"
    stand_in.finish(stand_in.start(text, "usrp", folder, **habits), seconds=900)
    # The packets' power, less 27 dB of unused gain and 21 dB of loss, over the noise's density.
    compare(folder, 20 * math.log10(0.175) - 48 + 83.1 + 10 * math.log10(184.32 / 92 / 0.5))


def speed(folder: Path) -> None:
    design = {"levels": mlnc.design_constellation(2, 6, 0)}
    for sps, inputs in ((4, 1), (2, 1), (4, 2)):
        runs = []
        for count in (1000, 10_000):
            usage = through_a_file(
                folder, MeasurementPlan(design, (24, 28), count, 256), sps, inputs
            )
            samples = (folder / "rx0.cf32").stat().st_size / 8
            runs.append((samples, usage.ru_utime + usage.ru_stime))
            print(f"sps {sps}, {inputs} in, {samples / 1e6:.1f} MS: {usage.ru_maxrss >> 10} MiB")
        samples, seconds = np.diff(runs, axis=0)[0]
        print(f"{samples / seconds / 1e6:.1f} MS/s of one core, without the start")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        part = {"file": file, "radios": radios, "speed": speed}[[*sys.argv, "file"][1]]
        part(Path(scratch), *(str(Path(name).resolve()) for name in sys.argv[2:]))
