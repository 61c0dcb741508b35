import tracemalloc

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from ssp_dist.core.workspace import Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.problems.generators.two_sided import FAMILIES, generate_family
from tests.support.store_cases import gather, tight_workspace


def optimum(family, size, **variant):
    matrix, vectors = gather(generate_family(None, family, size, **variant))
    rows = LinearConstraint(matrix, vectors["row_lower"], vectors["row_upper"])
    result = milp(
        vectors["cost"], constraints=rows, bounds=Bounds(vectors["lower"], vectors["upper"])
    )
    assert result.success
    return result, matrix, vectors


@pytest.mark.parametrize(
    ("family", "size", "shape"),
    [
        ("supply", 4000, (492_020, 1_440_020)),
        ("network", 700, (490_000, 2_940_000)),
        ("energy", 2000, (400_001, 450_100)),
        ("expander", 700_000, (700_000, 700_000)),
    ],
)
def test_a_size_gives_the_documented_shape(family, size, shape):
    matrix = FAMILIES[family](size, 0, Workspace()).matrix
    assert matrix.shape == shape
    assert sum(len(some.values) for some in matrix.entries(2**16)) == matrix.entry_count


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("size", [1, 2, 13])
def test_every_size_has_an_optimum(family, size):
    assert optimum(family, size)[0].fun >= 0


def test_supply_ships_what_is_demanded_through_the_warehouses():
    result, _, vectors = optimum("supply", 6)
    inbound, outbound, overtime = np.split(result.x, [6 * 60, 6 * 360])
    demand = vectors["row_lower"][6 * 23 : 6 * 123].reshape(6, 100)
    np.testing.assert_allclose(outbound.reshape(6, 100, 3).sum(2), demand, atol=1e-6)
    np.testing.assert_allclose(inbound.reshape(6, -1).sum(1), demand.sum(1))
    assert overtime.sum() >= 0.05 * demand.sum() - 1e-6


def test_energy_caps_gas_at_a_tenth_of_the_load():
    matrix, vectors = gather(generate_family(None, "energy", 30))
    cap = np.diff(matrix.tocsr().indptr).argmax()
    assert np.array_equal(matrix.toarray()[cap], vectors["cost"] == 70)
    assert vectors["row_upper"][cap] == pytest.approx(0.1 * vectors["row_lower"][: 30 * 25].sum())


@pytest.mark.parametrize("hours", [1, 2, 48])
def test_seasonal_energy_builds_long_term_storage_and_defines_its_totals(hours):
    result, matrix, vectors = optimum("energy", hours, seasonal=True)
    assert matrix.shape == (120 * hours + 11, 110 * hours + 81)
    total = np.flatnonzero((vectors["lower"] == 0) & np.isfinite(vectors["upper"])).item()
    assert result.x[total] == pytest.approx(result.x[vectors["cost"] == 70].sum())
    levels = result.x[-20 * hours : -10 * hours]
    assert hours < 48 or levels.max() > 1


def test_each_arc_of_a_network_joins_neighbours():
    matrix, _ = gather(generate_family(None, "network", 7))
    arcs = matrix.toarray()[:, : 4 * 49]
    moves = np.subtract(np.divmod(arcs.argmax(0), 7), np.divmod(arcs.argmin(0), 7)) % 7
    assert np.array_equal(moves.T, np.repeat([(6, 0), (1, 0), (0, 6), (0, 1)], 49, axis=0))


@pytest.mark.parametrize(
    ("family", "size"), [("supply", 200), ("network", 140), ("energy", 700), ("expander", 20_000)]
)
def test_a_seed_fixes_the_lp_whatever_the_budget(family, size):
    def contents(workspace, seed):
        table = FAMILIES[family](size, seed, workspace)
        entries = zip(*table.matrix.entries(workspace.chunk), strict=True)
        vectors = (table.row_vectors | table.column_vectors).values()
        pieces = ([v[part] for part in slices(v.shape[0], workspace.chunk - 1)] for v in vectors)
        return np.concatenate([np.concatenate(each) for each in (*entries, *pieces)])

    roomy = contents(Workspace("4GB"), 1)
    assert np.array_equal(contents(tight_workspace(), 1), roomy)
    assert not np.array_equal(contents(Workspace("4GB"), 2), roomy)


@pytest.mark.parametrize(
    ("family", "size"),
    [("supply", 9000), ("network", 800), ("energy", 20_000), ("expander", 10**6)],
)
def test_a_table_streams_without_a_whole_vector(family, size):
    workspace = Workspace.of_worker(2**22)
    tracemalloc.start()
    table = FAMILIES[family](size, 0, workspace)
    for _ in table.matrix.entries(workspace.chunk):
        pass
    for vector in (table.row_vectors | table.column_vectors).values():
        for part in slices(vector.shape[0], workspace.chunk):
            assert len(vector[part]) == part.stop - part.start
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < workspace.data_bytes < 8 * min(table.matrix.shape)


@pytest.mark.parametrize(
    ("family", "size", "message"),
    [
        ("supply", 0, "size must be a whole number of at least 1"),
        ("energy", 10**30, "too large to index"),
        ("network", 10**9, "at most 100,000"),
    ],
)
def test_impossible_sizes_are_refused(family, size, message):
    with pytest.raises(InputError, match=message):
        generate_family(None, family, size)
