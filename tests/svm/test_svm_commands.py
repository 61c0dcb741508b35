import json

import numpy as np
import pytest
from click.testing import CliRunner
from svm_cases import clarabel, deviations, make_samples, write_csv, write_libsvm

from ssp_dist.cli.main import main

X, y = make_samples(120)
WORDS = np.where(y > 0, "spam", "ham")
NAMES = list("abcdef")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run(*words, code=0):
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def train(path, *flags, code=0):
    return json.loads(run("svm", "train", path, "--model", "m", "--json", *flags, code=code).stdout)


def predict(path, *flags):
    """The report, the labels and the warnings."""
    result = run("svm", "predict", "m", path, "--output", "out", "--json", *flags)
    with open("out", encoding="utf-8") as file:
        return json.loads(result.stdout), file.read().split("\n")[:-1], result.stderr


def hyperplane():
    with open("m") as file:
        model = json.load(file)
    w = np.zeros(model["features"])
    w[model["indices"]] = model["weights"]
    return w, model["intercept"]


def expected(samples, classes=("ham", "spam")):
    w, d = hyperplane()
    return np.where(samples @ w + d > 0, classes[1], classes[0]).tolist()


@pytest.mark.parametrize("covariance", ["class", "shared"])
@pytest.mark.parametrize("kind", ["libsvm", "csv", "store"])
def test_train_and_predict(folder, kind, covariance):
    path = (write_csv if kind == "csv" else write_libsvm)(folder / "data", X, WORDS)
    if kind == "store":
        run("convert", path, path := folder / "store")
    trained = train(path, "--penalty", 0.5, "--noise", 0.8, "--covariance", covariance)
    assert trained["objective"] == pytest.approx(clarabel(X, y, 0.5, 0.8, covariance)[0], rel=1e-3)
    w, d = hyperplane()
    radii = np.linalg.norm(deviations(X, y, 0.8, covariance) * w, axis=1)[(y > 0).astype(int)]
    report, labels, _ = predict(path)
    assert labels == expected(X)
    assert report["ordinary_errors"] == (labels != WORDS).sum() > 0
    inside = [(abs(X @ w + d) < factor * radii).sum() for factor in (1 - 1e-9, 1 + 1e-9)]
    assert 0 < inside[0] <= report["worst_case_errors"] <= inside[1]
    assert report["nonzero_weights"] == np.count_nonzero(w)
    for name in ("samples", "nonzero_weights", "ordinary_errors"):
        assert trained[name] == report[name]


def test_predictions_keep_their_order_over_many_chunks_and_blocks(folder):
    train(write_libsvm(folder / "train", X, WORDS))
    many, signs = make_samples(12000, seed=1)
    run("convert", write_libsvm(folder / "test", many, np.where(signs > 0, "spam", "ham")), "store")
    for path in ("test", "store"):
        assert predict(path, "--memory", "300MB")[1] == expected(many)


def test_classes_match_by_value_and_a_test_file_may_have_one(folder):
    train(write_libsvm(folder / "train", X, np.where(y > 0, "+1", "-1")))
    report, labels, _ = predict(write_libsvm(folder / "test", X[y > 0], ["1.0"] * 40))
    assert labels == expected(X[y > 0], ("-1", "+1"))
    assert report["ordinary_errors"] == labels.count("-1") < 20


def test_the_index_base_stays_with_the_model(folder):
    train(write_libsvm(folder / "train", X, WORDS, base=0))
    no_first = X * (np.arange(6) > 0)
    run("convert", write_libsvm(folder / "test", no_first, WORDS, base=0), "store")
    for path in ("test", "store"):
        assert predict(path)[1] == expected(no_first)


@pytest.mark.parametrize("write", [write_libsvm, write_csv])
def test_narrower_and_wider_files(folder, write):
    train(write(folder / "train", X, WORDS))
    _, labels, warning = predict(write(folder / "narrow", X[:, :2], WORDS))
    assert labels == expected(X * (np.arange(6) < 2))
    assert ("taken as 0" in warning) == (write is write_csv)
    _, labels, warning = predict(write(folder / "wide", np.hstack([X, X]), WORDS))
    assert labels == expected(X)
    assert "the last 6 are ignored" in warning


