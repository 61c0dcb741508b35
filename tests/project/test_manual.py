import inspect
import re
import runpy
import sys

import pytest

import ssp_dist
from tests.support.paths import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = {
    "pypsa_network.py": r"cost of the day: 9113\d",
    "lp_from_file.py": r"objective\s+(552|551\.9999)",
    "stream_from_disk.py": r"optimal.*largest error in x: \d\.\de-(0[6-9]|1\d)",
    "custom_problem_on_cluster.py": r"p ranges from -?0\.0\d+ to (1\.0|0\.9)",
}


@pytest.mark.parametrize("example", sorted(path.name for path in ROOT.glob("examples/*.py")))
def test_examples(example, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [example])
    runpy.run_path(str(ROOT / "examples" / example), run_name="__main__")
    assert re.search(EXAMPLES[example], capsys.readouterr().out, re.DOTALL)


def run_python_of(page):
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
        exec(code, names)
    return names


@pytest.mark.parametrize(
    ("page", "expected"),
    [
        ("README.md", r"optimal"),
        ("docs/reference.md", r"optimal (5\.0|4\.9999)"),
        ("docs/square-systems.md", r"optimal multigrid 751"),
        ("docs/composite.md", r"\[-0\.[56]\d* +-0\.[78]\d* *\]"),
    ],
)
def test_the_python_in_the_manual_runs(page, expected, capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    run_python_of(page)
    assert re.search(expected, capsys.readouterr().out)


def test_the_regression_examples_run(capsys, monkeypatch, tmp_path):
    pytest.importorskip("pyarrow")
    monkeypatch.chdir(tmp_path)
    names = run_python_of("docs/regression.md")
    assert re.search(
        r"'bmi' 'bp'.* 0\.4\d+\n(alpha \d+: \d+ features\n){4}0\.9 of .*\noptimal peaks at 20 40",
        capsys.readouterr().out,
    )
    from ssp_dist.estimators import Ridge

    ridge = Ridge(0.1**2, positive=True, fit_intercept=False).fit(names["blur"], names["signal"])
    assert ridge.coef_ == pytest.approx(names["result"].x, abs=1e-3)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


PARAMETERS = {
    "read": "path * rhs target ineq ineq_rhs lower upper maximize relax memory storage_options "
    "client",
    "solve": "problem * method tol atol time_limit max_passes seed presolve threads workers "
    "scheduler scheduler_file client memory checkpoint checkpoint_every warm_start callback "
    "options",
    "linprog": "c A_ub b_ub A_eq b_eq bounds method callback options x0 integrality keywords",
    "spsolve": "A b permc_spec use_umfpack keywords",
    "LinearProgram": "c A row_lower row_upper * lower upper offset maximize quadratic row_names "
    "column_names memory client",
    "LeastSquares": "A b * C d lower upper damp memory client",
    "CompositeProblem": "objective constraints domain * size memory",
    "Progress": "passes rounds seconds objective primal_residual dual_residual gap",
}


@pytest.mark.parametrize("name", PARAMETERS)
def test_parameters_are_pinned(name):
    words = []
    for parameter in inspect.signature(getattr(ssp_dist, name)).parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        words.append(parameter.name)
    assert " ".join(words) == PARAMETERS[name]


def test_public_names_are_pinned():
    from ssp_dist import composite, cvxpy, estimators

    errors = {"ClusterError", "InputError", "InputWarning"}
    assert set(ssp_dist.__all__) == {*PARAMETERS, *errors, "Result"}
    assert cvxpy.__all__ == ["SSP"]
    assert " ".join(sorted(estimators.__all__)) == (
        "ElasticNet Lasso LogisticRegression QuantileRegressor Ridge RobustSVC SparseSVC"
    )
    assert " ".join(sorted(composite.__all__)) == (
        "AbsoluteLoss Ball Box ConeConstraints Constraint ConvexSet GroupPenalty HingeLoss "
        "HuberLoss L1Penalty LinearConstraints LinearCost LogisticLoss Loss Penalty QuantileLoss "
        "RidgePenalty Simplex SquaredLoss"
    )
    result = ssp_dist.solve(ssp_dist.LinearProgram([1], [[1]], 1))
    assert " ".join(name for name in dir(result) if not name.startswith("_")) == (
        "activity bound certificate constraints dual_residual explain finished_by gap history "
        "max_violation message method objective passes primal_residual reduced_costs rounds save "
        "seconds status to_dict variables workers x y"
    )
