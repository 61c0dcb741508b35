"""The coordinator's view of the workers: who holds which rows, and moving their state."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial, reduce
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from ssp_dist.backends.base import Backend
from ssp_dist.core.memory import MB, OverBudget
from ssp_dist.core.workspace import Spool, Vector, Workspace, slices
from ssp_dist.methods.shard import Assignment, Held, Shard
from ssp_dist.store.base import Store
from ssp_dist.store.cache import STREAMING_BYTES, share_out, spans_of
from ssp_dist.store.memory import MemoryStore
from ssp_dist.store.sharing.lodged import Lodge, Lodged, Room

_ANSWER_BYTES_AT_ONCE = 32 * MB
_NONZEROS_PER_THREAD = 20_000  # A thread with fewer takes longer to call than to do its work.

P = ParamSpec("P")
Argument = TypeVar("Argument")
Reply = TypeVar("Reply")
ShardMethod = Callable[Concatenate[Any, P], Reply]  # its arguments go by position


class Team:
    """The shards of one run. A shard holds a run of the stored rows, on one thread of a worker.

    Shards are numbered by *rank*, in the order of their rows.
    """

    backend: Backend  # set once the options have been checked, before `deploy`

    def __init__(
        self, workspace: Workspace, may_work_alone: bool = False, lodge: Lodge | None = None
    ):
        """`may_work_alone` allows fewer threads than the backend has, as the user named none.

        If all workers reach the `lodge`, they leave there the vectors that are pulled.
        """
        self._lodge, self.can_lodge = lodge, False
        self.workspace, self._may_work_alone = workspace, may_work_alone
        self.size = self.workers = 0  # shards, and the workers that they are on
        self._shares: list[range] = []

    def deploy(
        self,
        stores: tuple[Store, ...],
        make_shard: Callable[[Assignment], Shard],
        short_bytes: int,
        rows: Mapping[str, Vector],
        fewest_that_help: int = 2,
    ) -> None:
        """Starts a shard on each worker now alive, and hands out `rows`, in stored order.

        `make_shard` is pickled. `short_bytes` is what a shard holds along the short side. With
        `may_work_alone`, fewer threads than `fewest_that_help` give way to one.
        """
        budgets = self.backend.enlist()
        if self._may_work_alone and len(budgets) < fewest_that_help:
            budgets = [sum(budgets)]
        if min(budgets) < short_bytes:
            raise OverBudget(
                f"a worker has {min(budgets) / MB:.0f}MB for data, and needs "
                f"{short_bytes / MB:.0f}MB for its vectors along the short side"
            )
        counts = _shard_counts(stores, budgets, self.backend.threads(), short_bytes)
        while True:
            try:
                self._start(stores, make_shard, short_bytes, budgets, counts)
                break
            except OverBudget:  # Only a shard can tell what its parts need. Try fewer threads.
                if max(counts) > 1:
                    counts = [-(-count // 2) for count in counts]
                elif self._may_work_alone and len(budgets) > 1:
                    counts = [1] * (len(budgets) // 2)
                    budgets = [sum(budgets) // len(counts)] * len(counts)
                else:
                    raise
        if self._lodge is not None:
            self.can_lodge = all(self.call(Shard.reaches, self._lodge.depot))
        self.push(rows)

    def push(self, rows: Mapping[str, Vector]) -> None:
        """Hands out vectors along the rows, which are in stored order."""
        for name, vector in rows.items():
            if self.can_lodge and isinstance(vector, Lodged):
                self.call(Shard.fetch_rows, name, vector)
                continue
            for rank, local, stored in self._row_slices():
                values = np.ascontiguousarray(vector[stored], np.float64)
                self.call_one(rank, Shard.put_rows, name, local, values)

    def _start(
        self,
        stores: tuple[Store, ...],
        make_shard: Callable[[Assignment], Shard],
        short_bytes: int,
        budgets: list[int],
        counts: list[int],
    ) -> None:
        self.size, self.workers = sum(counts), sum(map(bool, counts))
        shares = [share_out(store.manifest, self.size) for store in stores]
        self._shares = shares[0] if shares else []
        factories, names, folders = [], self.backend.names(), self.backend.scratch()
        for rank, worker in enumerate(np.repeat(range(len(counts)), counts)):
            own = tuple(each[rank] for each in shares)
            sent = tuple(map(_needed_part, stores, own))
            data_bytes = budgets[worker] // counts[worker] - short_bytes
            where = names[worker], folders[worker]
            assignment = Assignment(rank, self.size, sent, own, data_bytes, *where)
            factories.append(partial(make_shard, assignment))
        self.backend.start(factories, counts)

    def call(self, method: ShardMethod[P, Reply], *args: P.args, **_: P.kwargs) -> list[Reply]:
        """Calls a method on all shards at once, and gives their answers, which must be small."""
        return self.backend.call(method.__name__, *args)

    def call_one(
        self, rank: int, method: ShardMethod[P, Reply], *args: P.args, **_: P.kwargs
    ) -> Reply:
        return self.backend.call_one(rank, method.__name__, *args)

    def stream(
        self, method: ShardMethod[P, Reply], *args: P.args, **_: P.kwargs
    ) -> Iterator[Reply]:
        """Calls a method on all shards, and fetches large answers only a few at a time."""
        if self.size == 1:
            yield from self.backend.call(method.__name__, *args)
            return
        most_bytes = _ANSWER_BYTES_AT_ONCE // self.size
        yield from self._fetch(self.call(Shard.answer_or_hold, most_bytes, method.__name__, *args))

    def total(self, method: ShardMethod[P, Reply], *args: P.args, **kwargs: P.kwargs) -> Reply:
        """Adds up the shards' answers, always in the order of the ranks, and tuples by field."""
        if self.backend.adds_on_workers:
            return self.backend.total(_add, method.__name__, *args)
        return reduce(_add, self.stream(method, *args, **kwargs))

    def each(
        self,
        method: Callable[[Any, Argument], Reply],
        arguments: Sequence[Argument],
        answer_bytes: int = 0,
    ) -> Iterator[Reply]:
        """Calls each shard with an argument of its own, and gives the answers by rank.

        If `answer_bytes`, their size in all, is large, they are fetched a few at a time.
        """
        name, ranks = method.__name__, range(self.size)
        prefix = (name,) if self.size > 1 and answer_bytes >= _ANSWER_BYTES_AT_ONCE else ()
        distinct = {id(each): (*prefix, each) for each in arguments}  # each is pickled once
        by_rank = {rank: distinct[id(arguments[rank])] for rank in ranks}
        if not prefix:
            yield from self.backend.call_each(name, by_rank)
            return
        self.backend.call_each(Shard.hold_answer.__name__, by_rank)
        yield from self._fetch([Held(answer_bytes // self.size)] * self.size)

    def _fetch(self, answers: list[Any]) -> Iterator[Any]:
        """Gives the answers by rank, with the real one in place of each `Held`."""
        held = {rank: each.size for rank, each in enumerate(answers) if isinstance(each, Held)}
        at_once = max(_ANSWER_BYTES_AT_ONCE // (max(held.values(), default=0) + 1), 1)
        for some in slices(self.size, at_once):
            ranks = range(self.size)[some]
            wanted = {rank: () for rank in ranks if rank in held}
            fetched = self.backend.call_each(Shard.held_answer.__name__, wanted) if wanted else []
            for rank in ranks:
                yield fetched.pop(0) if rank in held else answers[rank]

    def lodged(self, method: Callable[[Any, str, Room], list[int]], name: str, length: int) -> Any:
        """Has each shard write its runs of a vector. It serves where a Spool would."""
        assert self._lodge is not None
        room = self._lodge.room()
        return Lodged(room, [at for own in self.call(method, name, room) for at in own], length)

    def pull(self, name: str) -> Spool:
        """Fetches a vector that the shards hold along the rows, in stored order."""
        if self.can_lodge:
            return self.lodged(Shard.lodge_rows, name, self._shares[-1].stop)
        spool = self.workspace.spool(length=self._shares[-1].stop)
        for rank, local, stored in self._row_slices():
            spool[stored] = self.call_one(rank, Shard.get_rows, name, local)
        return spool

    def _row_slices(self) -> Iterator[tuple[int, slice, slice]]:
        """Gives each rank's rows in slices, by their places in the shard and in the store."""
        for rank, share in enumerate(self._shares):
            for part in slices(len(share), self.workspace.chunk):
                yield rank, part, slice(share.start + part.start, share.start + part.stop)


def _add(one: Any, other: Any) -> Any:
    if type(one).__add__ is not tuple.__add__:
        return one + other
    return getattr(type(one), "_make", tuple)(map(_add, one, other))


def _shard_counts(
    stores: tuple[Store, ...], budgets: list[int], threads: list[int], short_bytes: int
) -> list[int]:
    """Gives each worker a shard for each of its threads, as far as work and memory allow."""
    busy = sum(store.manifest.nonzeros for store in stores) // _NONZEROS_PER_THREAD // len(budgets)
    each_bytes = 2 * short_bytes + STREAMING_BYTES
    wanted = [
        max(min(offered, busy, budget // each_bytes), 1)
        for budget, offered in zip(budgets, threads, strict=False)
    ]
    parts = stores[0].manifest.parts if stores else 0
    while 0 < parts < sum(wanted):  # A shard needs at least one whole part.
        wanted[len(wanted) - 1 - wanted[::-1].index(max(wanted))] -= 1
    return wanted


def _needed_part(store: Store, share: range) -> Store:
    if isinstance(store, MemoryStore):
        return store.only({span.block for span in spans_of(store.manifest, share)})
    return store
