"""Compares statuses and optima with HiGHS's and Clarabel's, on problems that tempt a stopping rule.

The hard LPs are rescaled and shifted. The LPs and QPs in mixed units have optima from 1e-6 to 1 and
columns that span 1e8. Each is solved with and without presolve. Exits with 1 if any is wrong.
"""

import time
from collections import Counter
from collections.abc import Callable
from functools import partial

import click

import ssp_dist
from ssp_dist.methods.dual.finishers.base import leaving_out
from tests.support import hard_lps, mixed_units

Trial = tuple[ssp_dist.LinearProgram, Callable[[ssp_dist.Result], str], str]


def hard_lp(seed: int, large: bool) -> Trial:
    """The problem, the judge of a result, and the right answer in words."""
    case = hard_lps.case_of(seed, large)
    answer = f"{case.status} at {case.optimum} ({case.name})"
    return case.lp.problem(), partial(hard_lps.verdict, case), answer


def in_mixed_units(seed: int, large: bool, quadratic: bool) -> Trial:
    case = mixed_units.case_of(seed, quadratic, large)
    return case.problem, case.verdict, f"optimal at {case.optimum}"


KINDS: dict[str, Callable[[int, bool], Trial]] = {
    "hard-lps": hard_lp,
    "mixed-lps": partial(in_mixed_units, quadratic=False),
    "mixed-qps": partial(in_mixed_units, quadratic=True),
}


def count_wrong(kind: str, seeds: range, large: bool, seconds: float) -> int:
    counts = {True: Counter[str](), False: Counter[str]()}
    for seed in seeds:
        problem, judge, answer = KINDS[kind](seed, large)
        for presolve, tally in counts.items():
            end = time.process_time() + seconds
            result = ssp_dist.solve(
                problem,
                presolve=presolve,
                threads=1,
                callback=lambda _, end=end: time.process_time() > end,
                time_limit=10 * seconds,  # a search for a ray calls nothing back
            )
            verdict = judge(result)
            tally[verdict] += 1
            if verdict != "right":
                found = f"{result.status} at {result.objective}"
                print(f"{verdict}: seed {seed}, {presolve=}: {found}; it is {answer}", flush=True)
    for presolve, tally in counts.items():
        print(f"{len(seeds)} {'large' if large else 'small'} {kind}, {presolve=}: {dict(tally)}")
    return sum(tally["wrong"] for tally in counts.values())


@click.command(help=__doc__)
@click.argument("kinds", type=click.Choice(list(KINDS)), nargs=-1)
@click.option("--count", default=5000, show_default=True, help="Small problems of each kind.")
@click.option("--large", default=200, show_default=True, help="Those too large for a crossover.")
@click.option("--first", default=0, show_default=True, help="The first seed.")
@click.option("--seconds", default=5.0, show_default=True, help="CPU time for each solve.")
@click.option("--inside", is_flag=True, help="Interior-point steps begin at once.")
def main(
    kinds: tuple[str, ...], count: int, large: int, first: int, seconds: float, inside: bool
) -> None:
    ssp_dist.solve(hard_lps.case_of(0).lp.problem(), presolve=False)  # compiles
    with leaving_out(*["simplex"] * inside, eager=inside):
        wrong = [
            count_wrong(kind, range(first, first + many), is_large, seconds)
            for kind in kinds or KINDS
            for is_large, many in ((False, count), (True, large))
        ]
    raise SystemExit(any(wrong))


if __name__ == "__main__":
    main()
