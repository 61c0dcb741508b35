"""Why an LP is infeasible: a certificate of few rows, and a message that leads with a choice."""

import re

import numpy as np
import pytest
import scipy.sparse as sp

from ssp_dist import LinearProgram, solve
from ssp_dist.api import causes, conflict
from ssp_dist.api.causes import family_of

HOURS = 60
DEMAND = np.random.default_rng(0).uniform(80, 120, HOURS)


def dispatch(cap, wind=50.0, unit=1.0):
    """Coal and wind meet each hour's demand, under a cap on all coal that is counted in `unit`."""
    hour = sp.eye_array(HOURS)
    A = sp.block_array([[hour, hour], [None, hour], [np.full((1, HOURS), 1 / unit), None]])
    names = [f"{kind}[{t}]" for kind in ("balance", "wind") for t in range(HOURS)]
    row_lower = np.r_[DEMAND, np.full(HOURS + 1, -np.inf)]
    row_upper = np.r_[DEMAND, np.full(HOURS, wind), cap / unit]
    return LinearProgram(1.0, A, row_lower, row_upper, upper=100, row_names=[*names, "co2"])


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_a_cap_that_is_too_tight_leads_in_any_unit(unit):
    needed = (DEMAND - 50).sum()
    result = solve(dispatch(0.99 * needed, unit=unit))
    assert result.explain(1)[0].name == "co2"
    assert re.search(r"it: row 'co2' <= .* and \d+ more like 'balance\[\*\]'", result.message)
    distance = float(re.search(r"give way by (\S+)", result.message)[1])
    assert 0 < distance * unit <= 0.01 * needed * (1 + 1e-5)


def test_a_ban_is_named_though_its_bound_is_zero():
    assert "'co2' <= 0" in solve(dispatch(0), presolve=False).message


def test_of_many_conflicts_one_is_given(monkeypatch, caplog):
    problem = dispatch(1e6, wind=-1.0).replace(lower=np.r_[np.zeros(HOURS), np.full(HOURS, -30)])
    caplog.set_level("INFO", "ssp_dist")
    result = solve(problem, presolve=False)
    hour = re.search(r"balance\[(\d+)\]", result.message)[1]
    rows = {cause.name for cause in result.explain(999) if cause.kind == "row"}
    assert rows == {f"balance[{hour}]", f"wind[{hour}]"} and DEMAND[int(hour)] > 99
    assert np.count_nonzero(result.certificate) == 2 and caplog.text.count("ended") == 1
    monkeypatch.setattr(conflict, "_MOST_ENTRIES", 5)
    assert np.count_nonzero(solve(problem, presolve=False).certificate) > 20


def test_of_very_many_causes_the_strongest_are_kept(monkeypatch):
    monkeypatch.setattr(causes, "_RANKED", 10)
    result = solve(dispatch(0.99 * (DEMAND - 50).sum()))
    assert "it: row 'co2'" in result.message and "and at least" in result.message
    assert len(result.explain(100)) == 100


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("Bus-nodal_balance[2030-01-01 00:00, town]", "Bus-nodal_balance[*]"),
        ("constraints[system_balance][12]", "constraints[system_balance][*]"),
        ("c_u_flow((a,b),3)_", "c_u_flow(*)_"),
        ("demand_7_12", "demand_*_*"),
    ],
)
def test_families(name, family):
    assert family_of(name) == family
