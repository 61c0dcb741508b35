"""Problems many times larger than their memory budget. Data goes to TMPDIR, and is removed."""

import time
from pathlib import Path

import click
import numpy as np
import scipy.io
import scipy.sparse

import ssp_dist
from benchmarks.common.watch import scratch, watch
from ssp_dist.store import open_store


@click.group(help=__doc__)
def main() -> None:
    pass


def show_distance(solution: Path, planted: np.ndarray) -> None:
    distance = np.linalg.norm(np.load(solution)["x"] - planted) / np.linalg.norm(planted)
    print(f"    relative distance from the planted x: {distance:.1e}", flush=True)


@main.command()
@click.option("--rows", default=22_000_000)
@click.option("--memory", default="512MB")
@click.option("--workers", multiple=True, default=(0, 2), help="0 is this process.")
def system(rows: int, memory: str, workers: tuple[int, ...]) -> None:
    """ROWS x 100,000 with 20 entries a row, to 1e-6. 110,000,000 rows pass 2^31 nonzeros."""
    with scratch(260 * rows) as folder:
        store, answer, budget = folder / "system.zarr", folder / "x.npz", ("--memory", memory)
        watch(
            "generate", "system", store, "--rows", rows, "--cols", 10**5, "--per-row", 20, *budget
        )
        for count in workers:
            where = ("--workers", count) if count else ()
            watch("solve", store, "--tol", 1e-6, "--output", answer, "--json", *budget, *where)
            show_distance(answer, open_store(store).short_vector("planted"))


def write_by_columns(folder: Path, rows: int, columns: int, per_row: int) -> np.ndarray:
    """A.mtx and b.npy. Returns the planted x."""
    rng = np.random.default_rng(0)
    planted, count = rng.normal(size=columns), rows * per_row
    indptr = np.linspace(0, count, columns + 1).astype(np.int64)
    values = np.round(rng.normal(size=count), 4)
    A = scipy.sparse.csc_array((values, rng.integers(rows, size=count), indptr), (rows, columns))
    scipy.io.mmwrite(folder / "A.mtx", A)
    np.save(folder / "b.npy", A @ planted)
    return planted


def convert_and_solve(rows: int, memory: str) -> None:
    with scratch(20 * 80 * rows) as folder:
        planted = write_by_columns(folder, rows, 50_000, 20)
        store, answer, budget = folder / "A.zarr", folder / "x.npz", ("--memory", memory)
        watch("convert", folder / "A.mtx", store, "--rhs", folder / "b.npy", *budget)
        solve = ("solve", store, "--tol", 1e-6, "--threads", 1, "--output", answer, "--json")
        report = watch(*solve, *budget).report
        print(f"    {report['seconds'] / report['passes']:.2f} s a pass")
        show_distance(answer, planted)


@main.command()
@click.option("--rows", default=3_000_000)
@click.option("--memory", default="512MB")
def matrix_market(rows: int, memory: str) -> None:
    """A column-sorted file with 20 entries a row, and then one with a tenth of the rows."""
    convert_and_solve(rows, memory)
    convert_and_solve(rows // 10, memory)


@main.command()
@click.option("--cols", default=40_000_000)
@click.option("--memory", default="1GB")
def cover(cols: int, memory: str) -> None:
    """A covering LP of 2,000 rows on two workers. No pass reads the store more than once."""
    with scratch(130 * cols) as folder:
        store, answer, budget = folder / "cover.zarr", folder / "x.zarr", ("--memory", memory)
        watch("generate", "cover", store, "--rows", 2000, "--cols", cols, "--per-col", 8, *budget)
        watch("solve", store, "--workers", 2, "--output", answer, "--json", *budget)
        watch("check", store, answer, "--json", *budget)


@main.command()
@click.option("--size", default=40)
@click.option("--memory", default="440MB")
def qap(size: int, memory: str) -> None:
    """The LP relaxation of a quadratic assignment."""
    with scratch(100 * size**4) as folder:
        watch("generate", "qap", folder / "qap.zarr", "--size", size, "--memory", memory)
        watch("solve", folder / "qap.zarr", "--json", "--memory", memory)


@main.command()
@click.option("--rows", default=4_000_000)
def streaming(rows: int) -> None:
    """A streamed pass, beside reading the blocks with zarr and sweeping them in memory."""
    import zarr

    from ssp_dist.problems.generators.lopsided import generate_system

    def seconds_a_pass(problem: ssp_dist.LeastSquares, memory: str | None) -> float:
        options = {"method": "ssp-ls", "tol": 1e-30, "delta": 0.05, "max_passes": 4, "threads": 1}
        runs = [ssp_dist.solve(problem, memory=memory, **options) for _ in range(3)]
        return float(np.median([run.seconds / run.passes for run in runs]))

    with scratch(260 * rows) as folder:
        generate_system(folder / "A.zarr", rows, 10**5, 20)
        streamed = seconds_a_pass(ssp_dist.read(folder / "A.zarr"), "400MB")
        in_memory = seconds_a_pass(
            ssp_dist.LeastSquares._of(generate_system(None, rows, 10**5, 20)), None
        )
        members = zarr.open_group(folder / "A.zarr", mode="r").members(max_depth=None)
        arrays = [a for name, a in members if isinstance(a, zarr.Array) and "origin" not in name]
        began = time.perf_counter()
        for array in arrays:
            array[:]
        reading = time.perf_counter() - began
    print(f"streamed {streamed:.2f} s, in memory {in_memory:.2f} s, zarr {reading:.2f} s")
    print(f"streamed over the slower of the two: {streamed / max(in_memory, reading):.2f}")


if __name__ == "__main__":
    main()
