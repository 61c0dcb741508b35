"""Pictures of the tables that peers.py makes."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

LABELS = {"pdlp": "OR-Tools PDLP", "highs-simplex": "HiGHS simplex"}
MOST_BAR_CHARTS = 3


def plot(table: dict[str, dict], path: Path) -> None:
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    if len(table) > MOST_BAR_CHARTS:
        _solved_by_time(figure.subplots(), table)
    else:
        for axes, case in zip(figure.subplots(len(table), squeeze=False).flat, table, strict=True):
            _bars(axes, case, table[case])
    figure.savefig(path, dpi=110)


def _solved_by_time(axes, table: dict[str, dict]) -> None:
    longest = max(cell["seconds"] for row in table.values() for cell in row.values())
    for name in next(iter(table.values())):
        times = sorted(
            row[name]["seconds"] for row in table.values() if row[name]["verdict"] == "right"
        )
        counts = [*range(1, len(times) + 1), len(times)]
        axes.step([*times, longest], counts, where="post", label=LABELS.get(name, name))
    axes.set(xscale="log", xlabel="seconds, on one thread", ylabel=f"LPs solved, of {len(table)}")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")


def _bars(axes, case: str, row: dict) -> None:
    colours = np.where([cell["verdict"] == "right" for cell in row.values()], "C0", "0.75")
    bars = axes.barh(
        [LABELS.get(name, name) for name in row],
        [c["seconds"] for c in row.values()],
        color=colours,
    )
    notes = (f"{c['seconds']:.2g} s {c['verdict'].removeprefix('right')}" for c in row.values())
    axes.bar_label(bars, list(notes), padding=3, fontsize=8)
    axes.set(title=case)
    axes.margins(x=0.15)
    axes.tick_params(labelsize=8)
    axes.invert_yaxis()
