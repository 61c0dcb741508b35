"""The accuracy of problems with constraints that are Python functions, at default settings.

The reference is Clarabel, through CVXPY. The errors of the objective and x are relative.
"""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import click
import cvxpy as cp
import numpy as np
from numpy.polynomial.chebyshev import chebvander

import ssp_dist
from benchmarks.common.printing import print_head, print_row
from ssp_dist import composite as parts


class Case(NamedTuple):
    name: str
    ours: Any
    reference: cp.Problem


def circle() -> Case:
    tangents = parts.Constraint(
        value=lambda x, t: np.cos(t) * x[0] + np.sin(t) * x[1] - 1,
        subgradient=lambda x, t: [np.cos(t), np.sin(t)],
        sample=lambda rng: rng.uniform(0, 2 * np.pi),
    )
    x, ours = cp.Variable(2), ssp_dist.CompositeProblem(parts.LinearCost([3, 4]), tangents)
    return Case("The manual's circle", ours, cp.Problem(cp.Minimize([3, 4] @ x), [cp.norm(x) <= 1]))


def polynomial() -> Case:
    rng, x = np.random.default_rng(0), cp.Variable(6)
    times = rng.uniform(-1, 1, 500)
    A, b = chebvander(times, 5), (times > 0) + rng.laplace(scale=0.05, size=500)
    in_range = parts.Constraint(
        value=lambda x, row: abs(row @ x - 0.5) - 0.5,
        subgradient=lambda x, row: np.sign(row @ x - 0.5) * row,
        sample=lambda rng: np.cos(np.arange(6) * rng.uniform(0, np.pi)),
    )
    values = chebvander(np.cos(np.linspace(0, np.pi, 4001)), 5) @ x
    reference = cp.Problem(cp.Minimize(cp.norm1(A @ x - b)), [values >= 0, values <= 1])
    ours = ssp_dist.CompositeProblem(parts.AbsoluteLoss(A, b), in_range)
    return Case("The example's polynomial", ours, reference)


def fit(size: int, own_loss: bool = False) -> Case:
    rng, x = np.random.default_rng(size), cp.Variable(size)
    A, b, C = (
        rng.normal(size=(4 * size, size)),
        rng.normal(size=4 * size),
        rng.normal(size=(20, size)),
    )
    b += A.sum(axis=1)
    soft_cap = parts.Constraint(
        lambda x: np.logaddexp.reduce(C @ x) - 3.5,
        lambda x: np.exp(C @ x - np.logaddexp.reduce(C @ x)) @ C,
    )
    loss: Any = parts.SquaredLoss(A, b)
    if own_loss:
        loss = parts.Loss(lambda x: A.T @ (A @ x - b), value=lambda x: np.sum((A @ x - b) ** 2) / 2)
    reference = cp.Problem(
        cp.Minimize(cp.sum_squares(A @ x - b) / 2), [cp.log_sum_exp(C @ x) <= 3.5]
    )
    name = f"{'Your own loss' if own_loss else 'A fit'} under a log-sum-exp, n = {size}"
    return Case(name, ssp_dist.CompositeProblem(loss, soft_cap, size=size), reference)


def ellipsoid(size: int) -> Case:
    rng, x = np.random.default_rng(size), cp.Variable(size)
    c, scales = rng.normal(size=size), rng.uniform(1, 5, size)
    inside = parts.Constraint(lambda x: scales @ x**2 - 1, lambda x: 2 * scales * x)
    ours = ssp_dist.CompositeProblem(parts.LinearCost(c), inside)
    reference = cp.Problem(cp.Minimize(c @ x), [scales @ cp.square(x) <= 1])
    return Case(f"A linear cost in an ellipsoid, n = {size}", ours, reference)


def cases() -> Iterator[Case]:
    yield from (circle(), polynomial(), fit(10), fit(100), fit(10, own_loss=True))
    yield from map(ellipsoid, (5, 20, 300))


@click.command(help=__doc__)
@click.option("--only", default="", help="Runs the cases whose name holds this text.")
def main(only: str) -> None:
    print_head("Problem", "Objective", "x", "Largest violation", "CPU seconds", "Message")
    for name, ours, reference in cases():
        if only in name:
            optimum, (x,) = reference.solve(cp.CLARABEL), reference.variables()
            began, result = time.process_time(), ssp_dist.solve(ours)
            of_x = np.linalg.norm(result.x - x.value) / np.linalg.norm(x.value)
            errors = abs(result.objective / optimum - 1), of_x, result.max_violation
            seconds = f"{time.process_time() - began:.1f}"
            print_row(name, *(f"{each:.0e}" for each in errors), seconds, result._shortfall)


if __name__ == "__main__":
    main()
