"""A small file may claim a huge matrix, which is refused before any pass along its sides."""

import pytest

import ssp_dist
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError

pytestmark = pytest.mark.parametrize("columns", [10**9, 4 * 10**9, 10**11])


@pytest.fixture(autouse=True)
def few_slices(monkeypatch):
    """Fails a test at the second slice of a pass over the bounds, which would take minutes."""
    monkeypatch.setattr("ssp_dist.problems.linear._Bounds.__getitem__", at_most_a_few)


def at_most_a_few(bounds, part):
    assert part.stop <= Workspace("300MB").chunk
    return bounds._vector[part]


@pytest.mark.parametrize("options", [{}, {"target": "1"}, {"lower": 0, "upper": 1.5}])
def test_libsvm(columns, options, write):
    path = write("wide.libsvm", f"1 1:2 {columns}:1\n2 1:1\n")
    with pytest.raises(InputError, match=r"needs? [\d,]+[MG]B"):
        ssp_dist.read(path, memory="300MB", **options)


def test_matrix_market(columns, write):
    path = write(
        "wide.mtx", f"%%MatrixMarket matrix coordinate real general\n2 {columns} 1\n1 1 1\n"
    )
    with pytest.raises(InputError, match=r"needs? [\d,]+[MG]B"):
        ssp_dist.read(path, rhs=[1, 2], memory="300MB")
