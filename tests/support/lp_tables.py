"""Small LPs as the three tables, and builds that treat them as they would large ones."""

import contextlib
from unittest import mock

import numpy as np
import scipy.sparse

from ssp_dist.store import partition
from ssp_dist.store.striped import job
from tests.support.two_sided_cases import cutting


@contextlib.contextmanager
def in_small_tasks(parts=8, size=4000, clusters=200):
    with (
        cutting(parts),
        mock.patch.multiple(job, PIECE_ENTRIES=size, STRIPE_NODES=size),
        mock.patch.object(partition, "_CLUSTERS", clusters),
    ):
        yield


def frames_of(lp):
    """Each table is in a random order."""
    import pandas

    A = lp.A.tocoo()
    rows, columns = map(np.arange, A.shape)
    tables = {
        "entries": {"row": A.row, "column": A.col, "value": A.data},
        "columns": {"column": columns, "cost": lp.c, "lower": lp.lower, "upper": lp.upper},
        "rows": {"row": rows, "lower": lp.row_lower, "upper": lp.row_upper},
    }
    return {
        name: pandas.DataFrame(table).sample(frac=1, random_state=0, ignore_index=True)
        for name, table in tables.items()
    }


def write_tables(folder, frames, files=3):
    """The entries become a folder of files, and the other two a file each."""
    (folder / "entries").mkdir(parents=True)
    for number, rows in enumerate(np.array_split(np.arange(len(frames["entries"])), files)):
        frames["entries"].iloc[rows].to_parquet(folder / f"entries/part-{number}.parquet")
    for name in ("columns", "rows"):
        frames[name].to_parquet(folder / f"{name}.parquet")
    return folder


def with_aliases(lp):
    """Each column gets a free copy, which takes over its cost. Presolve removes those."""
    count, identity = lp.c.size, scipy.sparse.eye_array(lp.c.size)
    A = scipy.sparse.block_array([[lp.A, None], [identity, -identity]], format="csr")
    zeros, free = np.zeros(count), np.full(count, np.inf)
    rows = np.r_[lp.row_lower, zeros], np.r_[lp.row_upper, zeros]
    return lp._make((np.r_[zeros, lp.c], A, *rows, np.r_[lp.lower, -free], np.r_[lp.upper, free]))
