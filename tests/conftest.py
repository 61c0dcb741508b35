import logging
import signal
from pathlib import Path

import pytest

from ssp_dist.methods.dual.finishers.base import leaving_out

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session", autouse=True)
def heed_ctrl_c():
    """A shell starts background jobs with SIGINT ignored, which children would inherit."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def compile_in_silence():
    """What a test finds in the log must not depend on the cache of kernels."""
    logging.getLogger("ssp_dist.compiling").disabled = True


@pytest.fixture(scope="session")
def data():
    """The folder of public LPs, matrices and classification sets, which is not in the project."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the public data sets are not beside this checkout")
    return SHARED_DATA


@pytest.fixture
def no_interior_steps():
    """They would hide a fault in the sweeps."""
    with leaving_out("interior point"):
        yield


@pytest.fixture
def no_simplex():
    """It would hide a fault in anything else that solves a small LP."""
    with leaving_out("simplex"):
        yield
