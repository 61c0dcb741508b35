"""Seeded LPs with diagonal quadratic costs, and other solvers' answers to them."""

from typing import NamedTuple

import clarabel
import numpy as np
import scipy.sparse

from tests.support.random_lps import Lp, any_lp, solvable_lp


class Qp(NamedTuple):
    lp: Lp
    q: np.ndarray

    def problem(self, sense=1):
        lp = self.lp._replace(c=sense * self.lp.c)
        return lp.problem(quadratic=sense * self.q, maximize=sense < 0)

    def rescaled(self, rng, decades):
        """Scaling a column scales its cost, and its quadratic cost twice."""
        state = rng.bit_generator.state
        columns = self.lp._replace(c=np.ones(self.q.size)).rescaled(rng, decades).c
        rng.bit_generator.state = state
        return Qp(self.lp.rescaled(rng, decades), self.q * columns**2)

    def objective(self, x):
        return self.lp.c @ x + 0.5 * self.q @ x**2

    def reference(self):
        """(status, objective). HiGHS settles the status, on which Clarabel may stall."""
        if self.lp._replace(c=0 * self.q).highs()[0] == "infeasible":
            return "infeasible", None
        rays = Lp(*self.lp[:2], *(np.where(np.isinf(bound), bound, 0.0) for bound in self.lp[2:]))
        reach = 1.0 * (self.q == 0)
        rays = rays._replace(lower=rays.lower.clip(-reach), upper=rays.upper.clip(max=reach))
        return ("unbounded", None) if rays.highs()[1] < -1e-9 else ("optimal", self.clarabel())

    def clarabel(self):
        c, A, row_lower, row_upper, lower, upper = self.lp
        rows = scipy.sparse.vstack([scipy.sparse.csr_array(A), scipy.sparse.eye_array(c.size)])
        rows, low, high = rows.tocsr(), np.r_[row_lower, lower], np.r_[row_upper, upper]
        equal = low == high
        above, below = (np.isfinite(bound) & ~equal for bound in (high, low))
        matrix = scipy.sparse.vstack([rows[equal], rows[above], -rows[below]]).tocsc()
        sides = np.r_[high[equal], high[above], -low[below]]
        equations = int(equal.sum())
        cones = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(sides.size - equations)]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        P = scipy.sparse.diags_array(self.q).tocsc()
        answer = clarabel.DefaultSolver(P, c, matrix, sides, cones, settings).solve()
        assert str(answer.status).endswith("Solved")
        return answer.obj_val


def seeded_qp(seed):
    """A QP, and the same one in the units to solve it in: every third is badly scaled."""
    rng = np.random.default_rng([seed, 1])
    lp = any_lp(seed) if seed % 4 else solvable_lp(seed, *rng.integers(10, 60, 2))
    q = 10 ** rng.uniform(-3, 2, lp.c.size) * (rng.random(lp.c.size) < rng.choice([0.1, 0.3, 1]))
    q[rng.integers(q.size)] = 1.0
    qp = Qp(lp._replace(c=lp.c * (rng.random() > 0.08)), q)
    return qp, qp.rescaled(rng, 3) if rng.random() < 1 / 3 else qp
