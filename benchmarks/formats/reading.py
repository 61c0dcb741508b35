"""The readers' speed beside HiGHS and scikit-learn, and their peak memory.

python -m benchmarks reading speed DATA     every MPS, LP and LIBSVM file below the folder DATA
python -m benchmarks reading refusals       a huge header and an endless line
python -m benchmarks reading large          an MPS or LP file far beyond the memory budget
python -m benchmarks reading solutions      solution files far beyond it
"""

import gzip
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import click

READ = """
import sys
from ssp_dist.errors import InputError
from ssp_dist.formats import readers
from ssp_dist.core.workspace import Workspace
read = readers.read_lp if readers.detect(sys.argv[1]) in readers.LP_FORMATS else readers.read_matrix
try:
    result = read(sys.argv[1], Workspace(sys.argv[2] or None))
    matrix = getattr(result, "matrix", result)
    print("read", matrix.shape, "with", matrix.entry_count, "entries")
except InputError as error:
    print("refused:", error)
"""
SOLUTION = """
import sys, time
import numpy as np
from ssp_dist.core.workspace import Workspace, slices
from ssp_dist.formats.solution.files import SolutionFile, read_solution, write_solution
from ssp_dist.formats.text.fields import NameList, Names
workspace, length = Workspace(sys.argv[2]), int(sys.argv[3])
x, old, new = workspace.spool(), NameList(workspace), NameList(workspace)
for part in slices(length, 2**14):
    x.append(np.random.default_rng(part.start).random(part.stop - part.start))
    for _, *spans in Names.of(f"column{j}" for j in range(part.start, part.stop)).pieces(2**14):
        old.add(*spans)
        new.add(spans[0], spans[1][::-1], spans[2][::-1])
start = time.process_time()
write_solution(sys.argv[1], SolutionFile({"x": x}, "optimal"), lambda side: old.names, workspace)
middle = time.process_time()
found = read_solution(sys.argv[1], workspace, lambda side: new.names).vectors["x"]
assert found[:1] == x[2**14 - 1 : 2**14]
print(f"written in {middle - start:.1f}, matched in {time.process_time() - middle:.1f} CPU s")
"""
USAGE = """
import resource
usage = resource.getrusage(resource.RUSAGE_SELF)
print(f"{usage.ru_utime + usage.ru_stime:.2f} CPU s, peak {usage.ru_maxrss * 1024 / 1e6:.0f} MB")
"""


@click.group(help=__doc__)
def main() -> None:
    pass


def cpu_seconds(read: Callable[[str], object], path: Path) -> float:
    times = []
    for _ in range(3):
        start = time.process_time()
        read(str(path))
        times.append(time.process_time() - start)
    return statistics.median(times)


def compare(files: list[Path], ours: Callable, theirs: Callable, peer: str) -> None:
    """Files are unpacked first, so that both sides are timed on parsing alone."""
    pairs = []
    for file in files:
        with tempfile.TemporaryDirectory() as folder:
            plain = Path(folder, file.name.removesuffix(".gz"))
            data = file.read_bytes()
            plain.write_bytes(gzip.decompress(data) if file.suffix == ".gz" else data)
            own, other = cpu_seconds(ours, plain), cpu_seconds(theirs, plain)
        pairs.append((own, other))
        print(f"{plain.name:32} {own * 1e3:8.1f} ms   {peer} {other * 1e3:8.1f} ms")
    own, other = map(sum, zip(*pairs, strict=True))
    ratios = [other / own for own, other in pairs]
    print(
        f"Speed over that of {peer}: {other / own:.2f} in total, from {min(ratios):.2f} to "
        f"{max(ratios):.2f}; faster on {sum(r > 1 for r in ratios)} of {len(ratios)} files\n"
    )


