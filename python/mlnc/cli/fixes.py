"""The shell commands that `mlnc doctor` prints, which depend on how this copy was installed."""

import importlib.metadata
import importlib.util
import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote

from .. import checks

SYSTEM_PYTHON = "/usr/bin/python3"

_SYSTEM_PACKAGES = "/usr/lib/python3/dist-packages"
_BUILD_TOOLS = "g++ cmake ninja-build python3-dev pybind11-dev"
# cmake/NativeCore.cmake asks for the same.
_LEAST_HIGHWAY = 1, 0, 3
_BUILD_HIGHWAY = (
    "git clone --depth 1 --branch 1.2.0 https://github.com/google/highway /tmp/highway && "
    "cmake -S /tmp/highway -B /tmp/highway/out -DBUILD_TESTING=OFF -DHWY_ENABLE_CONTRIB=OFF "
    "-DHWY_ENABLE_EXAMPLES=OFF -DHWY_ENABLE_TESTS=OFF && sudo cmake --build /tmp/highway/out "
    "--target install"
)


def sees_system_packages() -> bool:
    return _SYSTEM_PACKAGES in sys.path


def from_conda(packages: str) -> str:
    """The command that installs them; "" outside a conda environment."""
    is_conda = Path(sys.prefix, "conda-meta").is_dir()
    return f"conda install -c conda-forge {packages}" * is_conda


def install(package: str) -> str:
    project = "pyzmq" if package == "zmq" else package
    if command := from_conda(project):
        return command
    if not sees_system_packages():
        return checks.pip_command(f"--force-reinstall {project}")
    # One that is there and fails was built for another NumPy.
    return system_numpy() if _from_pip(package) else f"sudo apt install python3-{package}"


def system_numpy() -> str:
    """Packages that pip built for its NumPy must go with it."""
    steps = ["sudo apt install python3-numpy python3-scipy python3-matplotlib"]
    if names := list(filter(_from_pip, ("numpy", "scipy", "matplotlib", "contourpy"))):
        steps.append(checks.pip_command(" ".join(names), "uninstall -y"))
    return " && ".join(steps + ([] if sees_system_packages() else [system_packages()]))


def system_packages() -> str:
    """An environment that sees the distribution's GNU Radio."""
    make = f"{SYSTEM_PYTHON} -m venv --system-site-packages"
    is_venv = sys.prefix != sys.base_prefix
    if is_venv and Path(sys.executable).resolve() == Path(SYSTEM_PYTHON).resolve():
        steps = [f"{make} {shlex.quote(sys.prefix)}"]
        names = list(filter(_from_pip, ("numpy", "scipy", "matplotlib", "contourpy")))
        steps += [checks.pip_command(" ".join(names), "uninstall -y")] * bool(names)
        tools = "sudo apt install python3-scipy python3-matplotlib"
        return " && ".join([tools] * bool(names) + steps)
    return (
        f"sudo apt install python3-venv python3-scipy python3-matplotlib && {make} ~/mlnc-venv && "
        f". ~/mlnc-venv/bin/activate && pip install {_source() or 'PATH/TO/gr-mlnc'}"
    )


def native_core() -> str:
    if _offered_highway() >= _LEAST_HIGHWAY:
        return f"sudo apt install {_BUILD_TOOLS} libhwy-dev && {reinstall()}"
    return f"sudo apt install {_BUILD_TOOLS} git && {_BUILD_HIGHWAY} && {reinstall()}"


def reinstall() -> str:
    if source := _source():
        fresh = f"--force-reinstall --no-deps --no-cache-dir {source}"
        return f"MLNC_NATIVE=AUTO {checks.pip_command(fresh)}"
    return (
        "cd PATH/TO/gr-mlnc && cmake -B build -DMLNC_NATIVE=AUTO && cmake --build build && "
        "sudo cmake --install build"
    )


def _from_pip(package: str) -> bool:
    found = importlib.util.find_spec(package)
    return bool(found and not (found.origin or "").startswith(_SYSTEM_PACKAGES))


def _source() -> str:
    """What pip installed this copy from, quoted; "" if pip did not."""
    try:
        origin = json.loads(
            importlib.metadata.distribution("gr-mlnc").read_text("direct_url.json") or "{}"
        )
    except importlib.metadata.PackageNotFoundError:
        return ""
    url = origin.get("url", "")
    if "vcs_info" in origin:
        return shlex.quote(f"git+{url}")
    # A wheel holds no sources to build from.
    is_source = url and not url.endswith(".whl")
    return shlex.quote(unquote(url.removeprefix("file://"))) if is_source else "PATH/TO/gr-mlnc"


def _offered_highway() -> tuple[int, ...]:
    if not shutil.which("apt-cache"):
        return ()
    listing = subprocess.run(
        ["apt-cache", "show", "--no-all-versions", "libhwy-dev"], capture_output=True, text=True
    )
    version = re.search(r"^Version: (\d+)\.(\d+)\.?(\d*)", listing.stdout, re.MULTILINE)
    return tuple(int(part or 0) for part in version.groups()) if version else ()
