"""Small problems whose solving fills the cache of kernels.

numba compiles a kernel for the types of its arguments, which only a real call shows. So each
rehearsal takes a user's path from files to an answer, and names every step as it begins.
"""

import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from ssp_dist import composite
from ssp_dist.api.solve import solve
from ssp_dist.api.svm import training_store
from ssp_dist.api.svm_predict import store_parts
from ssp_dist.core.workspace import Workspace
from ssp_dist.kernels.linking import LinkingEntries
from ssp_dist.methods.dual.finishers.base import leaving_out
from ssp_dist.problems.base import store_of
from ssp_dist.problems.composite.problem import CompositeProblem
from ssp_dist.problems.generators.lopsided import generate_cover, generate_system
from ssp_dist.problems.generators.poisson import generate_poisson
from ssp_dist.problems.generators.two_sided import generate_family
from ssp_dist.problems.linear import LeastSquares, LinearProgram
from ssp_dist.problems.passes import Passes
from ssp_dist.problems.presolve.rounds import Rounds
from ssp_dist.problems.reading import read
from ssp_dist.problems.svm.problem import Svm

_FEW_PASSES = 60  # These reach the sweeps and the first checks.
_CUT_SIZES = {"network": 200, "supply": 400}  # Smaller LPs are not cut into parts.
_FILES = {
    "small.mps": "NAME\nROWS\n N o\n G a\n G b\nCOLUMNS\n x o 1 a 1\n y o 1 a 2\n y b 1\n"
    "RHS\n r a 4 b 1\nBOUNDS\n UP u x 3\nENDATA\n",
    "small.lp": "min x + y + [ x^2 ] / 2\nst\n a: x + 2 y >= 4\nbounds\n x <= 3\nend\n",
    "small.mtx": "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 1\n2 2 2\n",
    "small.csv": "a,b,y\n1,2,1\n2,1,-1\n3,5,1\n4,1,-1\n",
    "small.libsvm": "1 1:1 2:2\n-1 1:2 2:1\n1 1:3 2:5\n-1 1:4 2:1\n",
}


def linear_programs(folder: Path) -> Iterator[str]:
    yield "MPS and LP files"
    for name in ("small.mps", "small.lp"):
        problem = read(_written(folder, name))
        solve(problem).save(folder / "answer.csv")
        solve(problem, warm_start=folder / "answer.csv")
    yield "sweeps"
    # A sweep is compiled for each side that is stored, and each form of the bounds and the rows.
    forms = itertools.product([(30, 20), (20, 30)], [-np.inf, 0.0], [0.0, np.inf], [0.0, 1.0])
    for shape, lower, slack, curvature in forms:
        problem = _random_lp(shape, lower, slack, curvature)
        solve(problem, max_passes=_FEW_PASSES, presolve=False)
    yield "certificates"
    for row_upper, cost in ((0.0, 1.0), (np.inf, -1.0)):
        problem = LinearProgram([cost, 1], [[1, 1], [1, 2]], [1, -np.inf], [np.inf, row_upper])
        solve(problem, presolve=False).explain()
    yield "presolve and interior-point steps"
    generate_family(folder / "energy", "energy", 24)
    solve(read(folder / "energy"), tol=1e-8, max_passes=20_000)
    twins = LinearProgram([1, 1, 2], [[1, 1, 2], [1, 1, -1], [2, 2, 1]], [4, 1, 5])
    solve(twins, warm_start=[1, 1, 1])
    rounds = Rounds(Passes(store_of(read(folder / "small.mps")), Workspace()), lambda: None)
    rounds.run()  # Only an LP that is larger than a window needs these kernels.
    rounds.restore_multipliers(rounds.passes.zeros("rows"), is_ray=False)
    yield "stores"
    generate_cover(folder / "cover", 50, 5000, 4)
    solve(read(folder / "cover"))
    for family, size in _CUT_SIZES.items():
        generate_family(folder / family, family, size)
        for threads in (1, 2):
            solve(read(folder / family), threads=threads, max_passes=_FEW_PASSES)
    # Sums over linking rows take both whole arrays and columns of tables.
    entry = LinkingEntries(np.zeros(1, np.uint32), np.zeros(1, np.uint32), np.ones(1))
    for sums, x in itertools.product([np.zeros(2), np.zeros((2, 2))[:, 0]], repeat=2):
        entry.add_to_rows(sums, x)
    yield "cones and cross terms"
    A, b = _random_rows(200, 80)
    objective = [composite.HuberLoss(A, b), composite.GroupPenalty([[0, 1], [2, 3]])]
    with leaving_out(eager=True):
        solve(CompositeProblem(objective, domain=composite.Ball(0.1)))
    solve(CompositeProblem(objective, domain=composite.Ball(0.1)))
    Q = scipy.sparse.eye_array(80) + scipy.sparse.eye_array(80, k=1)
    solve(LinearProgram(b[:80], A, row_upper=1, quadratic=Q.T @ Q))


