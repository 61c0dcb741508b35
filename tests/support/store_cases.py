"""Small tables, and a store's content gathered without the code under test."""

import numpy as np
import scipy.sparse

from ssp_dist.core.table import Names, Table, Triplets
from ssp_dist.core.workspace import Workspace


def tight_workspace(data_bytes=60_000):
    """So small that vectors spill, buckets go to scratch and stores go to disk."""
    workspace = Workspace()
    workspace.data_bytes = data_bytes
    workspace.chunk = 700
    workspace._spool_bytes_left = data_bytes // 4
    return workspace


def names_of(texts):
    encoded = [text.encode() for text in texts]
    ends = np.cumsum([len(text) for text in encoded], dtype=np.int64)
    return Names(np.frombuffer(b"".join(encoded), np.uint8), ends)


def lp_table(shape, rows, columns, values):
    height, width = shape
    return Table(
        "lp",
        Triplets(shape, np.asarray(rows), np.asarray(columns), np.asarray(values)),
        {"row_lower": np.arange(height) - 0.5, "row_upper": np.full(height, np.inf)},
        {"cost": np.arange(width) / 4, "lower": np.zeros(width), "upper": np.full(width, np.inf)},
        {"name": "test", "offset": 1.5, "maximize": False},
        names_of(f"row {i}" for i in range(height)),
        names_of(f"é{j}" for j in range(width)),
    )


def random_lp(shape=(900, 40), count=6000, seed=0):
    """In no order, with repeats, zeros and repeats that cancel."""
    random = np.random.default_rng(seed)
    rows, columns = (random.integers(0, max(side, 1), count) for side in shape)
    return lp_table(shape, rows, columns, random.integers(-2, 3, count) / 2)


def dense(matrix, chunk=97):
    result = np.zeros(matrix.shape)
    for rows, columns, values in matrix.entries(chunk):
        assert (rows.dtype, columns.dtype, values.dtype) == (np.int64, np.int64, np.float64)
        np.add.at(result, (rows, columns), values)
    return result


def blocks_of(store):
    return [store.block(index) for index in range(len(store.manifest.block_rows))]


def origin_of(store):
    return np.concatenate([store.origin(index) for index in range(len(store.manifest.block_rows))])


def gather(store):
    """A in the user's order and every vector, after checking what a Block promises."""
    manifest, blocks, origin = store.manifest, blocks_of(store), origin_of(store)
    assert np.array_equal(np.sort(origin), np.arange(manifest.long))
    parts = []
    for block, rows in zip(blocks, manifest.block_rows, strict=True):
        arrays = [*block[:3], *block.vectors.values()]
        assert [a.dtype for a in arrays] == [np.uint32] * 2 + [np.float64] * (len(arrays) - 2)
        assert all(a.flags.c_contiguous and a.flags.writeable for a in arrays)
        csr = (block.data, block.indices, block.indptr)
        parts.append(scipy.sparse.csr_array(csr, (rows, manifest.short)))
        assert parts[-1].has_canonical_format
        assert block.data.all()
    back = np.argsort(origin)
    matrix = scipy.sparse.vstack(parts, "csr")[back]
    assert matrix.nnz == manifest.nonzeros
    vectors = {name: store.short_vector(name) for name in manifest.short_vectors}
    for name in manifest.long_vectors:
        vectors[name] = np.concatenate([block.vectors[name] for block in blocks])[back]
    return matrix.T if manifest.transposed else matrix, vectors


def assert_holds(store, table):
    matrix, vectors = gather(store)
    np.testing.assert_array_equal(matrix.toarray(), dense(table.matrix))
    expected = table.row_vectors | table.column_vectors
    assert vectors.keys() == expected.keys()
    for name, vector in expected.items():
        np.testing.assert_array_equal(vectors[name], vector[:])
    assert store.names("rows")[:] == table.row_names[:]
    assert store.names("columns")[:] == table.column_names[:]
    assert (store.manifest.kind, store.manifest.attributes) == (table.kind, table.attributes)


def version_1_table():
    """What tests/fixtures/store-v1 holds."""
    return lp_table((2, 3), [0, 0, 1, 1], [0, 2, 1, 2], [1.0, -2.0, 3.0, 0.5])
