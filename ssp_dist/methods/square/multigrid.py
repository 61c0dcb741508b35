"""Coarser and coarser matrices, by aggregation within each part.

An aggregate never leaves its part, so a coarse matrix lies in the same strips as the fine one. Its
parts are smaller, and join up to the budget again. The coordinator takes over the small levels.
"""

from collections.abc import Callable, Generator
from functools import partial
from itertools import accumulate

import numpy as np
import scipy.sparse as sp

from ssp_dist.kernels.square import aggregation
from ssp_dist.kernels.square.matrix import Csr, Inner, Outer
from ssp_dist.methods.square.cycle import Cycle, solve_roughly
from ssp_dist.methods.square.direct import Direct
from ssp_dist.methods.square.krylov import Preconditioner
from ssp_dist.methods.square.level import Level
from ssp_dist.methods.square.part import Part, empty_inner, joined, trimmed, with_ghosts
from ssp_dist.methods.square.strip import Strip, bytes_in_hand
from ssp_dist.methods.square.survey import Facts

_MOST_PAIRINGS, _ENOUGH_FEWER = 3, 4.0  # Pairs pair up again until the entries are so much fewer.
_STALLED = 0.75  # A coarse level with more of the rows than this is not worth having.
_COARSEST_ROWS, _COARSEST_PER_ROOT = 400, 25  # The second is times the cube root of the rows.
_COARSEST_PASSES = 10  # over the finest matrix, which the coarsest factor may cost
_GATHERED_NONZEROS = 10**6  # Fewer take less time to sweep than to call the workers for.
_WORK_DECAY = 0.9  # Second steps are left out where a level would cost more than this of the last.
_SETUP_PASSES = 12
_CANCELLED = 1e-13  # of its members' diagonal entries: such an aggregate is a whole component


def build(finest: Level, facts: Facts) -> Generator[None, None, Cycle | None]:
    """The cycle of the finest level, or None if that does not coarsen."""
    top = cycle = Cycle(finest)
    coarsest = max(_COARSEST_ROWS, _COARSEST_PER_ROOT * finest.rows ** (1 / 3))
    visits, allowed = 1, float(finest.nonzeros)
    coarse = _coarsened(finest, facts)
    if coarse is None:
        return None
    while coarse is not None:
        yield
        level, allowed = _gathered(coarse), _WORK_DECAY * allowed
        following = _coarsened(level, facts) if level.rows > coarsest else None
        exact = None
        if following is None:
            direct = Direct(level, facts, is_augmented=not facts.is_symmetric, is_coarse=True)
            if (yield from direct.plan(_COARSEST_PASSES * finest.nonzeros)):
                direct.factorise()
                exact = direct
        steps = 2 if exact is None and 2 * visits * level.nonzeros <= allowed else 1
        inner, visits = Cycle(level), visits * steps
        preconditioner: Preconditioner = exact or inner
        solve = partial(solve_roughly, level, preconditioner, facts.is_symmetric, steps)
        cycle.correct = solve if level is coarse else partial(_solve_here, coarse, level, solve)
        cycle, coarse = inner, following
    return top


def _coarsened(level: Level, facts: Facts) -> Level | None:
    counts = level.run(_aggregate, facts.sign, facts.is_symmetric)
    level.count(_SETUP_PASSES)
    if not 0 < sum(counts) <= _STALLED * level.rows:
        return None
    ends = list(accumulate(counts, initial=0))
    shares = [(range(*pair),) for pair in zip(ends, ends[1:], strict=False)]
    level.run_each(_number, [(*each, level.has_outer) for each in shares], shares="z")
    level.run(_add_up)
    return Level(level.crew, level.depth + 1, level.holders, level.counter)


def _gathered(level: Level) -> Level:
    """The same matrix as one part at the coordinator, if that is better."""
    here, is_whole = level.crew.here, level.crew.is_local and level.parts == level.holders == 1
    fits = bytes_in_hand(level.rows, level.nonzeros) <= here.part_bytes
    if is_whole or level.nonzeros > _GATHERED_NONZEROS or not fits:
        return level
    parts = [part for some in level.run(_give_up_parts) for part in some]
    Strip(here, level.depth, range(level.rows)).add(joined(parts, 0))
    return Level(level.crew.at_home(), level.depth, 1, level.counter)


def _solve_here(spread: Level, gathered: Level, solve: Callable[[], None]) -> None:
    gathered.push("r", spread.pull("r"))
    solve()
    spread.push("e", gathered.pull("e"))


def _give_up_parts(strip: Strip) -> list[Part]:
    shelf = strip.holder.shelf  # Parts from one tray would overwrite each other.
    keys = [[(strip.depth, span.start, name) for name in Part._fields] for span in strip.spans]
    parts = [Part(*map(shelf.get, each)) for each in keys]
    strip.drop_matrix()
    return parts