def systems(folder: Path) -> Iterator[str]:
    yield "linear systems"
    solve(read(_written(folder, "small.mtx"), rhs=[1, 2]))
    generate_system(folder / "system", 2000, 50, 5)
    solve(read(folder / "system"))
    generate_poisson(folder / "poisson", 100)
    for threads in (1, 2):
        solve(read(folder / "poisson"), threads=threads)
    solve(LeastSquares([[0, 1], [2, 1]], [1, 2]))
    yield "least squares"
    chain = scipy.sparse.eye_array(3001, 3000) - scipy.sparse.eye_array(3001, 3000, k=-1)
    solve(LeastSquares(chain, np.ones(3001)), method="cg")  # through its normal equations
    A, b = _random_rows(200, 20)
    solve(read(_written(folder, "small.csv"), target="y"))
    solve(LeastSquares(A, b, lower=0))
    solve(LeastSquares(A, b, C=A[:5], d=np.zeros(5)))


def fits(folder: Path) -> Iterator[str]:
    yield "regressions"
    A, b = _random_rows(200, 20)
    losses = composite.SquaredLoss, composite.QuantileLoss, composite.LogisticLoss
    for loss, penalty in itertools.product(losses, (composite.L1Penalty, composite.RidgePenalty)):
        solve(CompositeProblem([loss(A, np.sign(b)), penalty(0.1)]))
    solve(CompositeProblem([composite.SquaredLoss(A.toarray() + 1, b), composite.L1Penalty(0.1)]))
    limits = composite.LinearConstraints(A[:5], upper=0)
    solve(CompositeProblem(composite.SquaredLoss(A, b), limits))
    yield "support vector machines"
    workspace = Workspace()
    for noise in (0.0, 0.1):
        samples = training_store(_written(folder, "small.libsvm"), workspace)
        svm = Svm(samples, workspace, noise=noise)
        weights, intercept = svm.hyperplane(np.asarray(solve(svm).x))
        list(store_parts(svm.samples, weights, intercept, workspace))


def paper_methods(folder: Path) -> Iterator[str]:
    yield "ssp-ls"
    A, b = _random_rows(200, 20)
    for problem in (LeastSquares(A, b), _random_lp((30, 20), 0.0, 0.0, 0.0)):
        solve(problem, method="ssp-ls", max_passes=_FEW_PASSES)
    yield "ssp"
    objective = [composite.SquaredLoss(A, b), composite.L1Penalty(0.1)]
    limits = composite.LinearConstraints(A[:5], upper=0)
    solve(CompositeProblem(objective, limits), method="ssp", max_passes=_FEW_PASSES)


REHEARSALS: dict[str, Callable[[Path], Iterator[str]]] = {
    "lp": linear_programs,
    "systems": systems,
    "fits": fits,
    "ssp": paper_methods,
}


def _written(folder: Path, name: str) -> Path:
    (folder / name).write_text(_FILES[name])
    return folder / name


def _random_rows(rows: int, columns: int) -> tuple[Any, np.ndarray]:
    random = np.random.default_rng(0)
    A = random.normal(size=(rows, columns)) * (random.random((rows, columns)) < 0.3)
    return scipy.sparse.csr_array(A), random.normal(size=rows)


def _random_lp(
    shape: tuple[int, int], lower: float, slack: float, curvature: float
) -> LinearProgram:
    """The LP has an optimum: x = 1 meets b ≤ Ax ≤ b + slack, and y = 1 is feasible in its dual."""
    A, _ = _random_rows(*shape)
    b, c = A.sum(axis=1), A.sum(axis=0)
    return LinearProgram(c, A, b, b + slack, lower=lower, quadratic=np.full(shape[1], curvature))
