"""Parquet and DataFrames, read as least-squares problems and as labelled samples."""

import decimal

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse.linalg

pytest.importorskip("pyarrow")
pytest.importorskip("pandas")

import dask.dataframe as dd
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import ssp_dist
from ssp_dist import InputError
from ssp_dist.core.workspace import Workspace
from ssp_dist.formats import readers
from ssp_dist.formats.tables import parquet
from ssp_dist.store import load_table, rows, verify_store

RANDOM = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "year": np.repeat(np.arange(1, 13), 10),
        "=A1": RANDOM.normal(size=120),
        "price": RANDOM.normal(size=120),
        "größe.m": RANDOM.normal(size=120).astype(np.float32),
        "new": RANDOM.random(120) < 0.3,
    }
)
FEATURES = TABLE.drop(columns="price")


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    """So that 120 rows make several partitions, strips, batches and blocks."""
    monkeypatch.setattr(parquet, "_PARTITION_CELLS", 250)
    monkeypatch.setattr(parquet, "_STRIP_BYTES", 2 * parquet._COLUMN_BYTES)
    monkeypatch.setattr(parquet, "_BATCH_CELLS", 30)
    monkeypatch.setattr(rows, "LARGEST_BLOCK_BYTES", 1400)


def contents(problem):
    """A by its columns' names, and b."""
    verify_store(problem._store)
    table = load_table(problem._store, Workspace())
    A = np.zeros(table.matrix.shape)
    for down, across, values in table.matrix.entries(100):
        assert values.all()
        A[down, across] = values
    names = table.column_names and table.column_names[:]
    return pd.DataFrame(A, columns=names), table.row_vectors["row_upper"][:]


def with_reordered_files(path):
    path.mkdir()
    for index in range(12):
        part = TABLE[10 * index :][:10]
        part[part.columns[:: (-1) ** index]].to_parquet(path / f"part.{index}.parquet")
    TABLE[:0].to_parquet(path / "part.12.parquet")
    (path / "_SUCCESS").touch()
    (path / ".part.0.parquet.crc").write_text("crc")


def with_other_types(path):
    columns = dict(zip(TABLE, pa.table(TABLE).columns, strict=True))
    columns["year"] = pa.array(map(decimal.Decimal, TABLE.year.tolist()), pa.decimal128(9, 2))
    columns["=A1"] = columns["=A1"].dictionary_encode()
    pq.write_table(pa.table(columns), path)


WRITERS = {
    "plain": TABLE.to_parquet,
    "row groups": lambda path: TABLE.to_parquet(path, row_group_size=17, compression="zstd"),
    "an index": TABLE.set_axis(list(map(str, range(120)))).to_parquet,
    "a named index": TABLE.set_axis(pd.Index(RANDOM.random(120), name="id")).to_parquet,
    "nullable types": TABLE.astype({"year": "Int8", "new": "boolean"}).to_parquet,
    "by Dask": dd.from_pandas(TABLE, npartitions=12).to_parquet,
    "Hive's folders": lambda path: TABLE.to_parquet(path, partition_cols=["year"]),
    "reordered files": with_reordered_files,
    "other types": with_other_types,
}


@pytest.mark.parametrize("way", WRITERS)
def test_parquet_however_it_was_saved(way, tmp_path):
    WRITERS[way](tmp_path / "saved")
    path = (tmp_path / "saved").rename(tmp_path / "data[1]*")
    A, b = contents(ssp_dist.read(path, target="price"))
    assert sorted(A) == sorted(FEATURES)
    np.testing.assert_array_equal(A[FEATURES.columns], FEATURES.astype(float))
    np.testing.assert_array_equal(b, TABLE.price)


def test_a_fit_with_bounds_or_inequalities(tmp_path):
    TABLE.to_parquet(path := tmp_path / "a.parquet", row_group_size=50)
    expected = scipy.optimize.nnls(FEATURES.astype(float), TABLE.price)[0]
    assert 0 < np.count_nonzero(expected) < 4
    for limits in ({"lower": 0}, {"ineq": -np.eye(4), "ineq_rhs": np.zeros(4)}):
        result = ssp_dist.solve(ssp_dist.read(path, target="3", **limits), tol=1e-8)
        assert result.status == "optimal"
        np.testing.assert_allclose(result.variables.value[FEATURES.columns], expected, atol=1e-5)


