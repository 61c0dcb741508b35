"""The general problem: a sum of losses and penalties, under any convex constraints."""

import copy
import dataclasses
import os
from collections.abc import Sequence
from typing import Any, Self, TypeGuard

import numpy as np
import xxhash

from ssp_dist import composite as parts
from ssp_dist.core.settings import require_count
from ssp_dist.core.table import Table
from ssp_dist.core.urls import with_storage_options
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.problems.arrays import column_labels, warn_of_reordered_columns
from ssp_dist.problems.base import Problem, SaddleProblem, store_of
from ssp_dist.problems.composite.conic import ConicForm
from ssp_dist.problems.composite.formulation import Formulation, gather_penalties, gather_sets
from ssp_dist.problems.composite.oracles import Oracle
from ssp_dist.problems.composite.paired import VECTORS_ALONG_X, PairedParts
from ssp_dist.problems.composite.rows import ConstraintView, LossView
from ssp_dist.problems.composite.stores import (
    LOSS_KINDS,
    Opened,
    constraint_store,
    label,
    loss_store,
    open_matrices,
)
from ssp_dist.problems.linear import Memory
from ssp_dist.store import build_store, load_table
from ssp_dist.store.base import Store

_ALONG_X = (parts.LinearCost, parts.L1Penalty, parts.RidgePenalty, parts.GroupPenalty)
_TERMS = (*LOSS_KINDS, *_ALONG_X, parts.Loss, parts.Penalty)
_READY_SETS = (parts.Box, parts.Ball, parts.Simplex)
_SETS = (*_READY_SETS, parts.ConvexSet)
_ROW_CONSTRAINTS = (parts.LinearConstraints, parts.ConeConstraints)


class FormulatedProblem(Problem):
    _methods: tuple[str, ...] = ("ssp",)
    _automatic: tuple[str, ...] = ("ssp",)
    _form: Formulation
    _by_role: dict[str, Store]  # keyed by the formulation's field for each

    @property
    def _stores(self) -> tuple[Store, ...]:
        return tuple(self._by_role.values())

    def _with_stores(self, stores: tuple[Store, ...]) -> Self:
        other = copy.copy(self)
        other._by_role = dict(zip(self._by_role, stores, strict=True))
        return other

    def _fingerprint(self) -> str:
        stores = {role: store.fingerprint() for role, store in self._by_role.items()}
        return xxhash.xxh3_128_hexdigest(f"{stores} {self._form.fingerprint()}".encode())


class CompositeProblem(FormulatedProblem):
    """Minimise the sum of `objective`, subject to `constraints`, over x in `domain`.

    Each is made of the parts in `ssp_dist.composite`; the first two take one part or a list. The x
    of a result lies in `domain`, while ssp meets `constraints` only in the limit. `size` is the
    length of x, needed only if no part shows it. Matrices are copied, to scratch if they outgrow
    `memory`.
    """

    def __init__(
        self,
        objective: Any = (),
        constraints: Any = (),
        domain: Any = None,
        *,
        size: int | None = None,
        memory: Memory = None,
    ):
        terms = _listed(objective, _TERMS, "objective")
        limits = _listed(constraints, (*_ROW_CONSTRAINTS, parts.Constraint, *_SETS), "constraints")
        domains = _listed(None if domain is None else [domain], _SETS, "domain")
        if not terms and not limits:
            raise InputError("a CompositeProblem needs an objective or a constraint")
        if getattr(domain, "sample", None) is not None:
            raise InputError("the domain is one set: put a sampled ConvexSet among the constraints")
        workspace, self._memory = Workspace(memory), memory
        paired = PairedParts([*terms, *limits, *domains])
        losses = [
            open_matrices(paired.along_rows(p), workspace) for p in terms if type(p) in LOSS_KINDS
        ]
        rows = [
            open_matrices(paired.along_rows(p), workspace)
            for p in limits
            if isinstance(p, _ROW_CONSTRAINTS)
        ]
        tables = [
            (label(part, name), getattr(part, name), matrix)
            for part, matrices in (*losses, *rows)
            for name, matrix in matrices.items()
        ]
        warn_of_reordered_columns(tables)
        labels = next(filter(None, (column_labels(*table) for _, *table in tables)), None)
        self._table_columns, domain = labels, paired.along_x(domain, labels)
        terms, limits = ([paired.along_x(p, labels) for p in each] for each in (terms, limits))
        size = _size(size, [*losses, *rows], [*terms, *limits, domain])
        sets = [domain, *(p for p in limits if isinstance(p, _READY_SETS))]
        workspace.require(8 * size * (3 + 2 * len(sets)), f"to hold vectors of {size:,} numbers")
        form = Formulation(
            size,
            LossView(),
            ConstraintView(),
            gather_penalties(terms, size, workspace),
            gather_sets(sets, size, workspace),
            tuple(Oracle(p) for p in terms if isinstance(p, parts.Loss)),
            tuple(Oracle(p) for p in terms if isinstance(p, parts.Penalty)),
            tuple(Oracle(p) for p in limits if isinstance(p, parts.Constraint | parts.ConvexSet)),
            Oracle(domain) if isinstance(domain, parts.ConvexSet) else None,
        )
        self._by_role = {}
        views: dict[str, Any] = {}
        if losses:
            self._by_role["losses"], views["losses"] = loss_store(losses, workspace)
        if rows:
            self._by_role["constraints"], views["constraints"] = constraint_store(
                rows, size, workspace
            )
        self._form = dataclasses.replace(form, **views)
        # The conjugate of a logistic loss is no scalar term of a saddle problem.
        has_terms = not (form.oracles or any(type(p) is parts.LogisticLoss for p in terms))
        self._has_terms = has_terms
        self._methods = ("ssp-dual", "ssp") if has_terms or self._form.is_separable else ("ssp",)
        self._automatic = self._methods

    @property
    def size(self) -> int:
        """The length of x."""
        return self._form.size

    def save(
        self,
        store: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        storage_options: dict[str, Any] | None = None,
    ) -> None:
        """Writes a zarr store, at a path or an fsspec URL, that `read` and the commands open."""
        if not self._has_terms:
            raise InputError("a store can hold neither a LogisticLoss nor a part of your own")
        destination = with_storage_options(store, storage_options)
        ConicForm(self._form, self._by_role, Workspace(self._memory), destination, overwrite)

    def __repr__(self) -> str:
        form = self._form
        return (
            f"<CompositeProblem: {form.size:,} variables, {form.losses.count:,} rows of losses, "
            f"{form.constraints.count:,} rows of constraints>"
        )


