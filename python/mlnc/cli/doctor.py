"""`mlnc doctor`."""

import contextlib
import importlib
import json
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import click

from .. import __version__
from . import fixes
from .installation import BLOCK_FILE, share_folder

_BLOCK_PATHS = """
import inspect
from gnuradio import gr
from gnuradio.grc.core.Config import Config
takes_prefix = "install_prefix" in inspect.signature(Config).parameters
prefix = {"install_prefix": gr.prefix()} if takes_prefix else {}
config = Config(version=gr.version(), prefs=gr.prefs(), **prefix)
config.install_prefix = gr.prefix()
print(*config.block_paths, sep="\\n")
"""


class Finding(NamedTuple):
    status: str
    text: str
    # One line for the shell, which cures the fault by itself.
    fix: str = ""


@click.command("doctor")
def command() -> None:
    """Check the installation, and give the fix for each fault. No radio is opened."""
    failed = False
    for check in (_interpreter, _gnu_radio, _back_end, _companion, _plots):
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
    for name in ("numpy", "scipy", "rich", "matplotlib", "cloudpickle", "zmq"):
        try:
            importlib.import_module(name)
        except (ImportError, AttributeError, ValueError) as error:
            yield Finding("FAIL", f"{name}: {error}", fixes.install(name))


def _gnu_radio() -> Iterator[Finding]:
    probe = "from gnuradio import gr, blocks; print(gr.version())"
    here = _run(sys.executable, probe)
    cause = (here.stderr.strip().splitlines() or ["it crashed"])[-1]
    if here.returncode == 0:
        version = here.stdout.strip()
        is_tested = version.lstrip("v").startswith("3.10")
        untested = " is untested; gr-mlnc is made for 3.10" * (not is_tested)
        yield Finding("ok" if is_tested else "warn", f"GNU Radio {version}{untested}")
        if _run(sys.executable, "from gnuradio import soapy, uhd").returncode:
            yield Finding("warn", "This GNU Radio was built without gr-uhd or gr-soapy")
    elif "numpy" in here.stderr.lower():
        yield Finding(
            "FAIL", f"GNU Radio was built for another NumPy: {cause}", fixes.system_numpy()
        )
    elif _run(fixes.SYSTEM_PYTHON, probe).returncode == 0:
        text = f"GNU Radio imports in {fixes.SYSTEM_PYTHON}, but not here"
        yield Finding("FAIL", text, fixes.system_packages())
    else:
        steps = ["sudo apt install gnuradio"]
        steps += [] if fixes.sees_system_packages() else [fixes.system_packages()]
        yield Finding("FAIL", f"GNU Radio does not import: {cause}", " && ".join(steps))


def _back_end() -> Iterator[Finding]:
    try:
        from .. import kernels

        native = kernels.select("native")
    except ImportError:
        return
    except ValueError:
        text = "Back end: NumPy, which is slower, as the C++ core does not load"
        yield Finding("warn", text, fixes.native_core())
        return
    if os.environ.get("MLNC_BACKEND", "") in ("", "auto", "native"):
        yield Finding("ok", f"Back end: native C++ core, using {native.targets()[0]}")
    else:
        yield Finding("warn", "Back end: NumPy, by request", "unset MLNC_BACKEND")


def _companion() -> Iterator[Finding]:
    program = shutil.which("gnuradio-companion")
    if program is None:
        is_installed = Path("/usr/bin/gnuradio-companion").exists()
        fix = 'export PATH="$PATH:/usr/bin"' if is_installed else "sudo apt install gnuradio"
        fix = fixes.from_conda("gnuradio-grc gnuradio-qtgui") or fix
        yield Finding("warn", "Companion is not on PATH", fix)
        return
    shebang = Path(program).read_bytes()[:200].splitlines()[0].decode(errors="replace")
    its_python = (shebang.removeprefix("#!").split() or [fixes.SYSTEM_PYTHON])[-1]
    folders = _run(its_python, _BLOCK_PATHS).stdout.splitlines()
    seen = [folder for folder in folders if (Path(folder) / BLOCK_FILE).is_file()]
    needed = {}
    if _run(its_python, "from gnuradio import mlnc").returncode:
        needed["PYTHONPATH"] = Path(__file__).absolute().parents[3]
    try:
        needed |= {} if seen else {"GRC_BLOCKS_PATH": share_folder() / "grc/blocks"}
    except ValueError:
        yield Finding("FAIL", "Companion's block files are missing", fixes.reinstall())
        return
    if needed:
        settings = [f'{k}={shlex.quote(str(v))}"${{{k}:+:${k}}}"' for k, v in needed.items()]
        fault = "cannot import" if seen else "does not see"
        text = f"Companion {fault} the blocks, unless `mlnc companion` starts it"
        yield Finding("warn", text, f"export {' '.join(settings)}")
    else:
        yield Finding("ok", f"Companion sees the blocks in {seen[0]}")
    gtk = "import gi; gi.require_version('Gtk', '3.0'); gi.require_foreign('cairo')"
    if _run(its_python, gtk).returncode:
        fix = "sudo apt install gir1.2-gtk-3.0 python3-gi-cairo adwaita-icon-theme librsvg2-common"
        yield Finding("warn", "Companion cannot open its window without GTK", fix)


def _plots() -> Iterator[Finding]:
    if _conda_needs("gnuradio-qtgui", "qt-main") and _conda_needs("qwt", "qt6-main"):
        text = "GNU Radio's plots will abort: they are for Qt 5, and this Qwt is for Qt 6"
        yield Finding("warn", text, fixes.from_conda('"qwt=6.3.0=*_0"'))


def _conda_needs(package: str, other: str) -> bool:
    """Whether conda has installed the one here, as a build that depends on the other."""
    for path in Path(sys.prefix, "conda-meta").glob(f"{package}-[0-9]*.json"):
        with contextlib.suppress(OSError, ValueError):
            needs = json.loads(path.read_bytes()).get("depends", [])
            return any(each.split()[:1] == [other] for each in needs)
    return False
