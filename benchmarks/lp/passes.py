"""The passes that the public LPs in DATA take, against the table in passes.csv.

Runs on one thread repeat exactly, but any change of rounding moves them, so the table leaves some
room. It exits with 1 if a status differs or the passes exceed that room.
"""

import csv
import statistics
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import click

import ssp_dist
from benchmarks.common import public_lps

TABLE = Path(__file__).with_suffix(".csv")
FOLDERS = ("lp", "netlib", "infeasible", "large")
ROOM_FOR_ONE, ROOM_FOR_MEAN = 1.8, 1.15
MOST_PASSES = 10**6


class Run(NamedTuple):
    status: str
    passes: int
    finished_by: str


def pinned() -> dict[str, Run]:
    with TABLE.open(newline="") as file:
        rows = list(csv.reader(file))[1:]
    return {name: Run(status, int(passes), by) for name, status, passes, by in rows}


def run(path: Path) -> Run:
    with warnings.catch_warnings(action="ignore", category=ssp_dist.InputWarning):
        result = ssp_dist.solve(ssp_dist.read(path), threads=1, max_passes=MOST_PASSES)
    return Run(result.status, round(result.passes), result.finished_by or "")


def complaints(found: dict[str, Run], table: dict[str, Run]) -> list[str]:
    """Says where `found` is worse than the table allows."""
    lines, ratios = [], []
    for name in sorted(found.keys() & table.keys()):
        new, old = found[name], table[name]
        ratios.append((new.passes + 1) / (old.passes + 1))
        if new.status != old.status or ratios[-1] > ROOM_FOR_ONE:
            lines.append(f"{name}: {old} has become {new}")
    if (mean := statistics.geometric_mean(ratios)) > ROOM_FOR_MEAN:
        lines.append(f"the passes have grown {mean:.2f} times, by geometric mean")
    return lines


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, path_type=Path))
@click.option("--write", is_flag=True, help="Rewrite the table, after a change that is meant.")
def main(data: Path, write: bool) -> None:
    found = {name: run(path) for name, path in public_lps.files(data, *FOLDERS).items()}
    if not found:
        raise click.UsageError(f"{data} has no LPs in {', '.join(FOLDERS)}")
    mean = statistics.geometric_mean(each.passes + 1 for each in found.values())
    click.echo(f"{len(found)} LPs take {mean:,.0f} passes by geometric mean. They are finished by:")
    for by, count in Counter(each.finished_by for each in found.values()).most_common():
        click.echo(f"{count:5} {by or 'a limit'}")
    lines = complaints(found, pinned()) if TABLE.exists() else []
    click.echo("\n".join(lines) or "All are within the table's room.")
    if write:
        with TABLE.open("w", newline="") as file:
            rows = [(name, *each) for name, each in sorted(found.items())]
            csv.writer(file, lineterminator="\n").writerows([("name", *Run._fields), *rows])
    raise SystemExit(bool(lines) and not write)


if __name__ == "__main__":
    main()
