"""Fits with outliers, and systems with rows of many sizes, compared by x.

Exits with 1 if an optimal x is more than 1e-3 off, or if 2% of a kind end without an answer.
"""

import collections

import click

import ssp_dist
from tests.support.random_outliers import error, outlier_fit, outlier_svm, scaled_system

KINDS = {"fits": outlier_fit, "svms": outlier_svm, "systems": scaled_system}


@click.command(help=__doc__)
@click.option("--kind", "kinds", multiple=True, default=list(KINDS), type=click.Choice(list(KINDS)))
@click.option("--count", default=1000, help="Of each kind, with a unique optimum to compare with.")
@click.option("--first", default=0, help="The first seed.")
@click.option("--max-passes", default=3000)
def main(kinds: tuple[str, ...], count: int, first: int, max_passes: int) -> None:
    has_failed = False
    for kind in kinds:
        counts, worst, seed = collections.Counter(), 0.0, first - 1
        while counts.total() < count:
            if (case := KINDS[kind](seed := seed + 1)).x is None:
                continue
            result = ssp_dist.solve(case.problem, max_passes=max_passes)
            off, is_optimal = error(case, result), result.status == "optimal"
            outcome = "limit" if not is_optimal else "right" if off <= 1e-3 else "wrong"
            counts[outcome] += 1
            worst = max(worst, off * is_optimal)
            if outcome != "right":
                print(f"{outcome}: seed {seed} ({case.name}): {result.status}, {off:.1e} off")
        print(f"{kind}: {dict(counts)}; the worst optimal x is {worst:.1e} off", flush=True)
        has_failed |= bool(counts["wrong"]) or counts["limit"] >= 0.02 * count
    raise SystemExit(has_failed)


if __name__ == "__main__":
    main()