@main.command()
@click.argument("data", type=click.Path(exists=True, path_type=Path))
def speed(data: Path) -> None:
    import highspy
    from sklearn.datasets import load_svmlight_file

    from ssp_dist.core.workspace import Workspace
    from ssp_dist.formats.readers import read_lp, read_samples

    warnings.simplefilter("ignore")
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    workspace = Workspace()
    models = [file for file in sorted(data.rglob("*.mps*")) if "dialects" not in str(file)]
    compare(models, lambda path: read_lp(path, workspace), highs.readModel, "HiGHS")
    models = sorted(data.rglob("*.lp*"))
    compare(models, lambda path: read_lp(path, workspace), highs.readModel, "HiGHS")
    samples = sorted(data.rglob("*.libsvm*"))
    compare(samples, lambda path: read_samples(path, workspace), load_svmlight_file, "scikit-learn")


def read_apart(path: Path, memory: str = "", *more: str, program: str = READ) -> None:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", program + USAGE, path, memory, *more], check=True)
    print(f"{time.perf_counter() - start:.2f} s in all\n", flush=True)


@main.command()
def refusals() -> None:
    with tempfile.TemporaryDirectory() as folder:
        header = Path(folder, "header.mtx")
        header.write_text(f"%%MatrixMarket matrix coordinate real general\n{10**15} 2 1\n1 1 1\n")
        read_apart(header)
        member = gzip.compress(b"1 " * 10**7)
        for extension in ("mps", "lp", "mtx", "libsvm", "csv"):
            line = Path(folder, f"endless.{extension}.gz")
            line.write_bytes(member * 500)
            read_apart(line)


def large_mps(rows: int, columns: int) -> Iterator[str]:
    yield "NAME large\nROWS\n N cost\n"
    yield from (f" G row{i}\n" for i in range(rows))
    yield "COLUMNS\n"
    for j in range(columns):
        other = (j + 1 + j * 7919 % (rows - 1)) % rows
        yield f" column{j} cost 1.5 row{j % rows} 1\n column{j} row{other} 0.25\n"
    yield "RHS\n"
    yield from (f" rhs row{i} 1\n" for i in range(rows))
    yield "BOUNDS\n"
    yield from (f" UP bound column{j} 4\n" for j in range(columns))
    yield "ENDATA\n"


def large_lp(rows: int, columns: int) -> Iterator[str]:
    """The whole objective is on one line."""
    yield "min\ncost:"
    yield from (f" +1.5 column{j}" for j in range(columns))
    yield "\nst\n"
    for i in range(rows):
        own = range(i, columns, rows)
        terms = [f"+1 column{j} +0.25 column{(j * 7919 + 1) % columns}" for j in own]
        yield f"row{i}: {' '.join(terms)} >= 1\n"
    yield "bounds\n"
    yield from (f"0 <= column{j} <= 4\n" for j in range(columns))
    yield "end\n"


@main.command()
@click.option("--kind", type=click.Choice(["mps", "lp"]), default="mps", show_default=True)
@click.option("--rows", default=5_000_000, show_default=True)
@click.option("--columns", default=15_000_000, show_default=True)
@click.option("--memory", default="300MB", show_default=True)
def large(kind: str, rows: int, columns: int, memory: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"large.{kind}")
        with path.open("w") as file:
            file.writelines((large_mps if kind == "mps" else large_lp)(rows, columns))
        print(f"{path.stat().st_size / 1e6:.0f} MB, with a budget of {memory}", flush=True)
        read_apart(path, memory)


@main.command()
@click.option("--columns", default=15_000_000, show_default=True)
@click.option("--memory", default="300MB", show_default=True)
def solutions(columns: int, memory: str) -> None:
    """Writes x with its names, and reads it for a problem whose columns are in another order."""
    for kind in ("npz", "zarr", "csv"):
        with tempfile.TemporaryDirectory() as folder:
            print(kind, flush=True)
            read_apart(Path(folder, f"s.{kind}"), memory, str(columns), program=SOLUTION)


if __name__ == "__main__":
    main()
