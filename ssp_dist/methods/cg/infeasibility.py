"""Where the inequalities have no solution, their forces grow with the penalty into a Farkas ray."""

from functools import partial

from ssp_dist.core.workspace import Spool
from ssp_dist.methods.cg.shard import CgShard
from ssp_dist.methods.saddle.certificates import long_ray_quality
from ssp_dist.methods.saddle.shard import SaddleShard
from ssp_dist.methods.saddle.short_side import ShortSide
from ssp_dist.methods.team import Team
from ssp_dist.problems.base import SaddleProblem, saddle_of, store_of

# Shares of the largest force, in unit rows. Smaller forces may be there only for the equations.
_NOISE_LEVELS = (1e-7, 1e-13)


def farkas_ray(team: Team, problem: SaddleProblem, tol: float) -> Spool | None:
    """In stored order, if the last measurement's forces give one. It replaces the shards."""
    largest = max(team.call(CgShard.propose_ray, 0.0))
    rays, store, saddle = [], store_of(problem), saddle_of(problem)
    for level in _NOISE_LEVELS:
        team.call(CgShard.propose_ray, level * largest)
        rays.append(team.pull("ray"))
    for ray in rays:
        team.deploy((store,), partial(SaddleShard, saddle, in_parts=True), 0, {"ray": ray})
        short_side = ShortSide.spread(team, store, saddle)
        short_side.set_saddle(saddle, store)
        if long_ray_quality(short_side, saddle).proves(tol):
            return ray
    return None
