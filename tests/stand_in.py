"""Runs programs on the stand-in radio of stand_in.cc, each in a network namespace of its own.

Device discovery broadcasts, so nothing here opens a device outside one. The device's arguments:

    air, log            the file that is the air, and one for the settings that streams began with
    model               B210 refuses unequal numbers of transmit and receive channels. HackRF has an
                        amplifier, and four transfers in flight; N210 no PPS; TwinRX two ports.
    cic                 1 droops the passband where the rate is an odd factor of the clock
    stall               the second of the transmitted stream at which the host pauses for 0.5 s
    channels, tx_channels
    clock, ppm          the master clock that rates divide, and the receiver's oscillator error
    dsp                 1 gives a digital tuning stage, as a USRP has
    queue, buffer       seconds that the transmit queue holds; samples in the whole buffers it sends
    rise, leak_db       seconds that each burst takes to come up; the carrier's leakage in dBFS
    loss_db, tilt_db    the path loss, and each further channel's gain
    noise_db, dc_db     the noise before the gain and the DC offset after it, in dBFS
    agc                 0 starts with automatic gain off
    bits, stamps        of the converter; 0 gives no time stamps
    late                seconds of the air that the receiver misses
    overflow            the second of the air at which samples are lost
    silent, unplug, hang    the second at which the stream times out, throws, or never returns
    refuse              "setup" throws when a stream is set up; "activate" returns an error code
    opening, absent     seconds that opening takes; there is no such device
"""

import functools
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from gnuradio.mlnc.cli.installation import companion_environment

SOURCE = Path(__file__).with_name("stand_in.cc")
DRIVERS = pytest.mark.parametrize("driver", ["usrp", "soapy"])


@functools.cache
def namespace():
    for command in (["unshare", "-n"], ["unshare", "-rn"]):
        if (
            shutil.which("unshare")
            and not subprocess.run([*command, "true"], capture_output=True).returncode
        ):
            return command
    pytest.skip("device discovery broadcasts, and `unshare -n` cannot make a network namespace")


@functools.cache
def plugin_folder():
    sources = SOURCE.read_bytes() + SOURCE.with_name("stand_in_air.h").read_bytes()
    digest = hashlib.sha256(sources).hexdigest()[:16]
    folder = SOURCE.parents[1] / "build/stand-in" / digest
    if not (folder / "libstandin.so").exists():
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            made = Path(scratch, "libstandin.so")
            flags = "-std=c++17 -O2 -fcx-limited-range -shared -fPIC -pthread".split()  # noqa: SIM905
            subprocess.run(["g++", *flags, SOURCE, "-lSoapySDR", "-o", made], check=True)
            made.replace(folder / made.name)
    return folder


def device(driver, **habits):
    """The device's arguments. Through gr-uhd it has a digital tuning stage, unless told not to."""
    is_conda = Path(sys.prefix, "conda-meta").is_dir()
    if driver == "usrp" and is_conda and not list(Path(sys.prefix).glob("lib/uhd/modules/*soapy*")):
        pytest.skip("conda's UHD has no bridge to SoapySDR, and so to the stand-in")
    first = {"type": "soapy", "dsp": 1} if driver == "usrp" else {}
    return ",".join(f"{k}={v}" for k, v in (first | {"driver": "standin"} | habits).items())


def start_python(arguments, folder):
    environment = companion_environment() | {"HOME": str(folder)}
    environment |= {"SOAPY_SDR_PLUGIN_PATH": str(plugin_folder()), "UHD_LOG_CONSOLE_LEVEL": "3"}
    environment["PYTHONPATH"] = f"{SOURCE.parent}{os.pathsep}{environment.get('PYTHONPATH', '')}"
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    command = [*namespace(), sys.executable, *map(str, arguments)]
    return subprocess.Popen(command, cwd=folder, env=environment, text=True, **pipes)


def start(command, driver, folder, **habits):
    """Start an mlnc command, whose words are split at spaces, on the stand-in."""
    radio = [f"--{driver}", device(driver, **habits)]
    return start_python(["-m", "gnuradio.mlnc.cli", *command.split(), *radio], folder)


def finish(process, status=0, seconds=90):
    """Standard output and standard error."""
    try:
        process.wait(seconds)
    finally:
        process.kill()
    printed, said = process.communicate()
    assert process.returncode == status, printed + said
    assert "Traceback" not in said, said
    return printed, said


def run(command, driver, folder, status=0, **habits):
    """What a command said. Drivers' messages must not reach standard output."""
    printed, said = finish(start(command, driver, folder, **habits), status)
    assert not printed or command.startswith("loopback") or "--plan" in command, printed
    return printed + said


def logged(folder):
    """The last value of each of the device's notes."""
    lines = (folder / "radio.log").read_text().splitlines()
    return {name: float(value) for name, value in map(str.split, lines)}
