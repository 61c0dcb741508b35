import numpy as np
import pytest

from ssp_dist.core.workspace import Workspace


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(params=["roomy", "cramped"])
def workspace(request):
    """When cramped, every spool is on disk, blocks hold a line or so, and joins need groups."""
    workspace = Workspace("1GB")
    if request.param == "cramped":
        workspace.chunk = 3
        workspace._spool_bytes_left = 0
    return workspace


@pytest.fixture
def dense():
    def dense(matrix):
        array = np.zeros(matrix.shape)
        for rows, columns, values in matrix.entries(1000):
            np.add.at(array, (rows, columns), values)
        return array.tolist()

    return dense