def needs_cones(problem: Problem) -> TypeGuard[CompositeProblem]:
    """Whether ssp-dual takes it as a saddle problem with cones, and not by Newton steps."""
    return (
        isinstance(problem, CompositeProblem)
        and problem._has_terms
        and not problem._form.is_separable
    )


def as_composite(problem: Problem, workspace: Workspace) -> tuple[Formulation, dict[str, Store]]:
    """The formulation and its stores. An LP that is stored by columns is stored again, by rows."""
    if isinstance(problem, CompositeProblem):
        return problem._form, problem._by_role
    assert isinstance(problem, SaddleProblem)
    store, (count, size) = store_of(problem), problem.shape
    manifest, attributes = store.manifest, store.manifest.attributes
    if manifest.transposed:
        workspace.require(200 * size, f"for ssp, which holds all {size:,} variables")
        store, columns = _by_rows(store, workspace)
    else:
        columns = {name: store.short_vector(name) for name in manifest.short_vectors}
    if (crossed := np.flatnonzero(columns["lower"] > columns["upper"])).size:
        raise InputError(f"the lower bound of variable {crossed[0]} exceeds its upper bound")
    sense = -1.0 if attributes.get("maximize") else 1.0
    costs = [parts.LinearCost(sense * columns["cost"])] if "cost" in columns else []
    equations = attributes.get("equations", 0)
    mixed = 0 < equations < count
    form = Formulation(
        size,
        LossView(equations, mixed=mixed),
        ConstraintView(count - equations, size, mixed=mixed),
        gather_penalties(costs, size, workspace),
        gather_sets([parts.Box(columns["lower"], columns["upper"])], size, workspace),
        sense=sense,
        offset=attributes.get("offset", 0.0),
    )
    return form, {role: store for role in ("losses", "constraints") if getattr(form, role).count}


def _by_rows(store: Store, workspace: Workspace) -> tuple[Store, dict[str, np.ndarray]]:
    table = load_table(store, workspace)
    system = Table("system", table.matrix, table.row_vectors, {})
    rebuilt = build_store(system, workspace, may_cut=False)
    return rebuilt, {name: vector[:] for name, vector in table.column_vectors.items()}


def _listed(given: Any, kinds: tuple[type, ...], name: str) -> list[Any]:
    listed = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    for part in listed:
        if type(part) not in kinds:
            offered = ", ".join(kind.__name__ for kind in kinds)
            raise InputError(
                f"{name} takes {offered} from ssp_dist.composite, not {type(part).__name__}"
            )
    return listed


def _size(given: int | None, opened: Sequence[Opened], everything: Sequence[Any]) -> int:
    require_count(1, size=given)
    claims = [] if given is None else [(int(given), f"size is {given}")]
    for part, matrices in opened:
        for name, matrix in matrices.items():
            claims.append((matrix.shape[1], f"{label(part, name)} has {matrix.shape[1]} columns"))
    for length, claim in claims[1:]:
        if length != claims[0][0]:
            raise InputError(f"{claims[0][1]}, but {claim}")
    vectors = (getattr(p, name) for p in everything for name in VECTORS_ALONG_X.get(type(p), ()))
    lengths = [length for length, _ in claims] or [np.size(v) for v in vectors if np.ndim(v)]
    if not lengths:
        raise InputError("no part shows the length of x: give it as size=")
    if not lengths[0]:
        raise InputError("x must have at least one item")
    return int(lengths[0])
