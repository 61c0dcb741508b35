"""Seeded QPs and cone problems, rescaled and shifted, against Clarabel on their plain twins.

The statuses and objectives must agree, and our duals must prove Clarabel's optimum. Seeds on which
Clarabel is in doubt are replaced by further ones.
"""

import itertools
from collections import Counter

import click

from benchmarks.common.printing import Targets
from tests.support.random_cones import disagreement


@click.command(help=__doc__)
@click.option("--count", default=2000)
@click.option("--first", default=0, help="The first seed.")
def main(count: int, first: int) -> None:
    statuses, faults = Counter[str](), 0
    for seed in itertools.count(first):
        status, fault = disagreement(seed, max_passes=2e5)
        statuses[status or "in doubt"] += 1
        if fault:
            faults += 1
            print(f"seed {seed}, {status}: {fault}", flush=True)
        if statuses.total() - statuses["in doubt"] == count:
            break
    print(dict(statuses))
    targets = Targets()
    targets.at_most("disagreements", faults, 0)
    targets.exit()


if __name__ == "__main__":
    main()
