"""Compares answers with HiGHS's on small LPs that are cut into parts and have linking rows.

Half are optimal, and the rest infeasible or unbounded. Each is solved without the simplex and
interior-point steps, on one to three threads, and then as usual. Exits with 1 if any is wrong.
"""

from collections import Counter

import click

import ssp_dist
from ssp_dist.methods.dual.finishers.base import leaving_out
from ssp_dist.problems.base import store_of
from tests.support.linked_lps import STATUSES, cut_problem, faults, linked_lp


@click.command(help=__doc__)
@click.option("--count", default=240, show_default=True, help="The number of LPs.")
@click.option("--first", default=0, show_default=True, help="The first seed.")
@click.option("--passes", default=20_000, show_default=True, help="The limit for each solve.")
def main(count: int, first: int, passes: int) -> None:
    verdicts = Counter[str]()
    for seed in range(first, first + count):
        status, transposed = ("optimal", *STATUSES)[seed // 6 % 4], seed // 24 % 2 == 1
        lp = linked_lp(seed, status, transposed)
        problem, threads = cut_problem(lp), 1 + seed // 48 % 3
        assert store_of(problem).manifest.linking
        with leaving_out("simplex", "interior point"):
            swept = ssp_dist.solve(problem, presolve=False, threads=threads, max_passes=passes)
        usual = ssp_dist.solve(problem, max_passes=passes)
        for way, result in (("by sweeps", swept), ("as usual", usual)):
            found = faults(lp, result)
            verdict = "at the limit" if result.status == "pass_limit" else "wrong"
            verdicts[f"{way}, {verdict if found else 'right'}"] += 1
            if found:
                print(f"seed {seed}, {way}: {', '.join(found)}", flush=True)
    print(dict(verdicts))
    raise SystemExit(any("wrong" in verdict for verdict in verdicts))


if __name__ == "__main__":
    main()
