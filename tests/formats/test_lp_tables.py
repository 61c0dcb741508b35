"""An LP from three tables: Parquet as writers leave it, and every refusal."""

import numpy as np
import pytest
from click.testing import CliRunner

import ssp_dist
from ssp_dist.cli.main import main
from ssp_dist.store import open_store
from tests.store.test_store_cut import assert_holds
from tests.support.lp_tables import frames_of, in_small_tasks, write_tables
from tests.support.two_sided_cases import family

pandas = pytest.importorskip("pandas")
pytest.importorskip("pyarrow")


def bakery():
    """min −3a − 2b + c, with a + b ≤ 4, a + 3b ≥ 2 and a ≤ 3: −11 at (3, 1, 0)."""
    entries = {"row": [1, 0, 0, 1, 1], "column": [1, 0, 1, 0, 1], "value": [1.0, 1, 1, 1, 2]}
    columns = {"column": [2, 0, 1], "cost": [1.0, -3, -2], "lower": 0.0, "upper": [1e30, 3, np.inf]}
    rows = {"row": [0, 1], "lower": [-np.inf, 2], "upper": [4, np.inf]}
    return {
        "entries": pandas.DataFrame(entries),
        "columns": pandas.DataFrame(columns | {"name": ["größe", "=A1", "007"]}),
        "rows": pandas.DataFrame(rows),
    }


def convert(tmp_path, frames=None, *flags):
    if frames is not None:
        write_tables(tmp_path / "lp[1]", frames, files=2)
    words = ["convert", str(tmp_path / "lp[1]"), str(tmp_path / "store"), *flags]
    return CliRunner().invoke(main, words, catch_exceptions=False)


def assert_is_bakery(problem):
    result = ssp_dist.solve(problem)
    assert result.x == pytest.approx([3, 1, 0]) and result.activity == pytest.approx([4, 6])
    assert problem.column_names == ["=A1", "007", "größe"] and problem.row_names is None


SAVED_OTHERWISE = {
    "plain": lambda table: table,
    "upper case": lambda table: table.rename(columns=str.upper),
    "reordered": lambda table: table[table.columns[::-1]],
    "floats": lambda table: table.astype({n: float for n in ("row", "column") if n in table}),
    "nullable": lambda table: table.convert_dtypes(),
    "categories": lambda table: table.astype("category"),
    "indexed": lambda table: table.set_index(table.columns[0]),
    "range": lambda table: (
        table.rename_axis("row").drop(columns="row") if len(table) == 2 else table
    ),
}


@pytest.mark.parametrize("way", SAVED_OTHERWISE)
def test_tables_convert_however_they_were_saved(way, tmp_path):
    frames = {name: SAVED_OTHERWISE[way](table) for name, table in bakery().items()}
    assert (done := convert(tmp_path, frames)).exit_code == 0, done.output
    assert_is_bakery(ssp_dist.read(tmp_path / "store"))


def test_entries_may_be_partitioned_by_a_column(tmp_path):
    write_tables(tmp_path / "lp[1]", bakery())
    for file in (tmp_path / "lp[1]/entries").iterdir():
        file.unlink()
    bakery()["entries"].to_parquet(tmp_path / "lp[1]/entries", partition_cols=["row"])
    (tmp_path / "lp[1]/entries/_SUCCESS").touch()
    assert convert(tmp_path).exit_code == 0
    assert_is_bakery(ssp_dist.read(tmp_path / "store"))


@pytest.mark.parametrize(
    "table, row, column, value, message",
    [
        ("entries", 4, "row", 2, "part-1.parquet, row 1, column 'row': 2 is out of range"),
        ("entries", 0, "column", -1, "part-0.parquet, row 0, column 'column': -1 is out of range"),
        ("entries", 1, "row", 0.5, "row 1, column 'row': 0.5 is no whole number"),
        ("entries", 2, "value", np.nan, "part-0.parquet, row 2, column 'value': the value is miss"),
        ("entries", 2, "value", np.inf, "row 2, column 'value': the value is infinite"),
        ("entries", 3, "row", None, "part-1.parquet, row 0, column 'row': the value is missing"),
        ("rows", 1, "row", 0, "rows.parquet, row 1: row 0 is there twice, and so row 1 is missing"),
        ("rows", 1, "row", 2, "rows.parquet, row 1, column 'row': 2 is out of range"),
        (
            "rows",
            0,
            "lower",
            np.nan,
            "row 0, column 'lower': the value is missing (NaN or null); w",
        ),
        ("rows", 0, "lower", 1e20, "row 0, column 'lower': no x can meet the bound 1e+20"),
        ("columns", 2, "cost", -np.inf, "columns.parquet, row 2, column 'cost': the value is inf"),
        ("columns", 2, "name", None, "row 2, column 'name': the name is missing"),
        ("columns", 2, "name", "größe", "columns 1 and 2 are both named 'größe'"),
        ("columns", 1, "quadratic", -1, "row 1, column 'quadratic': -1 makes the problem not conv"),
        ("columns", 1, "integer", 1, "has the column 'integer', but only continuous"),
    ],
)
def test_a_fault_is_refused_by_its_file_and_row(table, row, column, value, message, tmp_path):
    frames = bakery()
    values = frames[table].get(column, pandas.Series(0, frames[table].index)).tolist()
    values[row] = value
    frames[table][column] = values
    done = convert(tmp_path, frames)
    assert done.exit_code == 2 and message in " ".join(done.output.split())
    assert not (tmp_path / "store").exists()


