"""The test of a given solution to a square system, within any budget that can solve one."""

import contextlib

from ssp_dist.backends.threads import ThreadBackend
from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Vector, Workspace
from ssp_dist.methods.base import Measurement
from ssp_dist.methods.square.components import Floating
from ssp_dist.methods.square.measure import measure_point
from ssp_dist.methods.square.shard import SquareShard, read_level
from ssp_dist.methods.team import Team
from ssp_dist.store.base import Store


def measure_given(store: Store, x: Vector, settings: Settings, workspace: Workspace) -> Measurement:
    """By the rule of krylov. An error above the tolerance leaves x a possible least squares."""
    team = Team(workspace)
    team.backend = ThreadBackend(1, workspace.data_bytes // 2)
    with contextlib.closing(team.backend):
        team.deploy((store,), SquareShard, 0, {"x": x})
        level, facts = read_level(team, store.manifest)
        has_range = facts.is_laplacian and (floating := Floating(level)).count > 0
        if has_range:
            floating.find_range()
        return measure_point(level, "x", "r", has_range, settings)[1]
