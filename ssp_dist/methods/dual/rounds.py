"""The rounds of ssp-dual, and where they run. With g = Kᵀy, one round is:

    each worker
        for each of its parts, a few times
            for each row a of the working set, on the worker's own copy of g
                y' = prox_σH(y + σ·aᵀ prox_G(x − step∘g)),   σ = 1 / Σ_j ω_j a_j² step_j
                g_j += ω_j·(y' − y)·a_j
            x_j = prox_G(x_j − step_j·g_j) for the part's private j
        the same for each shared j that no other worker touches
    the coordinator, for the other j
        g_j += Σ_workers Δg_j / ω_j;   x_j = prox_G(x_j − step_j·g_j)

Most sweeps leave out the rows whose y rests at a kink or a bound; a *review* takes them too.
Linking rows are in no part, and step between rounds (linking.py).

The *overlap* ω_j allows for the other workers that push j. On a store that is cut, it is 1 over the
worker's share of j (shares.py). On any other, all workers touch every j, and ω is measured: it is
how far their recent moves added up in one direction.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np

from ssp_dist.kernels.dual.sweep import Schedule, mean_weight
from ssp_dist.kernels.terms import prox_step
from ssp_dist.methods.base import Method
from ssp_dist.methods.dual import tuning
from ssp_dist.methods.dual.gathered import Gathered, worth_gathering
from ssp_dist.methods.dual.linking import LinkingSteps
from ssp_dist.methods.dual.part import Activity
from ssp_dist.methods.dual.restarts import Restart, steps
from ssp_dist.methods.dual.shard import DualShard
from ssp_dist.methods.dual.shares import Shares
from ssp_dist.methods.dual.state import IterationState, RoundsState
from ssp_dist.methods.dual.sweeper import Loan, Swept
from ssp_dist.methods.saddle.coordinates import Positions, as_index, for_sending, pick
from ssp_dist.methods.saddle.passes import OfCoordinates, OfRows, Pass
from ssp_dist.methods.saddle.short_side import ShortSide
from ssp_dist.problems.base import store_of
from ssp_dist.problems.saddle import Saddle

_NONE = np.zeros(0)


def review_spacing(age: int) -> int:
    """Gives the number of sweeps from one review to the next."""
    every = tuning.REVIEW_EVERY
    while every > 1 and age < tuning.REVIEW_FROM * every**2:
        every //= 2
    return every


class Rounds:
    """Sweeps for the iteration, whose state it only reads, and adds to the method's counts."""

    def __init__(
        self,
        method: Method,
        short_side: ShortSide,
        saddle: Saddle,
        iteration: IterationState,
        state: RoundsState,
    ):
        self._method, self._team, self._iteration = method, method.team, iteration
        manifest = store_of(method.problem).manifest
        self._state, self._nonzeros = state, manifest.nonzeros
        self._linking = LinkingSteps(short_side, iteration, state) if manifest.linking else None
        self._linking_nonzeros = sum(manifest.linking_nonzeros)
        self._short_side, self._held = short_side, short_side.held
        self._saddle = saddle
        if state.workers != self._team.size:
            state.workers = self._team.size
            self.assume_full_overlap()
        self._gathered: Gathered | None = None
        self.sweeps_per_round = 1
        self._step: np.ndarray | None = None  # of the held coordinates, as the sweepers know it
        is_shared = short_side.is_cut and len(self._held) > 0
        self._shares = Shares(self._state, short_side) if is_shared else None
        lent = short_side.lend(lambda at: (len(at), for_sending(self._held.terms, at)))
        list(self._team.each(DualShard.prepare_sweeps, lent))

    @property
    def overlap(self) -> float:
        return self._state.overlap if self.pays_for_each_sweep else 1.0

    @property
    def pays_for_each_sweep(self) -> bool:
        """Whether several workers sweep, and must exchange the whole short side each time."""
        return self._team.size > 1 and self._gathered is None and not self._short_side.is_cut

    def assume_full_overlap(self) -> None:
        self._state.overlap = float(self._team.size)

    def steps_changed(self) -> None:
        """Only with a restart or a full pass, which both forget the rows' σ."""
        self._step = None
        if self._linking is not None:
            self._linking.forget()

    def place(self, activity: Activity) -> None:
        """Decides where a new working set is swept, and how often in a round."""
        swept = activity.nonzeros + self._linking_nonzeros
        self._state.working_fraction = min((swept + 1) / (self._nonzeros + 1), 1.0)
        if worth_gathering(self._short_side, activity, self._nonzeros):
            self._gathered = Gathered(self._short_side, self._saddle)
            self.steps_changed()
        if self._short_side.is_cut:
            mostly_on_disk = 2 * activity.from_disk > activity.nonzeros
            self.sweeps_per_round = (
                tuning.SWEEPS_PER_READING if mostly_on_disk else tuning.SWEEPS_PER_VISIT
            )

    def update_shards(self, for_good: bool = False) -> None:
        """Before their multipliers are read. `for_good` also has them do the sweeping again."""
        if self._gathered is not None:
            self._gathered.hand_back()
            if for_good:
                self._gathered = None
                self.steps_changed()

    def over_working_set(self, job: Pass[OfRows, OfCoordinates]) -> tuple[OfRows, OfCoordinates]:
        self._method.passes += self._state.working_fraction
        if self._gathered is not None:
            return self._short_side.run_here(job, self._gathered)
        return self._short_side.run(job)

    def restart(self, from_mean: bool) -> np.ndarray:
        """A Restart that steps will adapt to. The shares do so here. Gives its totals."""
        period, shares = self.sweeps_per_round, self._shares
        job = Restart(from_mean, self._iteration.primal_weight, self.overlap, period, bool(shares))
        if shares is None:
            return self.over_working_set(job)[1]
        self._method.passes += self._state.working_fraction
        totals = self._short_side.run(job, partial(shares.pressure, period))[1]
        shares.adapt()
        return totals

    def sweep(self, most: int) -> tuple[int, float]:
        """Runs one round, or several where none needs the coordinator.

        It gives the number of sweeps, which is at most `most`, and their cost in passes.
        """
        s, method = self._iteration, self._method
        coordinated = len(self._held) > 0 and self._gathered is None
        coordinated |= self._linking is not None
        sweeps = min(self.sweeps_per_round, most)
        visits = 1 if coordinated else most // sweeps
        key = (method.settings.seed * 0x9E3779B1 % 2**20 << 42) + s.age
        every, count = review_spacing(s.age), visits * sweeps
        reviews = every - s.age % every, every
        schedule = Schedule(sweeps, s.since_restart, *reviews, key, self.overlap, s.damping)
        of_linking = _NONE
        if self._linking is not None:
            weight = mean_weight(s.since_restart, count)
            of_linking = self._linking.step(self.sweeps_per_round, weight)
        change, visited, activity = self._exchange(schedule, visits, coordinated, of_linking)
        if coordinated:
            self._coordinate(change, count)
        if self._linking is not None:
            self._linking.end_round(activity)
            visited += self._linking_nonzeros
        passes = (visited + count) / (self._nonzeros + 1)
        calls = tuning.CALL_NONZEROS * (self._team.size - 1) * self.pays_for_each_sweep
        overhead = (self._short_side.length + calls) / (self._nonzeros + 1)
        method.passes += passes
        method.rounds += 1 if coordinated else visits
        method.costs["swept_nonzeros"] += visited
        return count, passes + count * overhead

    def _exchange(
        self, schedule: Schedule, visits: int, lend: bool, of_linking: np.ndarray
    ) -> Swept:
        """Has the workers sweep. Returns the change of g along the held coordinates."""
        held, side, new_step = self._held, self._short_side, None
        plan = schedule, visits, self._iteration.primal_weight
        if self._step is None:
            self._step = new_step = steps(held, plan[2]) if lend else _NONE
        x, g = (held["x"], held["g"]) if lend else (_NONE, _NONE)
        if self._gathered is not None:
            return self._gathered.sweeper.sweep(Loan(*plan, x, g, new_step))

        def loan_of(at: Positions) -> Loan:
            step = None if new_step is None else pick(new_step, at)
            return Loan(*plan, pick(x, at), pick(g, at), step, linking=of_linking)

        loans = side.lend(loan_of)
        vectors = 3 + (new_step is not None)
        if new_step is not None and (shares := self._shares) is not None:
            loans = [loan._replace(overlap=shares.overlap(rank)) for rank, loan in enumerate(loans)]
            vectors += 1
        linking_bytes = of_linking.nbytes * self._team.size
        self._method.costs["exchanged_bytes"] += side.lent_bytes * vectors + 2 * linking_bytes
        answers = self._team.each(DualShard.sweep, loans, side.lent_bytes + linking_bytes)
        if not side.is_cut and self._team.size > 1:
            return self._add_overlapping(answers, self._step)
        total, visited, activity = np.zeros(x.size), 0, np.zeros(of_linking.size)
        for slots, answer in zip(side.slots, answers, strict=True):
            total[as_index(slots)] += answer.change
            visited += answer.nonzeros
            activity += answer.activity
        return Swept(total, visited, activity)

    def _add_overlapping(self, answers: Iterable[Swept], step: np.ndarray) -> Swept:
        """Also measures the overlap: 1 if the moves are unrelated, and W if all are the same.

        W is always safe, and mostly far too much. At 0.8 times the measured one, runs stall.
        """
        s, total, apart, visited = self._state, np.zeros(step.size), 0.0, 0
        for change, nonzeros, _ in answers:
            visited += nonzeros
            total += change
            apart += float(np.einsum("j,j,j", change, change, step))
        if apart > 0:
            together = float(np.einsum("j,j,j", total, total, step))
            faded = tuning.OVERLAP_DECAY * s.overlap
            s.overlap = min(self._team.size, max(1.0, together / apart, faded))
        return Swept(total, visited)

    def _coordinate(self, change: np.ndarray, sweeps: int) -> None:
        held, step = self._held, self._step
        assert step is not None
        x, weight = held["x"], mean_weight(self._iteration.since_restart, sweeps)
        g = held["g"] + change
        x = prox_step(held.terms, x, g, step)
        held["x"], held["g"] = x, g
        held["mean_x"] += weight * (x - held["mean_x"])
