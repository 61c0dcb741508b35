"""Trains an SVM on a store several times larger than its memory budget, and predicts with it.

    python -m benchmarks svm_memory [--store 1.7e9] [--memory 330MB] [flags of svm train]

The peaks are the operating system's figures for each command. The store goes to a scratch folder.
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.common.watch import scratch, watch
from ssp_dist.core.workspace import Workspace
from ssp_dist.store.base import Block
from ssp_dist.store.write import Header, new_store

FEATURES, PER_ROW, ROWS_PER_BLOCK = 1000, 40, 15_000
BLOCK_BYTES = ROWS_PER_BLOCK * (12 * PER_ROW + 20)


def write_store(path: Path, size: float) -> None:
    """Normal features, a tenth of which decide the label, up to some noise."""
    rng = np.random.default_rng(0)
    planted = rng.normal(size=FEATURES) * (rng.random(FEATURES) < 0.1)
    blocks, stride = -int(-size // BLOCK_BYTES), FEATURES // PER_ROW
    attributes = {"classes": ["-1", "+1"], "index_base": 1}
    header = Header("samples", (blocks * ROWS_PER_BLOCK, FEATURES), False, attributes)
    indptr = PER_ROW * np.arange(ROWS_PER_BLOCK + 1, dtype=np.uint32)
    with new_store(header, int(size), Workspace(), path, False) as writer:
        for index in range(blocks):
            values = rng.normal(size=(ROWS_PER_BLOCK, PER_ROW))
            columns = stride * np.arange(PER_ROW) + rng.integers(stride, size=values.shape)
            scores = (values * planted[columns]).sum(axis=1) + rng.normal(0, 0.5, ROWS_PER_BLOCK)
            labels = {"label": np.where(scores > 0, 1.0, -1.0)}
            block = Block(indptr, columns.astype(np.uint32).ravel(), values.ravel(), labels)
            writer.add_block(index, block, index * ROWS_PER_BLOCK + np.arange(ROWS_PER_BLOCK))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--store", type=float, default=1.7e9, help="bytes")
    parser.add_argument("--memory", default="330MB")
    parser.add_argument("--penalty", default="0.01")
    given, flags = parser.parse_known_args()
    with scratch(given.store) as folder:
        store, model, labels = (folder / name for name in ("store", "model", "labels"))
        write_store(store, given.store)
        size = sum(file.stat().st_size for file in store.rglob("*") if file.is_file())
        print(f"store: {size / 1e6:,.0f} MB on disk; budget: {given.memory}", flush=True)
        budget = "--memory", given.memory, "--json"
        watch("svm", "train", store, "--penalty", given.penalty, "--output", model, *budget, *flags)
        watch("svm", "predict", model, store, "--output", labels, *budget)


if __name__ == "__main__":
    main()
