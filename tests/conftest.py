import os
import signal

import numpy as np
import pytest
from gnuradio.mlnc import kernels
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _private_folders(tmp_path_factory):
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))
    for name in ("MLNC_BACKEND", "MLNC_THREADS", "COLUMNS", "FORCE_COLOR"):
        os.environ.pop(name, None)
    os.environ["QT_QPA_PLATFORM"] = "offscreen"


@pytest.fixture(scope="session", autouse=True)
def _usual_signals():
    """nohup, and a shell's &, start programs that ignore these, and children inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


@pytest.fixture(scope="session")
def native():
    if os.environ.get("MLNC_NATIVE") == "OFF":
        pytest.skip("built without the C++ core")
    return kernels.select("native")


@pytest.fixture(params=["numpy", "native"])
def backend(request):
    if request.param == "native":
        request.getfixturevalue("native")
    return request.param
