"""Compiling .grc files with grcc, and running the programs that come out."""

import shutil
import subprocess
import sys

from gnuradio.mlnc.cli.installation import companion_environment, share_folder
from support import ROOT


def example(name):
    return share_folder() / "examples/mlnc" / f"{name}.grc"


def python(arguments, folder):
    environment = companion_environment() | {"HOME": str(folder)}
    environment["PYTHONPATH"] = f"{ROOT / 'tests'}:{environment.get('PYTHONPATH', '')}"
    command = [sys.executable, *map(str, arguments)]
    result = subprocess.run(
        command, capture_output=True, text=True, env=environment, cwd=folder, timeout=120
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert "Traceback" not in result.stderr, result.stderr
    return result.stdout


def compile_grc(paths, folder):
    python([shutil.which("grcc"), "-o", folder, *paths], folder)


def drive(name, folder, done, report, before="", arguments=""):
    """Run a generated program until the expression `done` holds; return the line `report`.

    Both expressions see the flowgraph as `top`, and the statements `before` precede its import.
    """
    program = f"""
import time
from PyQt5 import Qt
app = Qt.QApplication([])
{before}
import {name}
top = {name}.{name}({arguments})
getattr(top, "show", int)()
top.start()
deadline = time.monotonic() + 60
while not ({done}):
    assert time.monotonic() < deadline, "timed out"
    app.processEvents()
    time.sleep(0.01)
app.processEvents()
top.stop()
top.wait()
print("report:", {report})
"""
    return python(["-c", program], folder).split("report: ")[1].splitlines()[0]
