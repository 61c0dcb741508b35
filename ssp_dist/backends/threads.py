"""Shards in this process, one thread each. The caller's own thread serves the first."""

import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from queue import SimpleQueue
from typing import Any

from ssp_dist.backends.base import Backend, Outcome, Timing, attempt

Job = Callable[[], Any]
Inbox = SimpleQueue[tuple[Job, SimpleQueue[Outcome]] | None]


def _serve(inbox: Inbox) -> None:
    while order := inbox.get():
        order[1].put(attempt(order[0]))
        del order  # or a dropped shard would live until the next job


class ThreadBackend(Backend):
    def __init__(self, threads: int, data_bytes: int):
        self.timing = Timing()
        self._budgets = [data_bytes // threads] * threads
        self._shards: list[Any] = []
        self._helpers: list[tuple[threading.Thread, Inbox]] = []  # for ranks 1 and up

    def enlist(self) -> list[int]:
        self.close()
        return list(self._budgets)

    def start(self, factories: Sequence[Job]) -> None:
        self.close()
        if len(factories) > len(self._budgets):
            raise ValueError(f"{len(factories)} shards for {len(self._budgets)} threads")
        for rank in range(1, len(factories)):
            inbox: Inbox = SimpleQueue()
            name = f"ssp-dist-{rank}"
            thread = threading.Thread(target=_serve, args=(inbox,), name=name, daemon=True)
            thread.start()
            self._helpers.append((thread, inbox))
        outcomes = self._run(factories)
        self._shards = [outcome.value for outcome in outcomes if outcome.error is None]
        for outcome in outcomes:
            outcome.unwrap()

    def call(self, method: str, *args: Any) -> list[Any]:
        began = time.perf_counter()
        outcomes = self._run([partial(getattr(shard, method), *args) for shard in self._shards])
        self.timing.record(began, outcomes)
        return [outcome.unwrap() for outcome in outcomes]

    def call_one(self, rank: int, method: str, *args: Any) -> Any:
        job = partial(getattr(self._shards[rank], method), *args)
        # On the shard's own thread, which an interrupted call may have left busy.
        return self._hand_over(rank, job).get().unwrap() if rank else job()

    def close(self) -> None:
        while self._helpers:
            thread, inbox = self._helpers.pop()
            inbox.put(None)
            thread.join()
        while self._shards:
            self._shards.pop().close()

    def _hand_over(self, rank: int, job: Job) -> SimpleQueue[Outcome]:
        reply: SimpleQueue[Outcome] = SimpleQueue()
        self._helpers[rank - 1][1].put((job, reply))
        return reply

    def _run(self, jobs: Sequence[Job]) -> list[Outcome]:
        replies = [self._hand_over(rank, jobs[rank]) for rank in range(1, len(jobs))]
        first = attempt(jobs[0])
        if not isinstance(first.error, Exception | None):
            first.unwrap()  # Ctrl-C does not wait for the others
        return [first, *(reply.get() for reply in replies)]