def test_a_matrix_and_its_right_hand_side_in_two_files(tmp_path):
    FEATURES.to_parquet(tmp_path / "A.parquet")
    TABLE[["price"]].to_parquet(tmp_path / "b.parquet", row_group_size=7)
    A, b = contents(ssp_dist.read(tmp_path / "A.parquet", rhs=tmp_path / "b.parquet"))
    assert A.equals(FEATURES.astype(float)) and (b == TABLE.price).all()
    with pytest.raises(InputError, match="expected one column of numbers, not 4"):
        ssp_dist.read(tmp_path / "A.parquet", rhs=tmp_path / "A.parquet")
    with pytest.raises(InputError, match="--target"):
        ssp_dist.read(tmp_path / "A.parquet")


@pytest.mark.parametrize("lazy", [False, True])
def test_a_data_frame_as_a_matrix(lazy):
    table = dd.from_pandas(TABLE, npartitions=6) if lazy else TABLE
    table, kept = table[table.year > 2], TABLE.year > 2  # the first partition is empty
    A, b = contents(ssp_dist.LeastSquares(table.drop(columns="price"), table.price))
    np.testing.assert_array_equal(A, FEATURES[kept].astype(float))
    np.testing.assert_array_equal(b, TABLE.price[kept])


def changed(name, value, dtype=None):
    column = TABLE[name].astype(dtype or TABLE[name].dtype)
    column[77] = value
    return TABLE.assign(**{name: column})


BAD = {
    "NaN": (changed("=A1", np.nan), "row 77, column '=A1': the value is missing"),
    "null": (changed("year", None, "Int64"), "row 77, column 'year': the value is missing"),
    "null boolean": (changed("new", None, "boolean"), "row 77, column 'new': the value is miss"),
    "infinity": (changed("=A1", -np.inf), "row 77, column '=A1': the value is infinite"),
    "no target": (changed("price", np.nan), "row 77, column 'price': the value is missing"),
    "nothing": (TABLE.assign(note=None), "row 0, column 'note': the value is missing"),
    "text": (TABLE.assign(city="Oslo"), "column 'city' holds text"),
    "categories": (TABLE.assign(city="Oslo").astype({"city": "category"}), "'city' holds text"),
    "dates": (TABLE.assign(day=pd.Timestamp("2020")), "column 'day' holds .*(dates|timestamp)"),
}


@pytest.mark.parametrize("fault", BAD)
def test_missing_values_and_text_are_refused_by_name(fault, tmp_path):
    table, message = BAD[fault]
    table.to_parquet(path := tmp_path / "a.parquet", row_group_size=20)
    with pytest.raises(InputError, match=f"a.parquet.*{message}"):
        ssp_dist.read(path, target="price")
    for frame in (table, dd.from_pandas(table, npartitions=1)):
        with pytest.raises(InputError, match=f"^A.*{message}"):
            ssp_dist.LeastSquares(frame, 0)


def test_broken_folders_and_files(tmp_path):
    def refused(message, target="price"):
        with pytest.raises(InputError, match=message):
            ssp_dist.read(tmp_path, target=target)

    TABLE[:0].to_parquet(tmp_path / "0.parquet")
    refused("has no rows")
    TABLE.to_parquet(tmp_path / "0.parquet", write_page_checksum=True, compression=None)
    refused("no column is named 'cost'; there are 'year, =A1", "cost")
    whole, other = (tmp_path / "0.parquet").read_bytes(), tmp_path / "1.parquet"
    number = TABLE.price[5].tobytes()
    for content in (b"", whole[:-9], b"a,b\n1,2\n", whole.replace(number, bytes(8))):
        other.write_bytes(content)
        refused("1.parquet cannot be read as Parquet")
    TABLE.assign(extra=1).to_parquet(other)
    refused("only one of .*0.parquet and .*1.parquet has the column 'extra'")
    pq.write_table(pa.table([[1], [2]], ["a", "a"]), other)
    refused("2 columns are named 'a'")
    (tmp_path / "_delta_log").mkdir()
    refused("Delta table")


def test_labelled_samples(tmp_path):
    words = np.where(TABLE.price > 0, "dear", "cheap")
    FEATURES.assign(kind=words).to_parquet(path := tmp_path / "a.parquet", row_group_size=20)
    samples = readers.read_samples(path, Workspace())
    assert samples.attributes["classes"] == ["cheap", "dear"]
    assert samples.column_names[:] == list(FEATURES)
    np.testing.assert_array_equal(samples.row_vectors["label"][:], np.sign(TABLE.price))
    TABLE.to_parquet(path, row_group_size=20)
    with pytest.raises(InputError, match="label 3 is a third class, after 1 and 2"):
        readers.read_samples(path, Workspace(), label="year")


def test_a_linear_operator_is_refused():
    with pytest.raises(InputError, match="A is a LinearOperator, which gives only products"):
        ssp_dist.LeastSquares(scipy.sparse.linalg.aslinearoperator(np.eye(2)), [1, 2])