def test_columns_and_the_label_are_found_by_name(folder):
    rows = np.column_stack([y, X[:, :-1]])
    write_csv(folder / "train.csv", rows, X[:, -1], ["kind", *NAMES])
    run("convert", "train.csv", "store", "--label", "kind")
    train("store")
    path = write_csv(folder / "test.csv", rows[:, ::-1], X[:, -1], [*"edcba", "kind", "f"])
    report, labels, warning = predict(path)
    assert labels == expected(X, ("-1.0", "1.0"))
    assert report["accuracy"] > 0.8
    assert "warning" not in warning


def test_a_feature_is_not_taken_for_the_label(folder):
    train(write_csv(folder / "train.csv", np.column_stack([X[:, 0], y]), y, ["a", "b", "kind"]))
    write_csv(folder / "test.csv", np.column_stack([y, X[:, 0]]), y, ["kind", "a", "b"])
    assert "--label" in run("svm", "predict", "m", "test.csv", code=2).stderr
    assert predict("test.csv", "--label", "kind")[0]["ordinary_errors"] == 0


def test_samples_without_labels(folder):
    train(write_csv(folder / "train.csv", X, WORDS))
    bare = write_csv(folder / "bare.csv", X[:, :-1], X[:, -1])
    for path in (bare, write_libsvm(folder / "zeros", X, [0] * len(X))):
        assert "--unlabelled" in run("svm", "predict", "m", path, code=2).stderr
        report, labels, _ = predict(path, "--unlabelled")
        assert labels == expected(X)
        assert report["ordinary_errors"] is None


def test_a_label_is_no_formula_in_a_csv(folder):
    train(write_csv(folder / "train.csv", X, np.where(y > 0, "=A1", "-1")))
    run("svm", "predict", "m", "train.csv", "--output", "out.csv")
    assert (folder / "out.csv").read_text().split() == expected(X, ("-1", "'=A1"))


def test_a_limit_still_writes_a_model_and_a_warm_start_takes_it(folder):
    path = write_csv(folder / "train.csv", X + 50, WORDS)
    stopped = train(path, "--noise", 2, "--tol", 1e-12, "--max-passes", 20, code=4)
    again = train(path, "--noise", 2, "--warm-start", "m", "--time-limit", 0, code=4)
    assert again["objective"] == pytest.approx(stopped["objective"], rel=0.05)
    assert again["nonzero_weights"] > 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("svm train one", "only one class"),
        ("svm train data --penalty 0", "penalty must be above 0"),
        ("svm train data --penalty inf", "penalty must be a finite"),
        ("svm train data --noise -1", "noise must be at least 0"),
        ("svm train data --method ssp-ls", "use ssp-dual"),
        ("svm train data --output data", "written over"),
        ("svm predict data data", "not a model"),
        ("convert data store --rhs data --label a", "--label is for"),
    ],
)
def test_bad_input(folder, words, message):
    write_libsvm(folder / "data", X, WORDS)
    write_libsvm(folder / "one", X, ["a"] * len(X))
    assert message in run(*words.split(), code=2).stderr


MODEL = """{"format": "ssp-dist svm model", "version": 1, "features": 3,
 "weights": [2.0, -1], "indices": [0, 2], "intercept": 0.5, "radii": [0.25, 2.0],
 "classes": ["no", "yes"], "index_base": 1, "label": null, "names": null, "training": {}}"""


def test_a_version_1_model(folder):
    (folder / "m").write_text(MODEL)
    (folder / "data").write_text("yes 1:0.5 2:9\nno 3:1\nno\nyes 1:4\n")
    report, labels, _ = predict("data")
    assert labels == ["yes", "no", "yes", "yes"]
    assert (report["ordinary_errors"], report["worst_case_errors"]) == (1, 1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "version 2"),
        ("{}}", "", "cut off"),
        ("2.0, -1", "NaN, -1", '"weights"'),
        ("[0, 2]", "[0, 3]", "outside"),
        ('"intercept"', '"bias"', '"intercept"'),
        ('"features": 3', f'"features": {10**15}', "claims"),
    ],
)
def test_a_faulty_model_is_refused(folder, old, new, message):
    (folder / "m").write_text(MODEL.replace(old, new))
    assert message in run("svm", "predict", "m", "data", code=2).stderr