def _aggregate(strip: Strip, sign: float, is_symmetric: bool) -> int:
    """Gives the number of aggregates."""
    total = 0
    for span, part in strip.parts():
        aggregates, count = _aggregates_of(part, sign, is_symmetric)
        strip.keep(span, "aggregates", aggregates)
        strip.coarse_spans[span.start] = slice(total, total := total + count)
    return total


def _aggregates_of(part: Part, sign: float, is_symmetric: bool) -> tuple[np.ndarray, int]:
    links = part.inner if is_symmetric else _symmetric_part(part.inner)
    pairs, weights = np.empty(part.rows, np.int32), abs(links.diagonal)
    of_outer = np.bincount(part.outer.rows, abs(part.outer.data), part.rows).astype(np.float64)
    aggregation.leave_out_dominant(part.inner, of_outer, pairs)
    aggregates, entries = pairs, _nonzeros(links)
    for pairing in range(1, _MOST_PAIRINGS + 1):
        count = aggregation.pair(links, sign, 1 / weights, pairs, weights)
        if pairing > 1:
            aggregates = np.append(pairs, np.int32(aggregation.LEFT_OUT))[aggregates]
        if pairing == _MOST_PAIRINGS or count * _ENOUGH_FEWER <= 1.1 * part.rows:
            break
        links = _added_up(links, pairs, count)
        if _ENOUGH_FEWER * _nonzeros(links) <= entries:
            break
        pairs, weights = np.full(count, aggregation.FREE, np.int32), weights[:count]
    return aggregates, count


def _nonzeros(inner: Inner) -> int:
    return inner.lower.data.size + inner.diagonal.size + inner.upper.data.size


def _symmetric_part(inner: Inner) -> Inner:
    def as_scipy(half: Csr) -> sp.csr_array:
        arrays = half.data, half.indices.view(np.int32), half.indptr.view(np.int32)
        return sp.csr_array(arrays, (inner.diagonal.size,) * 2)

    def as_half(matrix: sp.csr_array) -> Csr:
        positions = (each.astype(np.uint32) for each in (matrix.indptr, matrix.indices))
        return Csr(next(positions), next(positions), matrix.data)

    upper = as_scipy(inner.upper) + as_scipy(inner.lower).T
    upper.data /= 2
    return Inner(as_half(upper.T.tocsr()), inner.diagonal, as_half(upper))


def _added_up(fine: Inner, aggregates: np.ndarray, count: int) -> Inner:
    starts, members = np.zeros(count + 1, np.uint32), np.empty(aggregates.size, np.uint32)
    aggregation.list_members(aggregates, starts, members)
    coarse = empty_inner(count, fine.lower.data.size + fine.upper.data.size)
    aggregation.add_up(fine, aggregates, starts, members, np.full(count, -1, np.int32), coarse)
    return trimmed(coarse)


def _number(strip: Strip, share: range, is_needed: bool) -> None:
    """Starts the coarse strip. The vector "z" gets each unknown's aggregate, or −1."""
    Strip(strip.holder, strip.depth + 1, share)
    for span in strip.spans if is_needed else ():
        aggregates, first = strip.kept(span, "aggregates"), strip.coarse_spans[span.start].start
        strip.vector("z")[span] = np.where(aggregates < 0, -1.0, aggregates + first + share.start)


def _add_up(strip: Strip) -> None:
    coarse, waiting, size, first = strip.holder.strips[strip.depth + 1], list[Part](), 0, 0
    for span, part in strip.parts():
        there, aggregates = strip.coarse_spans[span.start], strip.kept(span, "aggregates")
        inner = _added_up(part.inner, aggregates, there.stop - there.start)
        sizes = np.bincount(aggregates + 1, abs(part.inner.diagonal))[1:]
        inner.diagonal[abs(inner.diagonal) <= _CANCELLED * sizes] = 0.0
        new = with_ghosts(inner, _outer_added_up(part.outer, aggregates, strip.ghosts("z", span)))
        if size + bytes_in_hand(new.rows, new.nonzeros) > strip.holder.part_bytes and waiting:
            coarse.add(joined(waiting, coarse.rows.start + first))
            waiting, size, first = [], 0, there.start
        if new.rows:
            waiting.append(new)
            size += bytes_in_hand(new.rows, new.nonzeros)
    if waiting:
        coarse.add(joined(waiting, coarse.rows.start + first))


def _outer_added_up(outer: Outer, aggregates: np.ndarray, of_ghosts: np.ndarray) -> Outer:
    rows, columns = aggregates[outer.rows], of_ghosts.astype(np.int64)[outer.columns]
    is_kept = (rows >= 0) & (columns >= 0)
    keys = rows[is_kept].astype(np.int64) << 32 | columns[is_kept]
    keys, places = np.unique(keys, return_inverse=True)
    data = np.bincount(places, outer.data[is_kept]).astype(np.float64)
    return Outer((keys >> 32).astype(np.uint32), keys.astype(np.uint32), data)
