"""Solutions and models that were written in any format version must open for ever."""

import json

import pytest
from click.testing import CliRunner

from ssp_dist.cli.main import main
from tests.support.paths import ROOT

OUTPUTS = ROOT / "tests" / "fixtures" / "outputs-v1"


def report(*words):
    result = CliRunner().invoke(main, [*map(str, words), "--json"])
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("extension", ["npz", "csv", "zarr"])
def test_a_stored_solution_is_still_optimal(extension, version):
    solution = OUTPUTS.with_name(f"outputs-v{version}") / f"bakery.{extension}"
    checked = report("check", ROOT / "examples" / "bakery.mps", solution)
    assert (checked["status"], checked["objective"]) == ("optimal", pytest.approx(552))


def test_a_version_1_model_still_predicts():
    predicted = report("svm", "predict", OUTPUTS / "model.json", OUTPUTS / "samples.libsvm")
    assert (predicted["samples"], predicted["ordinary_errors"]) == (4, 0)
