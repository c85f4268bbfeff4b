"""`mlnc companion`."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import click

from ..files import atomic_writer
from .common import say
from .installation import companion_environment, share_folder


@click.command("companion")
@click.argument("flowgraph", default="loopback_qt")
def command(flowgraph: str) -> None:
    """Open GNU Radio Companion with our blocks.

    FLOWGRAPH is a .grc file, or the name of an example. An example is copied to the current
    folder first, unless it is there already.
    """
    program = shutil.which("gnuradio-companion")
    if program is None:
        raise ValueError("gnuradio-companion is not on PATH; `mlnc doctor` gives the fix")
    path = Path(flowgraph)
    examples = {file.stem: file for file in (share_folder() / "examples/mlnc").glob("*.grc")}
    if not path.is_file() and flowgraph.removesuffix(".grc") not in examples:
        raise ValueError(f"{flowgraph} is no file, and no example: {', '.join(sorted(examples))}")
    has_screen = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if sys.platform == "linux" and not has_screen:
        raise ValueError("Companion needs a screen, and DISPLAY is not set; over ssh, use ssh -X")
    if not path.is_file() and not (path := path.with_suffix(".grc")).exists():
        with atomic_writer(path) as stream:
            stream.write(examples[path.stem].read_bytes())
        say(f"Copied the example to {path}")
    # Companion runs flowgraphs with the interpreter that runs it, so that must be ours.
    arguments = [sys.executable, program, str(path.absolute())]
    if os.name == "nt":
        # There it is a program, and no script; and exec would not wait for it.
        sys.exit(subprocess.call(arguments[1:], env=companion_environment()))
    os.execve(sys.executable, arguments, companion_environment())
