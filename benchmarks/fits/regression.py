"""Times the estimators beside scikit-learn, skglm and dask-glm. Needs the extra `peers`.

    OPENBLAS_NUM_THREADS=1 python -m benchmarks regression DATA/svm [--data NAME] [--model NAME]

Every solver gets ever tighter tolerances until its objective is within 1e-4 of the optimum, and
only that last fit is timed, in CPU seconds and after compilation. A library's time is that of its
best solver. The optimum is our answer at a duality gap of 1e-6, which no peer may undercut.
"""

import functools
import math
import multiprocessing
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import click
import psutil
import scipy.sparse as sp

from benchmarks.common.printing import Targets, print_head, print_row
from benchmarks.fits.regression_cases import MODELS, Case, data_sets, generate, make_case
from benchmarks.fits.regression_solvers import LIBRARIES, Fit

US = "ssp-dist"
ACCURACY, REFERENCE_GAP = 1e-4, 1e-6
TOLERANCES = 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8
TIMES_OURS = {"dask-glm": 6, "scikit-learn": 11, "skglm": 11}  # its limit, if above --limit
SECONDS_FOR_REPEATS = 0.15


class Timing(NamedTuple):
    seconds: float  # if not `reached`: the limit, or infinity where no tolerance was enough
    reached: bool
    solver: str = ""

    def __str__(self) -> str:
        if self.seconds == math.inf:
            return "not reached"
        figure = f"{1000 * self.seconds:,.{1 if self.seconds < 0.1 else 0}f}"
        return f"{figure} {self.solver}".strip() if self.reached else f"over {figure}"


def _climb(case: Case, fit: Fit, optimum: float, began: Any, pipe: Any) -> None:
    """In a child. The parent reads `began`: an interval timer would coarsen the CPU clock."""
    before = None
    for tol in TOLERANCES:
        times: list[float] = []
        while sum(times) < SECONDS_FOR_REPEATS and len(times) < 20:
            began.value = time.process_time()
            answer = fit(tol)
            times.append(time.process_time() - began.value)
            began.value = math.inf
            objective = case.objective(*answer)
            assert not objective < optimum * (1 - 2 * REFERENCE_GAP), "the optimum is wrong"
            if not objective <= optimum * (1 + ACCURACY):
                break
        else:
            return pipe.send(min(times))
        if objective == before and tol < 1e-5:
            break
        before = objective
    return pipe.send(math.inf)


def time_fit(case: Case, solver: str, fit: Fit, optimum: float, limit: float) -> Timing:
    context = multiprocessing.get_context("fork")  # which keeps the compiled code
    here, there = context.Pipe()
    began = context.RawValue("d", math.inf)
    child = context.Process(target=_climb, args=(case, fit, optimum, began, there))
    child.start()
    watched = psutil.Process(child.pid)
    while child.is_alive():
        if sum(watched.cpu_times()[:2]) - began.value > limit:
            child.kill()
            child.join()
            return Timing(limit, False)
        child.join(0.05)
    if child.exitcode:
        raise click.ClickException(f"{case.model} failed with the solver {solver!r}")
    seconds = here.recv()
    return Timing(seconds, seconds < math.inf, solver)


@functools.cache
def compile_library(library: str, model: str, is_sparse: bool, is_wide: bool) -> None:
    X, y = generate(200, 1200 if is_wide else 20, 3)
    for fit in LIBRARIES[library](make_case(model, X if is_sparse else X.toarray(), y)).values():
        fit(1e-3 if library == "skglm" else 0.1)  # far enough to reach all of its kernels


def time_library(case: Case, library: str, optimum: float, limit: float) -> Timing | None:
    is_sparse = sp.issparse(case.X)
    compile_library(library, case.model, is_sparse, is_sparse and case.X.shape[1] > 1000)
    best = None
    for solver, fit in LIBRARIES[library](case).items():
        timing = time_fit(case, solver, fit, optimum, limit)
        if best is None or (not timing.reached, timing.seconds) < (not best.reached, best.seconds):
            best = timing
        limit = min(limit, max(2 * best.seconds, 0.1))
    return best


def judge(name: str, model: str, timings: dict[str, Timing | None], targets: Targets) -> None:
    seconds = {library: each.seconds for library, each in timings.items() if each is not None}
    own = seconds.pop(US)
    if "dask-glm" in seconds:
        targets.at_least(f"{name}, {model}: dask-glm over us", seconds.pop("dask-glm") / own, 5)
    if seconds and model == "quantile":
        targets.at_least(f"{name}, {model}: the best peer over us", min(seconds.values()) / own, 10)
    elif seconds:
        targets.at_most(f"{name}, {model}: us over the best peer", own / min(seconds.values()), 2)


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--data", "names", multiple=True, default=[""], help="The start of a set's name.")
@click.option("--model", "models", multiple=True, default=MODELS, type=click.Choice(MODELS))
@click.option(
    "--peer", "peers", multiple=True, default=list(LIBRARIES), type=click.Choice(LIBRARIES)
)
@click.option("--limit", default=1.0, help="The least seconds that a peer's fit may take.")
def main(folder: Path, names: tuple, models: tuple, peers: tuple, limit: float) -> None:
    warnings.simplefilter("ignore")
    peers, rows = tuple(peer for peer in peers if peer != US), []
    print_head("Data", "Model", *(f"{library}, ms" for library in (US, *peers)))
    for name, X, y in data_sets(folder, names):
        for model in models:
            case = make_case(model, X, y)
            optimum = case.objective(*LIBRARIES[US](case)[""](REFERENCE_GAP))
            own = time_library(case, US, optimum, 600)
            assert own is not None and own.reached
            timings = {US: own} | {
                peer: time_library(case, peer, optimum, max(limit, TIMES_OURS[peer] * own.seconds))
                for peer in peers
            }
            print_row(name, model, *(each or "" for each in timings.values()))
            rows.append((name, model, timings))
    targets = Targets()
    for row in rows:
        judge(*row, targets)
    targets.exit()


if __name__ == "__main__":
    main()
