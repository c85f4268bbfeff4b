"""The hot loops, each in C++ and in NumPy, and the one place that picks between the two."""

import functools
import importlib
import logging
import os
from types import ModuleType

from .. import checks

BACKENDS = ("auto", "native", "numpy")
# A batch has few frames, and the radio's own threads need cores too.
_MOST_THREADS = 4


def select(backend: str = "auto") -> ModuleType:
    """Return the module of kernels. MLNC_BACKEND in the environment overrides "auto"."""
    if checks.choice("backend", backend, BACKENDS) == "auto":
        backend = checks.choice("MLNC_BACKEND", os.environ.get("MLNC_BACKEND") or "auto", BACKENDS)
    if backend != "numpy":
        try:
            native = importlib.import_module("._native", __name__)
        except ImportError as error:
            if backend == "native":
                raise ValueError(
                    f"the C++ core is not available ({error}); install libhwy-dev and pybind11-dev "
                    "and build again, or use the backend 'numpy'"
                ) from None
            _say_fallback(str(error))
        else:
            native.use_threads(threads())
            return native
    return importlib.import_module(".twins", __name__)


def name_of(kernels: ModuleType) -> str:
    return "native" if kernels.__name__.endswith("_native") else "numpy"


def threads() -> int:
    """MLNC_THREADS in the environment, or else the cores that this process may use."""
    if given := os.environ.get("MLNC_THREADS"):
        return checks.integer("MLNC_THREADS", int(given) if given.isdecimal() else given, 1, 256)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


@functools.cache
def _say_fallback(cause: str) -> None:
    logging.getLogger("gnuradio.mlnc").warning(
        "gr-mlnc: using the slower NumPy kernels, as the C++ core did not load (%s)", cause
    )
