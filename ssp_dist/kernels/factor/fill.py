"""Where a sparse factorisation has entries.

Row k of L has them on the paths from the entries of the matrix's row k to the root of the
elimination tree (Liu, 1990). A *supernode* is a run of columns that share their rows. The unknowns
of the border come last and are not eliminated: together they are the root of the tree.
"""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.integers import signed, unsigned
from ssp_dist.kernels.jit import lean_kernel

# A supernode joins its parent if that saves time. These are nanoseconds, for one factorisation and
# the substitutions that follow it: for a front, for each row and each entry of its update, and
# for each entry and each product of L.
_PER_FRONT, _PER_ROW, _PER_UPDATE_ENTRY, _PER_ENTRY, _PER_PRODUCT = 40.0, 4.0, 1.0, 6.0, 0.07


class Pattern(NamedTuple):
    """CSR without values."""

    indptr: np.ndarray
    indices: np.ndarray


@lean_kernel
def link_neighbours(
    links: Pattern, linked: Pattern, direct: Pattern, graph: Pattern, seen: np.ndarray
) -> None:
    """Fills in the pattern of `direct` + `links`·`linked`, without the diagonal."""
    indptr, indices = graph
    end = indptr[0] = 0
    for i in range(seen.size):
        seen[i] = i
        for at in range(direct.indptr[i], direct.indptr[i + 1]):
            indices[end], end = direct.indices[at], end + 1
        for at in range(links.indptr[i], links.indptr[i + 1]):
            link = links.indices[at]
            for k in range(linked.indptr[link], linked.indptr[link + 1]):
                j = linked.indices[k]
                indices[unsigned(end)] = j
                end += seen[j] != i
                seen[j] = i
        indptr[i + 1] = end


@lean_kernel
def count_columns(
    graph: Pattern, order: np.ndarray, place: np.ndarray, most: int, tree: np.ndarray
) -> bool:
    """The rows of `tree` get each column's parent and length, unless those add up to over `most`.

    It has a column for each interior unknown, and a third row for scratch.
    """
    parent, counts, seen = tree[0], tree[1], tree[2]
    root = parent.size
    for k in range(order.size):
        if k < root:
            parent[k], counts[k], seen[k] = root, 0, k
        above = min(k, root)
        for at in range(graph.indptr[order[k]], graph.indptr[order[k] + 1]):
            j = place[graph.indices[at]]
            while j < above and seen[j] != k:
                if parent[j] == root:
                    parent[j] = above
                seen[j] = k
                counts[j] += 1
                most -= 1
                j = parent[j]
        if most < 0:
            return False
    return True


@lean_kernel
def join_supernodes(
    parent: np.ndarray, counts: np.ndarray, widths: np.ndarray, tops: np.ndarray
) -> None:
    """Gives each column the last column of its supernode. `widths` starts as ones."""
    root = parent.size
    for j in range(root):
        tops[j], above = j, parent[j]
        if above < root:
            rows, height = signed(counts[j]), signed(widths[above]) + signed(counts[above])
            zeros = widths[j] * (height - rows)
            saved = _PER_FRONT + rows * (_PER_ROW + 0.5 * _PER_UPDATE_ENTRY * rows)
            if zeros * (_PER_ENTRY + _PER_PRODUCT * (height + widths[j])) <= saved:
                tops[j] = above
                widths[above] += widths[j]
    for j in range(root - 1, -1, -1):
        tops[j] = tops[tops[j]]


@lean_kernel
def postorder(parents: np.ndarray, place: np.ndarray, scratch: np.ndarray) -> None:
    """Puts each subtree together, with its root last. The three rows of `scratch` start as zeros.

    The largest child goes first, so that few fronts are open at once.
    """
    sizes, largest, ends = scratch[0], scratch[1], scratch[2]
    root = parents.size - 1
    for s in range(root):
        sizes[s] += 1
        sizes[parents[s]] += sizes[s]
        largest[parents[s]] = max(largest[parents[s]], sizes[s])
    place[root], ends[root], sizes[root] = root, root, root + 1
    for s in range(root - 1, -1, -1):
        above = parents[s]
        if sizes[s] == largest[above]:
            place[s] = place[above] - sizes[above] + sizes[s]
            largest[above] = 0
        else:
            place[s] = ends[above] - 1
            ends[above] -= sizes[s]
        ends[s] = place[s]


@lean_kernel
def sort_into_groups(groups: np.ndarray, ends: np.ndarray, order: np.ndarray) -> None:
    """A stable counting sort. `ends` starts where each group does."""
    for i in range(groups.size):
        order[ends[groups[i]]] = i
        ends[groups[i]] += 1


@lean_kernel
def list_rows(
    graph: Pattern,
    order: np.ndarray,
    place: np.ndarray,
    owners: np.ndarray,
    parents: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    rows: np.ndarray,
    in_parent: np.ndarray,
) -> None:
    """The rows of each front, rising, and their places in its parent. `ends` starts as `starts`."""
    for k in range(order.size):
        own = owners[k]
        rows[ends[own]] = k
        ends[own] += 1
        for at in range(graph.indptr[order[k]], graph.indptr[order[k] + 1]):
            s = owners[place[graph.indices[at]]]
            while s < own and rows[ends[s] - 1] != k:
                above = parents[s]
                rows[ends[s]] = k
                in_parent[ends[s]] = ends[above] - starts[above] - (rows[ends[above] - 1] == k)
                ends[s] += 1
                s = above


@lean_kernel
def stack_fronts(
    parents: np.ndarray,
    sizes: np.ndarray,
    sides: np.ndarray,
    offsets: np.ndarray,
    opened_by: np.ndarray,
    tops: np.ndarray,
) -> int:
    """Finds room for the fronts, and returns its size. `opened_by` starts as −1, and `tops` as 0.

    A front opens when its first child ends. With children and parents on two different stacks,
    the child can then leave without making a hole.
    """
    root, even_peak, odd_peak = parents.size - 1, 0, 0
    sides[root] = 0
    for s in range(root - 1, -1, -1):
        sides[s] = 1 - sides[parents[s]]
    for s in range(root + 1):
        for front in (s, signed(parents[s])):
            if opened_by[front] < 0:
                opened_by[front], offsets[front] = s, tops[sides[front]]
                tops[sides[front]] += sizes[front]
        even_peak, odd_peak = max(even_peak, tops[0]), max(odd_peak, tops[1])
        tops[sides[s]] -= sizes[s]
    for s in range(root + 1):
        offsets[s] += even_peak * sides[s]
    return even_peak + odd_peak


@lean_kernel
def find_least(pattern: Pattern, values: np.ndarray, least: np.ndarray) -> None:
    """Lowers each row's `least` to the least value of its indices."""
    for i in range(least.size):
        for at in range(pattern.indptr[i], pattern.indptr[i + 1]):
            least[i] = min(least[i], values[pattern.indices[at]])


@lean_kernel
def place_entries(
    matrix: Pattern,
    singles: np.ndarray,
    columns: np.ndarray,
    fronts: Pattern,
    position: np.ndarray,
    places: np.ndarray,
) -> None:
    """Gives each entry of the matrix its row in the front that takes it in."""
    for s in range(columns.size - 1):
        for at in range(fronts.indptr[s], fronts.indptr[s + 1]):
            position[fronts.indices[at]] = at - fronts.indptr[s]
        for starts in (singles, columns):
            for at in range(matrix.indptr[starts[s]], matrix.indptr[starts[s + 1]]):
                places[at] = position[matrix.indices[at]]
