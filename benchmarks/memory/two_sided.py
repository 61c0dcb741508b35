"""`supply` LPs that exceed their memory budget on both sides, through the command line.

Peaks are measured from outside. Data goes to TMPDIR, and is removed. Exits with 1 if a target is
missed. A size of 42,000 has 5 million rows, 15 million columns and 33 million nonzeros.
"""

import math
import shutil
import time
from pathlib import Path

import click

from benchmarks.common.mps_writer import write_mps
from benchmarks.common.printing import Targets
from benchmarks.common.watch import Run, scratch, watch
from ssp_dist.core.memory import parse_size
from ssp_dist.core.workspace import Workspace
from ssp_dist.problems.generators.two_sided import supply_table

# The store, the scratch files of sorting and solving, and the solution.
DISK_BYTES_A_NONZERO, MPS_BYTES_A_NONZERO = 90, 60

targets = Targets()
limit_option = click.option("--limit", default=7200.0, help="Seconds for each solve.")


@click.group(help=__doc__, result_callback=lambda _: targets.exit())
def main() -> None:
    pass


def nonzeros(size: int) -> int:
    return supply_table(size, 0, Workspace()).matrix.entry_count


def within(memory: str | None, *words: object) -> Run:
    """Runs a command, which must succeed and keep to the budget."""
    run = watch(*words, *(("--memory", memory) if memory else ()))
    print(f"    read {run.read_bytes / 1e9:.2f} GB, wrote {run.written_bytes / 1e9:.2f} GB")
    met = run.exit_code == 0 and (not memory or 1e6 * run.peak_mb <= parse_size(memory))
    targets.holds(f"{words[0]} succeeds within {memory or 'the machine'}", met)
    if run.exit_code and words[0] in ("generate", "convert"):  # all else needs the store
        targets.exit()
    return run


def solve(store: Path, memory: str | None, limit: float, *options: object) -> Run:
    run = within(memory, "solve", store, "--json", "--time-limit", limit, *options)
    if run.report:
        costs = run.report["costs"]
        read, written = (costs.get(f"scratch_{way}_bytes", math.nan) for way in ("read", "written"))
        print(
            f"    {run.report['rounds']:,} rounds of {seconds_a_round(run):.3f} s; parts on disk: "
            f"{read / 1e9:.2f} GB read, {written / 1e9:.2f} GB written",
            flush=True,
        )
    return run


def seconds_a_round(run: Run) -> float:
    """With the scaling and the checks, but not with starting or writing the answer."""
    costs = run.report.get("costs", {})
    if "finished" not in costs or not run.report["rounds"]:
        return math.nan
    return (costs["finished"] - costs["started"]) / run.report["rounds"]


@main.command()
@click.option("--size", default=42_000)
@click.option("--memory", default="512MB")
@click.option("--workers", multiple=True, default=(0, 2), help="0 is one process.")
@click.option("--answer", default="answer.csv", help="Its suffix is the solution's format.")
@limit_option
def mps(size: int, memory: str, workers: tuple[int, ...], answer: str, limit: float) -> None:
    """From an MPS file with names to a checked solution."""
    with scratch((DISK_BYTES_A_NONZERO + MPS_BYTES_A_NONZERO) * nonzeros(size)) as folder:
        text, store, began = folder / "supply.mps", folder / "supply.zarr", time.monotonic()
        write_mps(supply_table(size, 0, Workspace()), text)
        seconds, gigabytes = time.monotonic() - began, text.stat().st_size / 1e9
        print(f"wrote {nonzeros(size):,} nonzeros, {gigabytes:.2f} GB, in {seconds:.0f} s")
        within(memory, "convert", text, store)
        text.unlink()
        for count in workers:
            solution, where = folder / f"{count}-{answer}", ("--workers", count) if count else ()
            if solve(store, memory, limit, "--output", solution, *where).report:
                within(memory, "check", store, solution, "--json")


@main.command()
@click.option(
    "--run",
    "runs",
    type=(int, str),
    multiple=True,
    default=[(42_000, "512MB"), (410_000, "2GB")],
    show_default=True,
    metavar="SIZE MEMORY",
)
@limit_option
def generated(runs: tuple[tuple[int, str], ...], limit: float) -> None:
    """Generates and solves each LP, and compares its times a nonzero with the first one's."""
    first: dict[str, float] = {}
    with scratch(DISK_BYTES_A_NONZERO * nonzeros(max(runs)[0])) as folder:
        for size, memory in runs:
            store = folder / f"supply{size}.zarr"
            conversion = within(memory, "generate", "supply", store, "--size", size).seconds
            times = {
                "conversion": conversion,
                "round": seconds_a_round(solve(store, memory, limit)),
            }
            shutil.rmtree(store)
            rates = {name: seconds / nonzeros(size) for name, seconds in times.items()}
            for name in first:
                growth = rates[name] / first[name]
                targets.at_most(f"growth of a {name}'s time over the nonzeros'", growth, 1.3)
            first = first or rates


@main.command()
@click.option("--size", default=42_000)
@limit_option
def fifth(size: int, limit: float) -> None:
    """One solve with no budget, and one with a fifth of that one's peak."""
    with scratch(DISK_BYTES_A_NONZERO * nonzeros(size)) as folder:
        store = folder / "supply.zarr"
        within(None, "generate", "supply", store, "--size", size)
        free = solve(store, None, limit)
        tight = solve(store, f"{free.peak_mb / 5:.0f}MB", limit)
        ratio = math.nan if free.exit_code or tight.exit_code else tight.seconds / free.seconds
        targets.at_most("time with a fifth of the memory over time with all", ratio, 2.5)


if __name__ == "__main__":
    main()
