"""A composite problem without its stores: what every worker is sent."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xxhash

from ssp_dist import composite as parts
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.kernels.ssp.constraints import BALL, BOX, EVERYWHERE, SIMPLEX, Sets, project
from ssp_dist.kernels.ssp.objective import Penalties
from ssp_dist.problems.arrays import as_vector
from ssp_dist.problems.composite.oracles import Oracle
from ssp_dist.problems.composite.rows import ConstraintView, LossView
from ssp_dist.problems.composite.stores import checked_bounds, label, weights

# Tangents are kept for a problem of at most so many variables, and so many variables times rows.
_MOST_SIZE_FOR_TANGENTS, _MOST_ENTRIES_FOR_TANGENTS = 100, 10**6


@dataclass(frozen=True)
class Formulation:
    size: int
    losses: LossView
    constraints: ConstraintView
    penalties: Penalties
    sets: Sets
    own_losses: tuple[Oracle, ...] = ()
    own_penalties: tuple[Oracle, ...] = ()
    own_constraints: tuple[Oracle, ...] = ()
    own_domain: Oracle | None = None
    sense: float = 1.0  # the user's objective is sense·ours + offset
    offset: float = 0.0
    intercept: bool = False  # whether x has a further, free item that is added to each loss's aᵀx

    @property
    def is_separable(self) -> bool:
        """Whether it has only losses of rows, linear constraints, and terms of one coordinate."""
        has_only_boxes = np.isin(self.sets.kind, (EVERYWHERE, BOX)).all()
        is_coupled = self.oracles or self.penalties.members.size or self.constraints.has_cones
        return bool(has_only_boxes and not is_coupled)

    @property
    def suits_tangents(self) -> bool:
        """Whether it is small, and would be separable with rows for the user's own constraints."""
        entries = self.size * (self.losses.count + self.constraints.count)
        is_small = self.size <= _MOST_SIZE_FOR_TANGENTS and entries <= _MOST_ENTRIES_FOR_TANGENTS
        rest = replace(self, own_constraints=())
        return is_small and bool(self.own_constraints) and rest.is_separable

    @property
    def oracles(self) -> tuple[Oracle, ...]:
        own = (*self.own_losses, *self.own_penalties, *self.own_constraints)
        return (*own, self.own_domain) if self.own_domain else own

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self._arrays)

    def project(self, x: np.ndarray) -> None:
        """Onto Y, in place."""
        if self.own_domain is not None:
            x[:] = self.own_domain.vector("project", x)
        elif self.sets.kind[0] != EVERYWHERE:
            project(self.sets, 0, 1.0, x)

    def penalty_value(self, x: np.ndarray) -> float:
        """Of the ready-made terms along x."""
        cost, l1, ridge, ends, members, group_weight = self.penalties
        value = cost @ x if cost.size else 0.0
        if l1.size:
            value += l1 @ abs(x) + ridge @ x**2 / 2
        if members.size:
            value += group_weight @ np.sqrt(np.add.reduceat(x[members] ** 2, ends[:-1]))
        return float(value)

    def fingerprint(self) -> str:
        digest = xxhash.xxh3_128(f"{self.size} {self.losses.identity}".encode())
        for array in self._arrays:
            digest.update(f"{array.shape}".encode() + array.tobytes())
        rng = np.random.default_rng(0)
        x = rng.random(self.size)
        self.project(x)
        for oracle in self.oracles:
            digest.update(oracle.name.encode())
            for answer in oracle.answers(x, rng):
                # Rounded, since another machine's BLAS may differ in the last bits.
                digest.update(answer.astype(np.float32).tobytes())
        return digest.hexdigest()

    @property
    def _arrays(self) -> tuple[np.ndarray, ...]:
        return (*self.penalties, *self.sets, *self.constraints.shared)


def gather_penalties(terms: Sequence[Any], size: int, workspace: Workspace) -> Penalties:
    """Adds up the ready-made terms along x, and passes over any others."""
    cost, l1, ridge = np.zeros((3, size))
    groups: list[np.ndarray] = []
    group_weight = [np.zeros(0)]
    for term in terms:
        if isinstance(term, parts.LinearCost):
            cost += as_vector(term.c, size, workspace, label(term, "c"))[:]
        elif isinstance(term, parts.L1Penalty):
            l1 += weights(term, size, workspace)[:]
        elif isinstance(term, parts.RidgePenalty):
            ridge += weights(term, size, workspace)[:]
        elif isinstance(term, parts.GroupPenalty):
            own = _groups(term.groups, size)
            groups += own
            group_weight.append(weights(term, len(own), workspace)[:])
    separable = size if l1.any() or ridge.any() else 0
    return Penalties(
        cost[: size if cost.any() else 0],
        l1[:separable],
        ridge[:separable],
        np.cumsum([0, *map(len, groups)]),
        np.concatenate([np.zeros(0, np.uint32), *groups]),
        np.concatenate(group_weight),
    )


def _groups(given: Any, size: int) -> list[np.ndarray]:
    if not np.iterable(given):
        raise InputError(f"the groups of GroupPenalty must be lists of positions, not {given!r}")
    groups = [np.asarray(sorted(g) if isinstance(g, set) else g) for g in given]
    for index, group in enumerate(groups):
        name = f"group {index} of GroupPenalty"
        if group.ndim != 1 or not group.size or group.dtype.kind not in "iu":
            raise InputError(f"{name} must be a list of one or more positions in x")
        if group.min() < 0 or group.max() >= size:
            raise InputError(f"{name} has a position outside 0 to {size - 1}")
        if len(np.unique(group)) < len(group):
            raise InputError(f"{name} has a position twice")
    return [group.astype(np.uint32) for group in groups]


def gather_sets(given: Sequence[Any], size: int, workspace: Workspace) -> Sets:
    """Y comes first. Anything but a ready-made set stands for the whole space."""
    count = len(given)
    sets = Sets(np.full(count, EVERYWHERE), np.zeros(count), np.zeros((count, 2, size)))
    for index, each in enumerate(given):
        if isinstance(each, parts.Box):
            sets.kind[index] = BOX
            sets.vectors[index] = [bound[:] for bound in checked_bounds(each, size, workspace)]
        elif isinstance(each, parts.Ball):
            sets.kind[index], sets.size[index] = BALL, _extent(each, "radius", workspace)
            center = as_vector(each.center, size, workspace, label(each, "center"))
            sets.vectors[index, 0] = center[:]
        elif isinstance(each, parts.Simplex):
            sets.kind[index], sets.size[index] = SIMPLEX, _extent(each, "total", workspace)
    return sets


def _extent(part: Any, field: str, workspace: Workspace) -> float:
    [value] = as_vector(getattr(part, field), 1, workspace, label(part, field))[:]
    if value <= 0:
        raise InputError(f"{label(part, field)} must be above 0, not {value:g}")
    return float(value)
