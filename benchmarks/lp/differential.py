"""Compares statuses and optima with HiGHS's, on LPs that are rescaled, shifted and made large.

Each is solved with and without presolve. Exits with 1 if any answer is wrong.
"""

import time
from collections import Counter

import click

import ssp_dist
from tests.support import hard_lps


@click.command(help=__doc__)
@click.option("--count", default=5000, show_default=True, help="Small LPs.")
@click.option("--large", default=200, show_default=True, help="LPs too large for a crossover.")
@click.option("--first", default=0, show_default=True, help="The first seed.")
@click.option("--seconds", default=5.0, show_default=True, help="CPU time for each solve.")
def main(count: int, large: int, first: int, seconds: float) -> None:
    ssp_dist.solve(hard_lps.case_of(0).lp.problem(), presolve=False)  # compiles
    wrong = 0
    for is_large, many in ((False, count), (True, large)):
        counts = {True: Counter[str](), False: Counter[str]()}
        for seed in range(first, first + many):
            case = hard_lps.case_of(seed, is_large)
            problem = case.lp.problem()
            for presolve, tally in counts.items():
                end = time.process_time() + seconds
                result = ssp_dist.solve(
                    problem,
                    presolve=presolve,
                    threads=1,
                    callback=lambda _, end=end: time.process_time() > end,
                    time_limit=10 * seconds,  # a search for a ray calls nothing back
                )
                verdict = hard_lps.verdict(case, result)
                tally[verdict] += 1
                if verdict != "right":
                    print(
                        f"{verdict}: seed {seed} ({case.name}), {presolve=}: {result.status} at "
                        f"{result.objective}; it is {case.status} at {case.optimum}",
                        flush=True,
                    )
        for presolve, tally in counts.items():
            print(f"{many} {'large' if is_large else 'small'} LPs, {presolve=}: {dict(tally)}")
            wrong += tally["wrong"]
    raise SystemExit(bool(wrong))


if __name__ == "__main__":
    main()
