"""Where this copy's Companion files are, and how to start Companion so that it finds them."""

import os
import sys
from pathlib import Path

BLOCK_FILE = "mlnc_modulator.block.yml"
_PACKAGE = Path(__file__).absolute().parents[1]


def share_folder() -> Path:
    """The share/gnuradio that was installed with this package."""
    for prefix in _PACKAGE.parents:
        # The second is conda's on Windows.
        for share in (prefix / "share/gnuradio", prefix / "Library/share/gnuradio"):
            if (share / "grc/blocks" / BLOCK_FILE).is_file():
                return share
    raise ValueError(f"no Companion files are installed near {_PACKAGE}; install gr-mlnc again")


def companion_environment() -> dict[str, str]:
    """The environment in which GNU Radio's tools, and the programs they run, see this copy."""
    additions = {"GRC_BLOCKS_PATH": share_folder() / "grc/blocks"}
    if not _PACKAGE.is_relative_to(sys.prefix):
        additions["PYTHONPATH"] = _PACKAGE.parents[1]
    environment = dict(os.environ)
    for name, folder in additions.items():
        environment[name] = os.pathsep.join(filter(None, [str(folder), environment.get(name)]))
    return environment
