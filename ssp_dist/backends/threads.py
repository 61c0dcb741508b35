"""Shards in this process, one thread each. The caller's own thread serves the first."""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from queue import SimpleQueue
from typing import Any

from ssp_dist.backends.base import Backend, JobOutcome, Timing, attempt, shards_per_worker

Job = Callable[[], Any]
Inbox = SimpleQueue[tuple[Job, SimpleQueue[JobOutcome]] | None]


def _serve(inbox: Inbox) -> None:
    while order := inbox.get():
        order[1].put(attempt(order[0]))
        del order  # Otherwise a dropped shard would live until the next job.


class ThreadBackend(Backend):
    def __init__(self, threads: int, data_bytes: int):
        self.timing = Timing()
        self._budgets = [data_bytes // threads] * threads
        self._shards: list[Any] = []
        self._helpers: list[tuple[threading.Thread, Inbox]] = []  # for ranks 1 and up

    def enlist(self) -> list[int]:
        self.close()
        return list(self._budgets)

    def threads(self) -> list[int]:
        return [1] * len(self._budgets)

    def scratch(self) -> list[str | None]:
        return [None] * len(self._budgets)

    def names(self) -> list[str]:
        return ["this process"] * len(self._budgets)

    def start(self, factories: Sequence[Job], per_worker: Sequence[int] | None = None) -> None:
        self.close()
        shards_per_worker(len(factories), per_worker, len(self._budgets))
        for rank in range(1, len(factories)):
            inbox: Inbox = SimpleQueue()
            name = f"ssp-dist-{rank}"
            thread = threading.Thread(target=_serve, args=(inbox,), name=name, daemon=True)
            thread.start()
            self._helpers.append((thread, inbox))
        outcomes = self._run(dict(enumerate(factories)))
        self._shards = [outcome.value for outcome in outcomes if outcome.error is None]
        for outcome in outcomes:
            outcome.unwrap()

    def call(self, method: str, *args: Any) -> list[Any]:
        return self.call_each(method, dict.fromkeys(range(len(self._shards)), args))

    def call_each(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> list[Any]:
        began = time.perf_counter()
        # One shard is called directly, since a small problem spends much of its time in calls.
        if not self._helpers:
            answers = [getattr(self._shards[0], method)(*args) for args in arguments.values()]
            self.timing.record(began, [JobOutcome(None, None, time.perf_counter() - began)])
            return answers
        outcomes = self._run(
            {r: partial(getattr(self._shards[r], method), *args) for r, args in arguments.items()}
        )
        self.timing.record(began, outcomes)
        return [outcome.unwrap() for outcome in outcomes]

    def call_one(self, rank: int, method: str, *args: Any) -> Any:
        job = partial(getattr(self._shards[rank], method), *args)
        # A shard is dropped on its own thread, which an interrupted call may have left busy.
        return self._hand_over(rank, job).get().unwrap() if rank else job()

    def close(self) -> None:
        while self._helpers:
            thread, inbox = self._helpers.pop()
            inbox.put(None)
            thread.join()
        while self._shards:
            self._shards.pop().close()

    def _hand_over(self, rank: int, job: Job) -> SimpleQueue[JobOutcome]:
        reply: SimpleQueue[JobOutcome] = SimpleQueue()
        self._helpers[rank - 1][1].put((job, reply))
        return reply

    def _run(self, jobs: Mapping[int, Job]) -> list[JobOutcome]:
        replies = {rank: self._hand_over(rank, job) for rank, job in jobs.items() if rank}
        own = {0: attempt(jobs[0])} if 0 in jobs else {}
        if own and not isinstance(own[0].error, Exception | None):
            own[0].unwrap()  # Ctrl-C is raised at once, without waiting for the other shards.
        return [replies[rank].get() if rank else own[0] for rank in jobs]
