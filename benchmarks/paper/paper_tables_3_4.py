"""Tables 3 and 4 of Necoara and Singh (2022), with our epochs and CPU seconds beside theirs.

python -m benchmarks paper_tables_3_4 table3         random systems; --large adds the larger sizes
python -m benchmarks paper_tables_3_4 table4 DATA    LPs, from DATA/lp and DATA/optima.csv

An epoch visits as many nonzeros as the system has. A run that meets its cap is marked with >.
"""

import itertools
import shutil
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
import scipy.sparse as sp

import ssp_dist
from benchmarks.common import public_lps
from benchmarks.common.in_memory import as_csr
from benchmarks.common.printing import print_head, print_row
from benchmarks.paper.dense_systems import DenseSystem, papers_error, project_dense
from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.readers import read_lp
from ssp_dist.kernels.jit import fast_kernel

ATOL = 1e-3
SMALL_ENTRIES = 10**7
PAPER = ("Paper's SSP-LS", "Paper's L-L")
# δ = β, m, p, n; then the paper's epochs and seconds for SSP-LS, and for Leventhal-Lewis.
TABLE_3 = (
    (0.96, 900, 900, 10**3, 755, 26.0, 817, 29.9),
    (1.96, 900, 900, 10**3, 591, 20.1, 787, 26.2),
    (0.96, 900, 1100, 10**3, 624, 23.2, 721, 23.9),
    (1.96, 900, 1100, 10**3, 424, 16.7, 778, 27.3),
    (0.96, 9000, 9000, 10**4, 1688, 5272.0, 1700, 5778.1),
    (1.96, 9000, 9000, 10**4, 1028, 3469.2, 1662, 5763.7),
    (0.96, 9000, 11000, 10**4, 1224, 5716.0, 1437, 5984.8),
    (1.96, 9000, 11000, 10**4, 685, 2693.7, 1461, 5575.3),
    (0.96, 900, 10**5, 10**3, 5, 105.0, 9, 163.9),
    (1.96, 900, 10**5, 10**3, 4, 77.7, 9, 163.9),
    (0.96, 9000, 10**5, 10**4, 64, 2054.5, 214, 5698.5),
    (1.96, 9000, 10**5, 10**4, 42, 1306.5, 213, 5156.7),
    (0.96, 9000, 9000, 10**5, 23, 1820.3, 23, 1829.4),
    (0.96, 9000, 11000, 10**5, 21, 2158.7, 23, 2193.1),
    (1.96, 9000, 11000, 10**5, 19, 1939.7, 23, 2216.9),
    (0.96, 900, 900, 10**5, 14, 65.7, 17, 86.8),
    (1.96, 900, 1100, 10**5, 13, 74.3, 15, 75.6),
)
TABLE_4 = {
    "afiro": (1163, 1.9, 5943, 2.7),
    "beaconfd": (1234, 9.9, 9213, 63.5),
    "kb2": (10, 0.02, 17, 0.03),
    "sc50a": (9, 0.04, 879, 1.9),
    "sc50b": (25, 0.1, 411, 0.8),
    "share2b": (332, 1.8, 1691, 84.9),
    "degen2": (4702, 380.6, 5872, 440.6),
    "fffff800": (44, 5.5, 80, 9.3),
    "israel": (526, 5.4, 3729, 312.9),
    "bgdbg1": (476, 15.4, 9717, 263.1),
    "osa-07": (148, 3169.8, 631, 7169.7),
    "qap15": (70, 2700.7, 373, 7794.6),
    "fit2p": (7, 65.7, 458, 2188.3),
    "maros-r7": (635, 2346.8, 1671, 3816.2),
    "qap12": (54, 374.1, 339, 1081.8),
}


class System(NamedTuple):
    A: sp.csr_array
    b: np.ndarray
    C: sp.csr_array
    d: np.ndarray
    lower: float

    def residual(self, x: np.ndarray) -> float:
        violations = self.A @ x - self.b, np.maximum(self.C @ x - self.d, 0)
        return float(max(map(np.linalg.norm, violations)))


class Run(NamedTuple):
    epochs: float
    seconds: float
    x: np.ndarray
    solved: bool

    @property
    def cells(self) -> tuple[str, str]:
        mark = "" if self.solved else "> "
        return f"{mark}{self.epochs:,.0f}", f"{mark}{self.seconds:.2f}"


