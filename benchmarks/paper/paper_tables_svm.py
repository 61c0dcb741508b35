"""Our figures for Tables 1, 2 and 5 of Necoara and Singh, beside theirs, as Markdown.

    python -m benchmarks paper_tables_svm DATA_FOLDER

The folder, or its svm/, holds the files that TABLE_5 names. Each is split 80/20 at random.
"""

import argparse
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.common.in_memory import as_csr
from benchmarks.common.printing import print_head, print_row
from ssp_dist import solve
from ssp_dist.api.svm import model_at
from ssp_dist.api.svm_predict import count_errors, store_parts
from ssp_dist.core.table import Table
from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.readers import read_samples
from ssp_dist.problems.arrays import as_matrix
from ssp_dist.problems.svm.problem import Svm
from ssp_dist.store import build_store

# The paper's width; then for λ = 0.1 and 0.5 its nonzero weights, training errors and test errors.
TABLE_5 = {
    "sobar-72.csv": (38, "7 9 3", "12 1 2"),
    "breast-cancer_scale.libsvm": (18, "9 12 13", "9 17 7"),
    "divorce.csv": (108, "23 3 0", "13 0 1"),
    "caesarian.csv": (10, "0 - -", "5 14 9"),
    "cryotherapy.csv": (12, "3 8 5", "6 6 1"),
    "leukemia.libsvm.gz": (14258, "182 9 2", "271 9 2"),
    "mushrooms.libsvm.gz": (42, "30 426 121", "31 415 105"),
    "phishing.libsvm.gz": (60, "56 2953 728", "51 2929 725"),
}
# In the order of ROBUST_CASES. Table 1: robust nonzero weights, worst-case errors and ordinary
# errors, then nominal weights and errors. Table 2: robust and nominal test accuracy.
ROBUST_CASES = list(itertools.product(("class", "shared"), (0.01, 0.3), (0.1, 0.2, 0.3)))
TABLES_1_AND_2 = """
    1699  3 332 546 198 72.5% 66.9%
     406 25 116 767 113 80.6% 79.8%
     698 14 111 774  67 79.8% 77.9%
    1581 63 331 546 198 72.5% 67.8%
    1935 86 326 767 113 80.6% 70.2%
    1963 77 311 774  67 79.8% 69.4%
    1734  0 331 546 198 72.5% 67.4%
    1822  1 268 767 113 80.6% 79.1%
    1937  0 266 774  67 79.8% 77.9%
    1629 19 316 546 198 72.5% 66.6%
    1899 19 296 767 113 80.6% 73.8%
    2050 20 282 774  67 79.8% 64.1%
""".strip().splitlines()
ROBUST_SETS = ("sobar-72.csv", "phishing.libsvm.gz")
WORKSPACE = Workspace()


def split(path: Path, seed: int) -> list:
    """The training store and the test store."""
    table = read_samples(path, WORKSPACE)
    X = as_csr(table.matrix)
    y = table.row_vectors["label"][:]
    order = np.random.default_rng(seed).permutation(len(y))
    tables = (
        Table(
            "samples", as_matrix(X[part], WORKSPACE, "X"), {"label": y[part]}, {}, table.attributes
        )
        for part in np.split(order, [len(y) - len(y) // 5])
    )
    return [build_store(each, WORKSPACE) for each in tables]


def reports(stores: list, *parameters: object) -> list[dict]:
    """On the training samples and on the test samples."""
    problem = Svm(stores[0], WORKSPACE, *parameters)
    result = solve(problem)
    if result.status != "optimal":
        raise SystemExit(f"{parameters} ended {result.status}")
    model = model_at(problem, result.x, result.status)
    parts = (store_parts(store, model.weights, model.intercept, WORKSPACE) for store in stores)
    return [count_errors(model, each) for each in parts]


def table_5(sets: dict[str, list]) -> None:
    print_head("Data", "Features", "Paper's width", "Training samples", "Test samples")
    for name, stores in sets.items():
        samples = (store.manifest.long for store in stores)
        print_row(name.split(".")[0], stores[0].manifest.shape[1], TABLE_5[name][0], *samples)
    print("\nTable 5:\n")
    figures = "Nonzero weights", "Training errors", "Test errors"
    print_head("Data", "λ", *figures, *(f"Paper's {name.lower()}" for name in figures))
    for name, stores in sets.items():
        for penalty, theirs in zip((0.1, 0.5), TABLE_5[name][1:], strict=True):
            train, test = reports(stores, penalty)
            ours = train["nonzero_weights"], train["ordinary_errors"], test["ordinary_errors"]
            print_row(name.split(".")[0], penalty, *ours, *theirs.split())


def tables_1_and_2(title: str, rows: Iterable[list]) -> None:
    print(f"\nTables 1 and 2 on {title}:\n")
    print_head(
        *("Covariance", "ρ", "λ", "Robust weights", "Worst-case errors", "Ordinary errors"),
        *("Nominal weights", "Nominal errors", "Robust test accuracy", "Nominal test accuracy"),
    )
    for case, figures in zip(ROBUST_CASES, rows, strict=True):
        print_row(*case, *figures)


def robust_figures(stores: list) -> Iterator[list]:
    for covariance, noise, penalty in ROBUST_CASES:
        robust, robust_test = reports(stores, penalty, noise, covariance)
        nominal, nominal_test = reports(stores, penalty)
        ours = [robust[key] for key in ("nonzero_weights", "worst_case_errors", "ordinary_errors")]
        ours += [nominal["nonzero_weights"], nominal["ordinary_errors"]]
        yield ours + [f"{each['accuracy']:.1%}" for each in (robust_test, nominal_test)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, metavar="DATA_FOLDER")
    parser.add_argument("--seed", type=int, default=0, help="of the split")
    given = parser.parse_args()
    folder = given.data / "svm" if (given.data / "svm").is_dir() else given.data
    sets = {name: split(folder / name, given.seed) for name in TABLE_5 if (folder / name).exists()}
    if absent := [name for name in TABLE_5 if name not in sets]:
        print(f"Not in {folder}: {', '.join(absent)}")
    table_5(sets)
    for name in filter(sets.__contains__, ROBUST_SETS):
        counts = " and ".join(f"{store.manifest.long:,}" for store in sets[name])
        tables_1_and_2(f"{name.split('.')[0]} ({counts} samples)", robust_figures(sets[name]))
    tables_1_and_2("the paper's CT scans (1,240 and 248 samples)", map(str.split, TABLES_1_AND_2))


if __name__ == "__main__":
    main()