def test_a_missing_table_or_column_is_named(tmp_path):
    frames = bakery()
    del frames["columns"]["cost"]
    assert "no column is named 'cost'" in convert(tmp_path, frames).output
    (tmp_path / "lp[1]/rows.parquet").unlink()
    assert "has no table rows" in convert(tmp_path).output


def test_quadratic_costs_are_kept_unless_all_are_zero(tmp_path):
    for place, q in [(tmp_path / "zero", 0.0), (tmp_path / "two", 2.0)]:
        frames = bakery()
        frames["columns"]["quadratic"] = q
        assert convert(place, frames).exit_code == 0
        assert open_store(place / "store").manifest.is_quadratic == bool(q)
    x = ssp_dist.solve(ssp_dist.read(place / "store"), tol=1e-8).x
    assert x == pytest.approx([1.5, 1, 0], abs=1e-3)


@pytest.mark.parametrize("width, least_purity", [(1, 1.0), (6, 0.7)])
def test_the_cut_starts_from_the_authors_blocks(width, least_purity, tmp_path):
    """The blocks are diagonal bands of a grid, which no cut would choose by itself."""
    lp, nodes = family("network", 24), np.arange(24**2)
    bands, frames = (nodes // 24 + nodes) % 24 // width, frames_of(lp)
    for table in ("rows", "columns"):
        frames[table]["block"] = [f"band {bands[at % 24**2]}" for at in frames[table][table[:-1]]]
    with in_small_tasks(parts=4):
        assert convert(tmp_path, frames).exit_code == 0
    store = open_store(tmp_path / "store")
    assert_holds(store, lp)
    counts = [np.bincount(bands[store.origin(part) % 24**2], minlength=24) for part in range(4)]
    assert np.max(counts, axis=0).sum() >= least_purity * lp.c.size


@pytest.mark.parametrize("kind", ["pandas", "indexed", "dask", "arrow"])
def test_data_frames_serve_as_tables(kind, tmp_path):
    import dask.dataframe
    import pyarrow

    make = {
        "pandas": lambda table: table,
        "indexed": SAVED_OTHERWISE["indexed"],
        "dask": lambda table: dask.dataframe.from_pandas(table, npartitions=2),
        "arrow": pyarrow.table,
    }[kind]
    frames = bakery()
    frames["columns"]["cost"] *= -1
    tables = {name: make(table) for name, table in frames.items()}
    problem = ssp_dist.LinearProgram.from_tables(
        **tables, store=tmp_path / "store", maximize=True, offset=1
    )
    assert_is_bakery(problem)
    assert ssp_dist.solve(ssp_dist.read(tmp_path / "store")).objective == pytest.approx(12)
    frames["rows"].loc[1, "upper"] = np.nan
    with pytest.raises(ssp_dist.InputError, match=r"rows, (partition 1, row 0|row 1), column 'up"):
        ssp_dist.LinearProgram.from_tables(**tables | {"rows": make(frames["rows"])})


def test_a_folder_is_read_with_the_problem_options(tmp_path):
    folder = write_tables(tmp_path / "lp[1]", bakery())
    assert_is_bakery(ssp_dist.read(folder))
    assert ssp_dist.solve(ssp_dist.read(folder, upper=1)).objective == pytest.approx(-5)
    assert convert(tmp_path, None, "--maximize", "--upper", "1").exit_code == 0
    assert ssp_dist.solve(ssp_dist.read(tmp_path / "store")).objective == pytest.approx(-1 / 3)
