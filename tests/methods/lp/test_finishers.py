"""The loop's side of the protocol, with a finisher that offers a point which it is given."""

import logging
from dataclasses import dataclass

import numpy as np
import pytest

import ssp_dist
from ssp_dist.methods.dual import method as loop
from ssp_dist.methods.dual import points
from ssp_dist.methods.dual.finishers.base import NAMES, Finisher, Turn, leaving_out
from ssp_dist.methods.dual.points import Point
from ssp_dist.methods.saddle.coordinates import Coordinates
from ssp_dist.methods.shard import Shard
from tests.support import hard_lps
from tests.support.recovery_cases import stop_at, without_optimum

OWN = Point("own_x", "own")


def ordinary(shape=(60, 40)):
    return hard_lps.ordinary(np.random.default_rng(2), *shape).problem()


@dataclass
class Count:
    turns: int = 0


def approaching(answer, deployments):
    class Approach(Finisher):
        """It offers a third of the answer, then two thirds, and then all of it."""

        name, state_type, vectors = "approach", Count, OWN.vectors

        def is_due(self, measured):
            return self.state.turns == 0

        def begin(self, measured):
            x, y = self.sides.point_from_user(answer.x, answer.y)
            self.iteration.push({OWN.x: x[:] / 3}, {OWN.y: y[:] / 3})
            self.state.turns = 1
            return Turn(self.iteration.measure(OWN))

        def advance(self, passes_left):
            growth = 1 + 1 / self.state.turns
            x, y = (growth * self.method.pull(name)[:] for name in OWN)
            self.iteration.push({OWN.x: x}, {OWN.y: y})
            self.state.turns += 1
            return Turn(self.iteration.measure(OWN))

        def notice_deployment(self, is_active):
            deployments.append((is_active, self.state.turns))

    return Approach


@pytest.mark.parametrize("shape", [(60, 40), (40, 60)])
def test_a_finisher_offers_points_of_its_own_across_a_checkpoint(shape, tmp_path, monkeypatch):
    problem, deployments = ordinary(shape), []
    answer = ssp_dist.solve(problem, presolve=False)
    monkeypatch.setattr(loop, "FINISHERS", (approaching(answer, deployments),))
    options = {"presolve": False, "checkpoint": tmp_path, "max_passes": 100}
    stopped = ssp_dist.solve(problem, callback=stop_at(2), threads=1, **options)
    assert (stopped.status, stopped.finished_by) == ("interrupted", None)
    result = ssp_dist.solve(problem, threads=2, **options)
    assert deployments == [(False, 0), (True, 2)]
    assert (result.status, result.finished_by, result.rounds) == ("optimal", "approach", 0)
    np.testing.assert_allclose(result.x, answer.x, atol=1e-12)


@pytest.mark.parametrize(
    ("left_out", "eager", "by"),
    [
        ((), False, "simplex"),
        (("simplex",), True, "interior point"),
        (("simplex",), False, "polishing"),
        (NAMES, False, "sweeps"),
    ],
)
def test_a_result_and_the_log_say_who_finished(left_out, eager, by, caplog):
    exact = ssp_dist.solve(ordinary()).objective
    with leaving_out(*left_out, eager=eager), caplog.at_level(logging.INFO, "ssp_dist"):
        result = ssp_dist.solve(ordinary(), presolve=False)
    assert (result.status, result.finished_by) == ("optimal", by)
    assert result.to_dict()["finished_by"] == by and caplog.messages[-1].endswith(f"by {by}")
    assert result.objective == pytest.approx(exact, rel=2e-4)


def test_presolve_may_finish_alone():
    result = ssp_dist.solve(ssp_dist.LinearProgram([1.0, 2.0], np.eye(2), 1.0))
    assert (result.objective, result.finished_by) == (3.0, "presolve")


def test_only_finishers_can_be_left_out():
    assert tuple(kind.name for kind in loop.FINISHERS) == NAMES
    with pytest.raises(ValueError, match="'polish'"), leaving_out("polish"):
        pass


def test_no_vector_is_read_under_a_name_that_is_not_declared(no_simplex, monkeypatch):
    """Workers give zeros for a name that is new to them, which would hide a misspelt one."""
    of_coordinates, of_rows, get, vector = set(), set(), Coordinates.__getitem__, Shard.vector
    monkeypatch.setattr(Coordinates, "__getitem__", lambda c, n: of_coordinates.add(n) or get(c, n))
    monkeypatch.setattr(Shard, "vector", lambda s, n, *a: of_rows.add(n) or vector(s, n, *a))
    for problem in (ordinary(), *map(without_optimum, ("infeasible", "unbounded"))):
        with leaving_out("interior point"):
            ssp_dist.solve(problem, presolve=False, threads=1)
    kept = points.ITERATE_VECTORS | points.PARKED_VECTORS | points.BEST.vectors | points.RAY.vectors
    assert of_coordinates - set(kept.coordinates) <= {"work", "mean_g", "polished_x"}
    assert of_rows - set(kept.rows) <= {"sigma", "radius", "polished"}
    assert {"parked_x", "ray_x"} <= of_coordinates and {"parked", "ray"} <= of_rows
