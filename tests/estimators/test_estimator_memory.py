"""A fit on Parquet that would not fit its budget if it were loaded whole."""

import subprocess
import sys

import numpy as np
import pytest

pytest.importorskip("sklearn")
pytest.importorskip("pyarrow")

import pyarrow as pa
import pyarrow.parquet as pq

# getrusage would also count the parent's memory.
PROGRAM = """
import re, sys
from ssp_dist.estimators import Lasso

model = Lasso(0.01, memory="512MB").fit(sys.argv[1], "y")
peak = re.search(r"VmHWM:\\s*(\\d+) kB", open("/proc/self/status").read())[1]
print(1024 * int(peak), *model.coef_.nonzero()[0])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_one_large_row_group_is_streamed(tmp_path):
    columns = np.random.default_rng(0).integers(1, 4, (80, 500_000), np.int8)  # 480 MB in a store
    table = pa.table([*columns, columns[3] - columns[7]], [*(f"x{at}" for at in range(80)), "y"])
    pq.write_table(table, path := tmp_path / "table.parquet")
    printed = subprocess.check_output(
        [sys.executable, "-W", "error::UserWarning", "-c", PROGRAM, path]
    )
    peak, *kept = map(int, printed.split())
    assert kept == [3, 7] and peak <= 512 * 10**6
