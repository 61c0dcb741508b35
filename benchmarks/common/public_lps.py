"""The LPs in the subfolders of a data folder, with its optima.csv (name, objective)."""

import csv
from pathlib import Path

TABLE_4 = (
    "afiro", "beaconfd", "kb2", "sc50a", "sc50b", "share2b", "degen2",
    "fffff800", "israel", "osa-07", "qap15", "fit2p", "maros-r7", "qap12",
)  # fmt: skip


def files(data: Path, *folders: str) -> dict[str, Path]:
    folders = folders or ("lp", "netlib", "infeasible")
    found = (path for folder in folders for path in (data / folder).glob("*.mps*"))
    return {path.name.split(".mps")[0]: path for path in sorted(found)}


def optima(data: Path) -> dict[str, float]:
    with (data / "optima.csv").open() as file:
        return {row["name"]: float(row["objective"]) for row in csv.DictReader(file)}
