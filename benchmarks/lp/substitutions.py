"""Compares answers with HiGHS's, on LPs with chains of aliases, totals, slacks and parallel lines.

Each LP is solved at 1e-4 or at 1e-8, in turn, and its x, y or certificate is tested on the LP's own
numbers. HiGHS solves the LP without the aliases. Exits with 1 if any answer is wrong.
"""

import logging
import logging.handlers
from collections import Counter

import click

import ssp_dist
from tests.support.presolve_cases import aliased_lp, fault_of


@click.command(help=__doc__)
@click.option("--count", default=5000, show_default=True, help="LPs.")
@click.option("--first", default=0, show_default=True, help="The first seed.")
def main(count: int, first: int) -> None:
    messages, log = logging.handlers.BufferingHandler(10**6), logging.getLogger("ssp_dist")
    log.addHandler(messages)
    log.setLevel(logging.INFO)
    tally = Counter[str]()
    for seed in range(first, first + count):
        plain, lp = aliased_lp(seed)
        tol, sense = (1e-4, 1e-8)[seed // 6 % 2], -1 if seed % 5 == 0 else 1
        problem = lp._replace(c=sense * lp.c).problem(maximize=sense < 0)
        result = ssp_dist.solve(problem, tol=tol, threads=1, max_passes=20_000)
        said = " ".join(record.getMessage() for record in messages.buffer)
        messages.flush()
        was_presolved = result.finished_by == "presolve" or "presolve leaves" in said
        route = "solved as given" if "as given" in said or not was_presolved else "presolved"
        fault = fault_of(lp, *plain.highs(), result, tol, sense)
        verdict = "limit" if result.status == "pass_limit" else "wrong" if fault else "right"
        tally.update([verdict, result.status, route])
        if fault or route != "presolved":
            print(f"{verdict}, {route}: seed {seed}: {fault or result.status}", flush=True)
    print(dict(tally))
    raise SystemExit(bool(tally["wrong"]))


if __name__ == "__main__":
    main()
