import numpy as np
import pytest

pytest.importorskip("pandas")
pytest.importorskip("pyarrow")

import pandas as pd

from ssp_dist.api import conversion
from ssp_dist.formats.tables import convert

RANDOM = np.random.default_rng(0)
FEATURES = pd.DataFrame(RANDOM.normal(size=(200, 2)), columns=["rent", "size"])
PRICE = FEATURES @ [2, 3] + RANDOM.normal(size=200)
FIT, [SQUARES], *_ = np.linalg.lstsq(FEATURES, PRICE)


def test_least_squares_on_parquet(cli):
    FEATURES.assign(price=PRICE).to_parquet("data.parquet")
    cli("solve data.parquet --target price --tol 1e-9 --output x.csv")
    x = pd.read_csv("x.csv").query("vector == 'x'")
    assert dict(zip(x.name, x.value, strict=True)) == pytest.approx(
        {"rent": FIT[0], "size": FIT[1]}
    )
    cli("check data.parquet x.csv --target price")
    cli("convert data.parquet store --target price")
    assert cli("solve store --json").fields["objective"] == pytest.approx(SQUARES / 2, rel=1e-4)


def test_local_workers_convert(cli, monkeypatch, tmp_path):
    FEATURES.assign(price=PRICE).to_parquet("data.parquet")
    monkeypatch.setattr(conversion, "_WORTH_NEW_WORKERS", 0)
    monkeypatch.delattr(convert, "compute")  # which would convert in this process
    fields = cli("solve data.parquet --target price --workers 1 --scratch shared --json").fields
    assert fields["objective"] == pytest.approx(SQUARES / 2, rel=1e-4)
    assert (tmp_path / "shared").is_dir()


def test_an_svm_on_parquet(cli, tmp_path):
    kinds = np.where(FEATURES["size"] > 0, "large", "small")
    FEATURES.assign(kind=kinds).to_parquet("train.parquet")
    FEATURES[["size", "rent"]].to_parquet("reordered.parquet")
    cli("svm train train.parquet --penalty 100 --output model.json")
    assert cli("svm predict model.json train.parquet --json").fields["accuracy"] > 0.98
    cli("svm predict model.json reordered.parquet --unlabelled --output labels.txt")
    assert np.mean((tmp_path / "labels.txt").read_text().split() == kinds) > 0.98
