"""The hot loops, each in C++ and in NumPy, and the one place that picks between the two."""

import functools
import importlib
import logging
import os
from types import ModuleType

from .. import checks

BACKENDS = ("auto", "native", "numpy")


def select(backend: str = "auto") -> ModuleType:
    """Return the module of kernels. MLNC_BACKEND in the environment overrides "auto"."""
    if checks.choice("backend", backend, BACKENDS) == "auto":
        backend = checks.choice("MLNC_BACKEND", os.environ.get("MLNC_BACKEND") or "auto", BACKENDS)
    if backend != "numpy":
        try:
            return importlib.import_module("._native", __name__)
        except ImportError as error:
            if backend == "native":
                raise ValueError(
                    f"the C++ core is not available ({error}); install libhwy-dev and pybind11-dev "
                    "and build again, or use the backend 'numpy'"
                ) from None
            _say_fallback(str(error))
    return importlib.import_module(".twins", __name__)


def name_of(kernels: ModuleType) -> str:
    return "native" if kernels.__name__.endswith("_native") else "numpy"


@functools.cache
def _say_fallback(cause: str) -> None:
    logging.getLogger("gnuradio.mlnc").warning(
        "gr-mlnc: using the slower NumPy kernels, as the C++ core did not load (%s)", cause
    )
