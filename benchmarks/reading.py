"""The readers' speed beside HiGHS and scikit-learn, and their peak memory.

python benchmarks/reading.py speed DATA     every MPS and LIBSVM file below the folder DATA
python benchmarks/reading.py refusals       a huge header and an endless line
python benchmarks/reading.py large          an MPS file far beyond the memory budget
"""

import gzip
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import click

READ = """
import resource, sys
from ssp_dist.errors import InputError
from ssp_dist.formats import readers
from ssp_dist.core.workspace import Workspace
read = readers.read_lp if readers.detect(sys.argv[1]) == "mps" else readers.read_matrix
try:
    result = read(sys.argv[1], Workspace(sys.argv[2] or None))
    matrix = getattr(result, "matrix", result)
    print("read", matrix.shape, "with", matrix.entry_count, "entries")
except InputError as error:
    print("refused:", error)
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
    samples = sorted(data.rglob("*.libsvm*"))
    compare(samples, lambda path: read_samples(path, workspace), load_svmlight_file, "scikit-learn")


def read_apart(path: Path, memory: str = "") -> None:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", READ, path, memory], check=True)
    print(f"{time.perf_counter() - start:.2f} s in all\n", flush=True)


@main.command()
def refusals() -> None:
    with tempfile.TemporaryDirectory() as folder:
        header = Path(folder, "header.mtx")
        header.write_text(f"%%MatrixMarket matrix coordinate real general\n{10**15} 2 1\n1 1 1\n")
        read_apart(header)
        member = gzip.compress(b"1 " * 10**7)
        for extension in ("mps", "mtx", "libsvm", "csv"):
            line = Path(folder, f"endless.{extension}.gz")
            line.write_bytes(member * 500)
            read_apart(line)


@main.command()
@click.option("--rows", default=5_000_000, show_default=True)
@click.option("--columns", default=10_000_000, show_default=True)
@click.option("--memory", default="350MB", show_default=True)
def large(rows: int, columns: int, memory: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.mps")
        with path.open("w") as file:
            file.write("NAME large\nROWS\n N cost\n")
            file.writelines(f" G row{i}\n" for i in range(rows))
            file.write("COLUMNS\n")
            file.writelines(
                f" column{j} cost 1.5 row{j % rows} 1\n"
                f" column{j} row{(j + 1 + j * 7919 % (rows - 1)) % rows} 0.25\n"
                for j in range(columns)
            )
            file.write("RHS\n")
            file.writelines(f" rhs row{i} 1\n" for i in range(rows))
            file.write("BOUNDS\n")
            file.writelines(f" UP bound column{j} 4\n" for j in range(columns))
            file.write("ENDATA\n")
        print(f"{path.stat().st_size / 1e6:.0f} MB of MPS, with a budget of {memory}", flush=True)
        read_apart(path, memory)


if __name__ == "__main__":
    main()
