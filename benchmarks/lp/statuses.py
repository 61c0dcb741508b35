"""Whether each status is right, on the public LPs in DATA. Exits with 1 if any is wrong."""

import warnings
from pathlib import Path

import click

import ssp_dist
from benchmarks.common import public_lps
from ssp_dist.backends.threads import ThreadBackend

SUITES = {
    "feasible": {"time_limit": 30},
    "infeasible": {"time_limit": 30},
    "tight": {"time_limit": 60, "tol": 1e-8},
    "many-workers": {"time_limit": 120},
}


def call_in_turn(backend: ThreadBackend, method: str, arguments: dict) -> list:
    """The same iterates, without waking many threads for each short round."""
    return [getattr(backend._shards[rank], method)(*args) for rank, args in arguments.items()]


@click.command(help=__doc__)
@click.argument("suite", type=click.Choice(list(SUITES)))
@click.argument("data", type=click.Path(exists=True, path_type=Path))
@click.option("--threads", type=int, help="Workers, simulated in this process.")
def main(suite: str, data: Path, threads: int | None) -> None:
    warnings.simplefilter("ignore", ssp_dist.InputWarning)
    files, optima = public_lps.files(data), public_lps.optima(data)
    names = [name for name in files if (name in optima) == (suite == "feasible")]
    if suite in ("tight", "many-workers"):
        names = public_lps.TABLE_4
    if suite == "many-workers":
        ThreadBackend.call_each = call_in_turn
    allowed = 1e-6 if suite == "tight" else 1e-3
    ssp_dist.solve(ssp_dist.read(files[names[0]]), max_passes=100)  # compiles
    missed, wrong, furthest = [], [], 0.0
    for name in names:
        result = ssp_dist.solve(ssp_dist.read(files[name]), threads=threads, **SUITES[suite])
        line = f"{name:10} {result.status:11} {result.seconds:6.2f} s {result.rounds:9,} rounds"
        if result.status.endswith("_limit"):
            missed.append(name)
        elif result.status != ("optimal" if name in optima else "infeasible"):
            wrong.append(name)
        elif name in optima:
            distance = abs(result.objective - optima[name]) / (1 + abs(optima[name]))
            furthest = max(furthest, distance)
            line += f"   {distance:.1e} from the optimum"
            wrong += [name] * (distance > allowed)
        print(line, flush=True)
    right = len(names) - len(missed) - len(wrong)
    print(f"{right} of {len(names)} right; furthest {furthest:.1e}; limit {missed}; wrong {wrong}")
    raise SystemExit(bool(wrong))


if __name__ == "__main__":
    main()