@fast_kernel
def project_in_turn(
    matrix: tuple[np.ndarray, np.ndarray, np.ndarray],
    rhs: np.ndarray,
    norms: np.ndarray,
    equations: int,
    lower: float,
    drawn: np.ndarray,
    x: np.ndarray,
) -> int:
    """Returns the nonzeros visited."""
    indptr, indices, data = matrix
    visited = 0
    for i in drawn:
        visited += np.int64(indptr[i + 1] - indptr[i])
        residual = -rhs[i]
        for k in range(indptr[i], indptr[i + 1]):
            residual += data[k] * x[indices[k]]
        if i < equations or residual > 0:
            length = residual / norms[i]
            for k in range(indptr[i], indptr[i + 1]):
                x[indices[k]] = max(x[indices[k]] - length * data[k], lower)
    return visited


def leventhal_lewis(system: System, cap: float) -> Run:
    """Projects onto rows drawn by squared norm from A and C together, then onto x ≥ lower."""
    rows, rhs = sp.vstack([system.A, system.C], format="csr"), np.append(system.b, system.d)
    matrix = rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data
    random, x, began = np.random.default_rng(0), np.zeros(rows.shape[1]), time.process_time()
    norms = rows.power(2).sum(axis=1)
    chances, epochs, solved = norms / norms.sum(), 0.0, False
    while not solved and time.process_time() - began < cap:
        # Checks come at every 2% more of the work, so they take little of the time.
        count = max(1, min(int(0.02 * epochs), 10**7 // rows.nnz + 10)) * rhs.size
        drawn = random.choice(rhs.size, min(count, 10**6), p=chances)
        visited = project_in_turn(matrix, rhs, norms, system.b.size, system.lower, drawn, x)
        epochs += visited / rows.nnz
        solved = system.residual(x) <= ATOL
    return Run(epochs, time.process_time() - began, x, solved)


def ssp_ls(problem: Any, cap: float, **options: Any) -> Run:
    began = time.process_time()
    result = ssp_dist.solve(
        problem,
        method="ssp-ls",
        threads=1,
        max_passes=1e9,
        callback=lambda _: time.process_time() - began > cap,
        **options,
    )
    return Run(result.passes, time.process_time() - began, result.x, result.status == "optimal")


def both_methods(system: System, relaxation: float, cap: float) -> tuple[Run, Run]:
    problem = ssp_dist.LeastSquares(system.A, system.b, C=system.C, d=system.d, lower=system.lower)
    ours = ssp_ls(problem, cap, atol=ATOL, delta=relaxation, beta=relaxation)
    return ours._replace(solved=system.residual(ours.x) <= ATOL), leventhal_lewis(system, cap)


def dense_leventhal_lewis(matrix: np.ndarray, rhs: np.ndarray, m: int, cap: float) -> Run:
    """The same method on a dense array, whose first m rows are equations."""
    random, x, began = np.random.default_rng(0), np.zeros(matrix.shape[1]), time.process_time()
    norms, epochs, solved = np.einsum("ij,ij->i", matrix, matrix), 0, False
    while not solved and time.process_time() - began < cap:
        count = max(1, int(0.02 * epochs))
        drawn = random.choice(rhs.size, count * rhs.size, p=norms / norms.sum())
        project_dense(matrix, rhs, norms, m, drawn, x)
        epochs, solved = epochs + count, papers_error(matrix @ x - rhs, m) <= ATOL
    return Run(epochs, time.process_time() - began, x, solved)


def dense_runs(
    system: DenseSystem, relaxations: list[float], caps: tuple[float, float], memory: str
) -> tuple[list[Run], Run]:
    """Runs ssp-ls from a store at each relaxation, and then the baseline, which has none."""
    with tempfile.TemporaryDirectory(prefix="ssp-dist-table3-") as folder:
        system.write_store(store := Path(folder, "system.zarr"))
        ours = []
        for each in relaxations:
            options = {"atol": ATOL, "delta": each, "beta": each, "memory": memory}
            run = ssp_ls(ssp_dist.read(store), caps[0], **options)
            ours.append(run._replace(solved=system.residual(run.x) <= ATOL))
        shutil.rmtree(store)
        arrays = system.write_array(Path(folder, "matrix"))
        return ours, dense_leventhal_lewis(*arrays, system.m, caps[1])


def primal_dual_system(path: Path) -> tuple[System, np.ndarray]:
    """Section 5.3's system and the costs, with every row and bound of the LP written as Cz ≤ d."""
    table = read_lp(path, Workspace())
    A = as_csr(table.matrix)
    low, high = (table.row_vectors[name][:] for name in ("row_lower", "row_upper"))
    c, lower, upper = (table.column_vectors[name][:] for name in ("cost", "lower", "upper"))
    if (lower < 0).any():
        raise click.ClickException(f"{path} has a variable that may be negative")
    unit = sp.eye_array(c.size)
    d = np.concatenate([high, -low, upper, np.where(lower > 0, -lower, np.inf)])
    C, d = sp.vstack([A, -A, unit, -unit], format="csr")[np.isfinite(d)], d[np.isfinite(d)]
    gap = sp.csr_array(np.append(c, d)[None, :])
    return System(gap, np.zeros(1), sp.block_diag([C, -C.T], "csr"), np.append(d, c), 0.0), c


def epochs_and_seconds(*methods: str) -> list[str]:
    return [f"{method}: {figure}" for method in methods for figure in ("epochs", "seconds")]


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.option("--cap", default=3600.0, help="CPU seconds for each run of ssp-ls.")
@click.option("--baseline-cap", default=300.0, help="CPU seconds for each run of L-L.")
@click.option("--large", is_flag=True, help="Also the sizes of 10^8 entries and more.")
@click.option("--entries", nargs=2, type=float, help="Only the sizes within this range.")
@click.option("--memory", default="4GB", help="A store beyond this is streamed from TMPDIR.")
def table3(
    cap: float, baseline_cap: float, large: bool, entries: tuple[float, float] | None, memory: str
) -> None:
    dense_runs(DenseSystem(3, 3, 5), [1.0], (0.1, 0.1), memory)  # compiles
    least, most = entries or (0, np.inf if large else SMALL_ENTRIES)
    print_head("δ = β", "m", "p", "n", *epochs_and_seconds("ssp-ls", "L-L", *PAPER))
    for system, group in itertools.groupby(TABLE_3, lambda row: DenseSystem(*row[1:4])):
        if least <= system.entries <= most:
            rows = list(group)
            runs, baseline = dense_runs(system, [r[0] for r in rows], (cap, baseline_cap), memory)
            for row, ours in zip(rows, runs, strict=True):
                sizes, quoted = ([f"{v:,}" for v in values] for values in (system, row[4:]))
                print_row(row[0], *sizes, *ours.cells, *baseline.cells, *quoted)


@main.command()
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--cap", default=30.0, help="CPU seconds for each run.")
@click.option("--tol", default=1e-2, help="For ssp-ls on the LP itself.")
def table4(data: Path, cap: float, tol: float) -> None:
    optima = public_lps.optima(data)
    one = sp.csr_array([[1.0]])
    both_methods(System(one, np.ones(1), one, np.ones(1), 0.0), 1.0, 0.1)  # these two compile
    ssp_ls(ssp_dist.LinearProgram([1.0], [[1.0]], 1.0), 0.1)
    methods, objectives = ("Algorithm 2", "L-L", "ssp-ls"), []
    print_head("LP", *epochs_and_seconds(*methods, *PAPER))
    for name, paper in TABLE_4.items():
        path = data / "lp" / f"{name}.mps.gz"
        system, cost = primal_dual_system(path)
        runs = *both_methods(system, 1.96, cap), ssp_ls(ssp_dist.read(path), cap, tol=tol)
        print_row(name, *(c for run in runs for c in run.cells), *(f"{v:,}" for v in paper))
        optimum = f"{optima[name]:.6g}" if name in optima else "infeasible"
        objectives.append((name, optimum, *(f"{cost @ run.x[: cost.size]:.6g}" for run in runs)))
    print("\nThe objective at the point returned:\n")
    print_head("LP", "Optimum", *methods)
    for row in objectives:
        print_row(*row)


if __name__ == "__main__":
    main()
