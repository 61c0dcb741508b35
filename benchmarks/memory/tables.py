"""Fits a lasso and a logistic regression on a Parquet folder many times the memory budget.

    python -m benchmarks tables [--size 5.2e9] [--memory 512MB] [--workers 0 2] [--dask]

The peak is the operating system's figure for the largest process. Each fit's optimality conditions
are then tested with NumPy on the files. The folder and the store go to a scratch folder.
"""

import argparse
import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np

from benchmarks.common.watch import measure, scratch

FEATURES = 100
ALPHA = 0.02  # the weight of the L1 penalty, beside the mean loss


def write_folder(folder: Path, size: float, height: int) -> int:
    """Correlated features of many scales and means. A tenth of them decide y, which is 0 or 1."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    rng = np.random.default_rng(0)
    scales, means = 10 ** rng.uniform(-1, 2, (FEATURES, 1)), rng.normal(0, 10, (FEATURES, 1))
    planted = rng.normal(size=FEATURES) * (np.arange(FEATURES) % 10 == 0)
    files = -int(-size // (8 * FEATURES * height))
    names = [*(f"x{index}" for index in range(FEATURES)), "y"]
    for index in range(files):
        standard = rng.normal(size=(FEATURES, height)) + rng.normal(0, 0.5, height)
        y = (planted @ standard + rng.logistic(size=height) > 0).astype(np.int8)
        table = pa.table([*(standard * scales + means), y], names)
        pq.write_table(table, folder / f"part.{index}.parquet", use_dictionary=False)
    return files * height


def fit(kind: str, folder: str, rows: int, memory: str, workers: int, on_dask: bool) -> None:
    """A user's program. Any status but `optimal` is a warning, and so here an error."""
    from sklearn.exceptions import ConvergenceWarning

    from ssp_dist.estimators import Lasso, LogisticRegression

    warnings.simplefilter("error", ConvergenceWarning)
    model = Lasso(ALPHA) if kind == "lasso" else LogisticRegression("l1", C=1 / (ALPHA * rows))
    model.set_params(memory=memory, workers=workers or None)
    table = folder
    if on_dask:
        import dask.dataframe as dd

        table = dd.read_parquet(folder)
    model.fit(table, "y")
    report = {"status": "optimal", "objective": model.objective_, "passes": model.n_iter_}
    x = np.append(model.coef_, model.intercept_).tolist()
    print(json.dumps(report | {"x": x, "cpu_seconds": time.process_time()}))


def optimality_error(kind: str, folder: Path, rows: int, x: np.ndarray) -> float:
    """The largest distance of the mean loss's gradient from −ALPHA·∂‖w‖₁, over ALPHA."""
    import pyarrow.parquet as pq

    gradient = np.zeros(FEATURES + 1)
    for file in folder.iterdir():
        *columns, y = (each.to_numpy() for each in pq.read_table(file).columns)
        A = np.stack([*columns, np.ones(len(y))])
        gradient += A @ ((x @ A if kind == "lasso" else 1 / (1 + np.exp(-x @ A))) - y) / rows
    w, slopes = x[:-1], gradient[:-1] / ALPHA
    errors = np.where(w == 0, abs(slopes) - 1, abs(slopes + np.sign(w)))
    return max(errors.max(), abs(gradient[-1]) / ALPHA)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=float, default=5.2e9, help="bytes")
    parser.add_argument("--memory", default="512MB")
    parser.add_argument("--workers", type=int, nargs="+", default=[0, 2], help="0 for none")
    parser.add_argument("--rows-per-file", type=int, default=250_000, help="each is one row group")
    parser.add_argument("--dask", action="store_true", help="read through a Dask DataFrame")
    given = parser.parse_args()
    with scratch(2.6 * given.size) as folder:
        rows = write_folder(folder, given.size, given.rows_per_file)
        size = sum(file.stat().st_size for file in folder.iterdir())
        print(f"{rows:,} x {FEATURES}: {size / 1e6:,.0f} MB; budget: {given.memory}", flush=True)
        for workers in given.workers:
            for kind in ("lasso", "logistic"):
                job = json.dumps([kind, str(folder), rows, given.memory, workers, given.dask])
                run = measure(__file__, "fit", job, one_thread=True)
                print(f"{kind}, {workers} workers: {run}", flush=True)
                if run.exit_code == 0:
                    x, seconds = np.array(run.report["x"]), run.report["cpu_seconds"]
                    print(
                        f"    {seconds:.0f} CPU seconds in the user's process; "
                        f"{np.count_nonzero(x[:-1])} features; "
                        f"optimality error {optimality_error(kind, folder, rows, x):.1e}",
                        flush=True,
                    )


if __name__ == "__main__":
    fit(*json.loads(sys.argv[2])) if sys.argv[1:2] == ["fit"] else main()
