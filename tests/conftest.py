import signal
from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session", autouse=True)
def heed_ctrl_c():
    """A shell starts background jobs with SIGINT ignored, which children would inherit."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data():
    """The folder of public LPs, matrices and classification sets, which is not in the project."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the public data sets are not beside this checkout")
    return SHARED_DATA


@pytest.fixture
def sweeps_alone(monkeypatch):
    """Or interior-point steps would hide a fault in the sweeps."""
    monkeypatch.setattr("ssp_dist.methods.dual.tuning.INTERIOR_MOST_NONZEROS", 0)
