"""Seeded LPs and QPs with a small optimum, whose columns span 1e8 in units.

HiGHS or Clarabel solves the plain form. New units for the columns keep the optimum, and a new unit
for the objective scales it, so the answer carries over exactly.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import ssp_dist
from tests.support import hard_lps
from tests.support.random_lps import Lp, any_lp, solvable_lp
from tests.support.random_qps import Qp


class Case(NamedTuple):
    problem: ssp_dist.LinearProgram
    optimum: float

    def verdict(self, result: ssp_dist.Result) -> str:
        """One of right, limit and wrong, by the relative error of the objective."""
        if result.status in ("pass_limit", "time_limit", "interrupted"):
            return "limit"
        is_right = result.status == "optimal" and abs(result.objective / self.optimum - 1) <= 1e-3
        return "right" if is_right else "wrong"


def _plain_lp(rng: np.random.Generator, large: bool) -> Lp:
    seed, kind = int(rng.integers(2**31)), rng.integers(4)
    if large:
        return Lp(*hard_lps.ordinary(rng, *rng.permutation([1000, 1300]))[:6])
    if kind == 0:
        return any_lp(seed)
    if kind == 1:
        return solvable_lp(seed, *rng.integers(2, 60, 2))
    lp = Lp(*hard_lps.ordinary(rng, *rng.integers(2, 40, 2))[:6])
    lp = lp._replace(A=lp.A.toarray())
    if kind == 2:
        return lp
    # With every row's bound at 0, nothing in a row tells how large its terms should be.
    low, high = (np.where(np.isinf(bound), bound, 0.0) for bound in lp[2:4])
    return Lp(lp.c, lp.A, low, high, np.minimum(lp.lower, 0), np.maximum(lp.upper, 0))


def _plain_qp(rng: np.random.Generator, quadratic: bool, large: bool) -> tuple[Qp, float]:
    """One with an optimum far enough from 0 for the reference's own to be exact."""
    while True:
        lp = _plain_lp(rng, large)
        curved = rng.random(lp.c.size) < rng.choice([0.3, 1])
        qp = Qp(lp, quadratic * curved * 10 ** rng.uniform(-2, 1, lp.c.size))
        if quadratic:
            status, optimum = ("optimal", qp.clarabel()) if large else qp.reference()
        else:
            status, optimum = hard_lps.with_highs("", hard_lps.lp_of(*lp))[2:]
        if status == "optimal" and abs(optimum) > 1e-2 and qp.q.any() == quadratic:
            return qp, optimum


def case_of(seed: int, quadratic: bool, large: bool = False) -> Case:
    """`large` ones are beyond the reach of a crossover."""
    rng = np.random.default_rng([seed, quadratic, large])
    (lp, q), optimum = _plain_qp(rng, quadratic, large)
    decades = rng.uniform(-4, 4, q.size) if seed % 2 else rng.choice([-4.0, 4.0], q.size)
    units, factor = 10**decades, 10 ** rng.uniform(-6, 0) / abs(optimum)
    A = sp.csr_array(lp.A) @ sp.diags_array(units)
    lp = Lp(factor * lp.c * units, A, *lp[2:4], lp.lower / units, lp.upper / units)
    problem = Qp(lp, factor * q * units**2).problem() if quadratic else lp.problem()
    return Case(problem, factor * optimum)
