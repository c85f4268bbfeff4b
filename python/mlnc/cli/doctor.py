"""`mlnc doctor`."""

import importlib.util
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import click

from .. import __version__, checks, kernels
from .installation import BLOCK_FILE, share_folder

_SYSTEM_PYTHON = "/usr/bin/python3"
_BLOCK_PATHS = """
from gnuradio import gr
from gnuradio.grc.core.Config import Config
print(*Config(gr.version(), prefs=gr.prefs()).block_paths, sep="\\n")
"""


class Finding(NamedTuple):
    status: str
    text: str
    fix: str = ""


@click.command("doctor")
def command() -> None:
    """Check the installation, and give the fix for each fault."""
    failed = False
    for check in (_interpreter, _gnu_radio, _back_end, _companion):
        for status, text, fix in check():
            click.echo(f"{status:5} {text}" + (f"\n      Fix: {fix}" if fix else ""))
            failed |= status == "FAIL"
    sys.exit(int(failed))


def _run(python: str, code: str) -> subprocess.CompletedProcess[str]:
    """Run code apart, since a GNU Radio built for another NumPy can crash on import."""
    try:
        return subprocess.run([python, "-c", code], capture_output=True, text=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess([], 1, "", str(error))


def _interpreter() -> Iterator[Finding]:
    yield Finding("ok", f"Python {sys.version.split()[0]} at {sys.executable}")
    yield Finding("ok", f"gr-mlnc {__version__} at {Path(__file__).parents[1]}")
    for name in ("numpy", "scipy", "rich", "matplotlib"):
        try:
            importlib.import_module(name)
        except ImportError as error:
            yield Finding("FAIL", f"{name}: {error}", f"sudo apt install python3-{name}")
    if importlib.util.find_spec("sigmf") is None:
        fix = checks.pip_command("sigmf")
        yield Finding("warn", "SigMF recordings need the sigmf package", fix)


def _gnu_radio() -> Iterator[Finding]:
    probe = "from gnuradio import gr, blocks; print(gr.version())"
    here = _run(sys.executable, probe)
    cause = (here.stderr.strip().splitlines() or ["it crashed"])[-1]
    if here.returncode == 0:
        version = here.stdout.strip()
        if version.lstrip("v").startswith("3.10"):
            yield Finding("ok", f"GNU Radio {version}")
        else:
            yield Finding("warn", f"GNU Radio {version} is untested", "use GNU Radio 3.10")
    elif "numpy" in here.stderr.lower():
        fix = f"{shlex.quote(sys.executable)} -m pip uninstall numpy, to get the system's back"
        yield Finding("FAIL", f"GNU Radio was built for another NumPy: {cause}", fix)
    elif _run(_SYSTEM_PYTHON, probe).returncode == 0:
        fix = f"install into a venv made by `{_SYSTEM_PYTHON} -m venv --system-site-packages`"
        yield Finding("FAIL", f"GNU Radio imports in {_SYSTEM_PYTHON}, but not here", fix)
    else:
        yield Finding("FAIL", f"GNU Radio does not import: {cause}", "sudo apt install gnuradio")


def _back_end() -> Iterator[Finding]:
    try:
        native = kernels.select("native")
    except ValueError:
        fix = "sudo apt install g++ python3-dev pybind11-dev libhwy-dev, then build again"
        yield Finding("warn", "Back end: NumPy, as the C++ core does not load", fix)
        return
    if kernels.select() is native:
        yield Finding("ok", f"Back end: native C++ core, using {native.targets()[0]}")
    else:
        yield Finding("warn", "Back end: NumPy, by request", "unset MLNC_BACKEND")


def _companion() -> Iterator[Finding]:
    program = shutil.which("gnuradio-companion")
    if program is None:
        yield Finding("warn", "Companion is not on PATH", "sudo apt install gnuradio")
        return
    folders = _run(sys.executable, _BLOCK_PATHS).stdout.splitlines()
    seen = [folder for folder in folders if (Path(folder) / BLOCK_FILE).is_file()]
    shebang = Path(program).read_bytes()[:200].splitlines()[0].decode(errors="replace")
    its_python = (shebang.removeprefix("#!").split() or [_SYSTEM_PYTHON])[-1]
    fix = "start it with `mlnc companion`"
    if not seen:
        try:
            blocks = shlex.quote(str(share_folder() / "grc/blocks"))
        except ValueError as error:
            yield Finding("FAIL", "Companion's block files are missing", str(error))
            return
        text = "Companion, started by itself, does not see the blocks"
        yield Finding("warn", text, f"{fix}, or export GRC_BLOCKS_PATH={blocks}")
    elif _run(its_python, "from gnuradio import mlnc").returncode:
        library = shlex.quote(str(Path(__file__).parents[3]))
        text = f"Companion sees the blocks, but its {its_python} cannot import them"
        yield Finding("warn", text, f"{fix}, or export PYTHONPATH={library}")
    else:
        yield Finding("ok", f"Companion sees the blocks in {seen[0]}")
    gtk = "import gi; gi.require_version('Gtk', '3.0'); gi.require_foreign('cairo')"
    if _run(its_python, gtk).returncode:
        fix = "sudo apt install gir1.2-gtk-3.0 python3-gi-cairo"
        yield Finding("warn", "Companion cannot open its window without GTK", fix)
