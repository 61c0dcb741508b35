import numpy as np
import pytest

from ssp_dist.formats.joins import gather, repeated_entry, scatter


def spooled(workspace, values):
    spool = workspace.spool(values.dtype)
    spool.append(values)
    return spool


def test_gather_and_scatter_agree_with_numpy(workspace):
    rng = np.random.default_rng(0)
    vector, indices = rng.random(50), rng.integers(-1, 50, 200)
    gathered = gather(workspace, vector, indices)[:]
    assert gathered.tolist() == np.append(vector, 0)[indices].tolist()
    sums, repeated = scatter(workspace, 51, indices + 1, gathered, add=True)
    assert sums[:] == pytest.approx(np.bincount(indices + 1, gathered))
    assert (indices + 1 == repeated).sum() > 1


@pytest.mark.parametrize("by_column", [True, False])
@pytest.mark.parametrize("height", [2, 30])
def test_a_repeated_entry_is_found_wherever_it_lies(workspace, by_column, height):
    rng = np.random.default_rng(0)
    for copied in (None, *range(0, 60, 7)):
        cells = rng.permutation(np.append(np.arange(60), [] if copied is None else copied))
        columns, rows = np.divmod(cells.astype(np.int64), height)
        order = np.argsort(columns, kind="stable") if by_column else slice(None)
        found = repeated_entry(
            workspace, height, spooled(workspace, rows[order]), spooled(workspace, columns[order])
        )
        assert found == (None if copied is None else divmod(copied, height)[::-1])
