"""What a step of ssp costs, and so the default batch, round and limit. Work is in nonzeros."""

import math
from collections.abc import Mapping

from ssp_dist.methods.ssp.steps import Options
from ssp_dist.problems.composite.formulation import Formulation
from ssp_dist.store.base import Store

# Each worker draws from all of a store with at most so many nonzeros and rows.
_WHOLE_STORE_SIZE = 500_000
_DRAW_WORK, _STEP_WORK = 10, 300
# A call of a Python function, with its checks, costs as much as so many nonzeros.
_CALL_WORK = 5000
_CONE_SWEEPS = 4  # A step on a cone visits its A this many times.
# A round covers a few blocks, so that reading one is not its main cost.
_WORK_PER_ROUND = 2 * 10**6
_DEFAULT_WORK = 5 * 10**8
_LEAST_DEFAULT_PASSES = 30


class Effort:
    def __init__(self, form: Formulation, stores: Mapping[str, Store], options: Options):
        self._local_steps = options.local_steps
        self.divided = {
            role: store
            for role, store in stores.items()
            if store.manifest.nonzeros + store.manifest.long > _WHOLE_STORE_SIZE
        }
        self._divided_rows = max((getattr(form, role).count for role in self.divided), default=0)
        length = {
            role: max(store.manifest.nonzeros / max(store.manifest.long, 1), 1.0)
            for role, store in stores.items()
        }
        of_loss, of_constraint = length.get("losses", 0.0), length.get("constraints", 0.0)
        groups = len(form.penalties.group_weight)
        draw_work = of_loss + of_constraint + _CONE_SWEEPS * form.constraints.shared_entries
        draw_work += len(form.penalties.members) / max(groups, 1)
        step_work = _STEP_WORK + form.size + _CALL_WORK * len(form.oracles)
        draw_work += _DRAW_WORK + sum(_CALL_WORK + form.size for o in form.oracles if o.count > 1)
        # The batch costs as much as the rest of its step, but is no larger than the data.
        most = max(form.losses.count, form.constraints.count, groups, 1)
        self.batch = batch = options.batch or min(math.ceil(step_work / draw_work), most)
        self._step_work = step_work + batch * draw_work

        # A callable counts as rows of n nonzeros: one, or a sample's worth.
        own, limits = form.own_losses + form.own_penalties, form.own_constraints
        kinds = bool(form.constraints.count) + len(form.sets.kind) - 1 + len(limits)
        stored = form.losses.count * of_loss + form.constraints.count * of_constraint
        stored += form.size * sum(each.count for each in own + limits)
        visited = batch * of_loss + form.size * sum(min(batch, each.count) for each in own)
        of_limits = form.size * sum(min(batch, each.count) for each in limits)
        visited += (batch * of_constraint + of_limits) / max(kinds, 1)
        self.passes_per_step = visited / stored if stored else 1.0

        largest = max([form.constraints.count, *(each.count for each in limits)])
        self.cycle = max(kinds, 1) * max(largest / batch, 1.0)  # steps between visits to a row

    @property
    def default_passes(self) -> float:
        passes = _DEFAULT_WORK / self._step_work * self.passes_per_step
        return float(max(round(passes), _LEAST_DEFAULT_PASSES))

    def round_steps(self, done: int, workers: int) -> int:
        """Gives a round's steps. Rounds start short, since the step size is set anew after each."""
        if self._local_steps:
            return self._local_steps
        steps = min(_WORK_PER_ROUND / self._step_work, 4 + done / 8)
        if self._divided_rows:  # A worker must not drift to the optimum of its own rows.
            steps = min(steps, self._divided_rows / (workers * self.batch))
        return math.ceil(steps)
