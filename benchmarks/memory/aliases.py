"""A generated LP with an alias for every column, presolved and solved within a memory budget.

Each column x gets an alias a = f·x, with f between 0.01 and 100. The alias takes the cost, the
bounds and the entries in odd rows. Peaks are measured from outside. Data goes to TMPDIR, and is
removed. Exits with 1 if a target is missed. `supply` of size 10,400 has 5 million rows.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import click
import numpy as np

from benchmarks.common.watch import scratch
from benchmarks.memory.two_sided import DISK_BYTES_A_NONZERO, solve, targets, within
from ssp_dist.core.table import Entries, Matrix, Table
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.problems.generators.two_sided import FAMILIES
from ssp_dist.store import build_store


def factors(columns: np.ndarray) -> np.ndarray:
    return 10.0 ** (columns % 5 - 2)


@dataclass(frozen=True)
class AliasedMatrix:
    plain: Matrix

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.plain.shape
        return rows + columns, 2 * columns

    @property
    def entry_count(self) -> int:
        return self.plain.entry_count + 2 * self.plain.shape[1]

    def entries(self, chunk: int) -> Iterator[Entries]:
        height, width = self.plain.shape
        for rows, columns, values in self.plain.entries(chunk):
            is_odd = rows % 2 == 1
            yield Entries(rows, columns + width * is_odd, values / factors(columns) ** is_odd)
        for part in slices(width, chunk):
            columns = np.arange(part.start, part.stop)
            yield Entries(height + columns, columns, factors(columns))
            yield Entries(height + columns, width + columns, np.full(columns.size, -1.0))


def with_aliases(plain: Table, workspace: Workspace) -> Table:
    width = plain.matrix.shape[1]

    def joined(*pieces: tuple[Vector, Callable[[np.ndarray, np.ndarray], np.ndarray]]) -> Vector:
        spool = workspace.spool()
        for vector, change in pieces:
            for part in slices(vector.shape[0], workspace.chunk):
                spool.append(change(vector[part], factors(np.arange(part.start, part.stop))))
        return spool

    def same(value: float) -> tuple[Vector, Callable[[np.ndarray, np.ndarray], np.ndarray]]:
        return np.broadcast_to(value, width), lambda values, _: values

    cost, lower, upper = (plain.column_vectors[name] for name in ("cost", "lower", "upper"))
    return Table(
        "lp",
        AliasedMatrix(plain.matrix),
        {name: joined((v, lambda b, _: b), same(0.0)) for name, v in plain.row_vectors.items()},
        {
            "cost": joined(same(0.0), (cost, np.divide)),
            "lower": joined(same(-np.inf), (lower, np.multiply)),
            "upper": joined(same(np.inf), (upper, np.multiply)),
        },
        plain.attributes,
    )


@click.command(help=__doc__)
@click.option("--family", type=click.Choice(["supply", "energy"]), default="supply")
@click.option("--size", default=10_400, show_default=True)
@click.option("--memory", default="512MB", show_default=True)
@click.option("--limit", default=7200.0, help="Seconds for the solve.")
def main(family: str, size: int, memory: str, limit: float) -> None:
    workspace = Workspace(memory)
    table = with_aliases(FAMILIES[family](size, 0, workspace), workspace)
    print("rows, columns and nonzeros:", *table.matrix.shape, table.matrix.entry_count, flush=True)
    with scratch(2 * DISK_BYTES_A_NONZERO * table.matrix.entry_count) as folder:
        store, answer = folder / "aliased.zarr", folder / "answer.zarr"
        build_store(table, workspace, store)
        run = solve(store, memory, limit, "--threads", 1, "--output", answer)
        targets.holds("it is optimal", run.report.get("status") == "optimal")
        within(memory, "check", store, answer)
    targets.exit()


if __name__ == "__main__":
    main()
