"""The tree of nodes: each unknown is eliminated at the lowest node above all leaves that touch it.

Each worker has a subtree over its leaves, and the coordinator has the rest, over the workers.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ssp_dist.core.shelf import Shelf
from ssp_dist.methods.factor.cost import Cost
from ssp_dist.methods.factor.holdings import Holding
from ssp_dist.methods.factor.node import Handed, Node, Visit, Work
from ssp_dist.methods.factor.structure import dense_structure

# Subtrees with so few unknowns on their borders meet in one node, since more nodes cost more calls.
_FLAT = 400


class Remote(NamedTuple):
    """Stands for a worker's subtree in the coordinator's."""

    border: np.ndarray


Subtree = Node | Remote
# Visits each worker's subtree, given the values on its border.
CallWorkers = Callable[[Visit, list[np.ndarray | None]], Iterable[Handed]]


def join(
    subtrees: Sequence[Subtree], outside: np.ndarray, shelf: Shelf, holdings: Sequence[Holding]
) -> Subtree:
    """One tree over these, which eliminates all but the ids in `outside`. Neighbours meet first."""
    ids = _borders(subtrees)
    if len(subtrees) > 2 and ids.size > _FLAT:
        left, right = subtrees[: len(subtrees) // 2], subtrees[len(subtrees) // 2 :]
        outside = np.intersect1d(outside, ids, assume_unique=True)
        subtrees = [
            join(half, np.union1d(outside, _borders(other)), shelf, holdings)
            for half, other in ((left, right), (right, left))
        ]
        ids = _borders(subtrees)
    is_border = np.isin(ids, outside, assume_unique=True)
    if len(subtrees) == 1 and is_border.all():
        return subtrees[0]
    order = np.argsort(is_border, kind="stable")
    slots = np.argsort(order)
    children = [(each, slots[np.searchsorted(ids, each.border)]) for each in subtrees]
    border = int(is_border.sum())
    return Node(ids[order], dense_structure(ids.size - border, border), shelf, holdings, children)


def cost_of(root: Subtree) -> Cost:
    """That of the nodes which are held here."""
    if isinstance(root, Remote):
        return Cost()
    return reduce(Cost.plus, (cost_of(child) for child, _ in root.children), root.cost)


def visit_here(root: Node, visit: Visit, given: np.ndarray | None) -> Handed:
    """Visits a subtree that is all held here, with one leaf in hand at a time."""
    work = _go_down(root, visit, given)
    below = (visit_here(child, visit, _values(work, slots)) for child, slots in root.children)
    return _go_up(work, visit, below)


def visit_all(root: Subtree, visit: Visit, call_workers: CallWorkers) -> np.ndarray:
    """Visits the coordinator's tree, and all the workers' in one call. Gives the tally."""
    given: list[np.ndarray | None] = []

    def descend(subtree: Subtree, values: np.ndarray | None) -> Callable[[], Handed]:
        if isinstance(subtree, Remote):
            given.append(values)
            return lambda: next(answers)
        work = _go_down(subtree, visit, values)
        ascents = [descend(child, _values(work, slots)) for child, slots in subtree.children]
        return lambda: _go_up(work, visit, (ascend() for ascend in ascents))

    ascend = descend(root, np.zeros(0))
    answers = iter(call_workers(visit, given))
    return ascend().tally


def _go_down(node: Node, visit: Visit, given: np.ndarray | None) -> Work:
    work = Work(node, given, visit.sums)
    visit.down(work)
    if node.children:
        work.put_down()
    return work


def _go_up(work: Work, visit: Visit, below: Iterable[Handed]) -> Handed:
    tallies = []
    for (_, slots), handed in zip(work.node.children, below, strict=True):
        work.sums[:, slots] += handed.sums
        tallies.append(handed.tally)
        if handed.update is not None:
            work.updates.append((slots, handed.update))
    tally = visit.up(work)
    for each in tallies:
        tally = visit.merge(tally, each)
    work.put_down()
    return Handed(work.sums[:, work.interior :].copy(), work.update, tally)


def _values(work: Work, slots: np.ndarray) -> np.ndarray | None:
    return None if work.values is None else work.values[slots]


def _borders(subtrees: Sequence[Subtree]) -> np.ndarray:
    return np.unique(np.concatenate([each.border for each in subtrees]))
