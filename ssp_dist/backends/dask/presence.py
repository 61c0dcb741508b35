"""Tasks that show a solve to the scheduler, which sees nothing of its rounds.

Adaptive scaling, idle timeouts and the dashboard count only tasks. So each worker in use runs one
until its session ends. It secedes from the worker's pool, so that other solves and the user's own
tasks never wait for it. No round depends on these tasks.
"""

import asyncio
import logging
import uuid
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from distributed import Client, Future

logger = logging.getLogger("ssp_dist")

# Dask guesses 0.5 s for a task that has never run, and scales to finish its queue in 5 s.
_WAITING_TASKS_PER_THREAD = 10
# No worker has this resource, so the tasks that ask for workers never take a thread.
_UNMET = {"ssp-dist-more-workers": 1}
_CLOSE_SECONDS = 2


class Presence:
    """Shows a solve to the scheduler, by tasks that it forgets when this process dies."""

    def __init__(self, scheduler: str, security: Any, timeout: float, wanted_threads: int):
        self._options = {"address": scheduler, "security": security, "timeout": timeout}
        self._wanted_threads = wanted_threads
        self._client: Any = None
        self._holds: dict[str, Future] = {}  # by session
        self._waiting: list[Future] = []
        self._has_warned = False

    async def show(self, sessions: Mapping[str, str], threads: int) -> None:
        """`sessions` gives the worker of each, and `threads` is what they have in all."""
        try:
            if self._client is None or self._client.status == "closed":
                await self._connect()
            if self._client.status == "running":
                self._hold(sessions)
                self._ask_for_workers(threads < self._wanted_threads)
        except Exception as error:
            if not self._has_warned:
                logger.warning("the scheduler may take this solve's workers for idle: %r", error)
            self._has_warned = True
            await self.close()

    async def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            with suppress(Exception):
                await asyncio.wait_for(client.close(), _CLOSE_SECONDS)

    async def _connect(self) -> None:
        self._holds, self._waiting = {}, []
        self._client = Client(**self._options, asynchronous=True, set_as_default=False)
        await self._client
        for topic in ("print", "warn"):  # These messages come from other people's tasks.
            self._client.unsubscribe_topic(topic)

    def _hold(self, sessions: Mapping[str, str]) -> None:
        # This function is pickled by value, so the scheduler needs no ssp-dist.
        def hold(name: str) -> None:
            from distributed import secede

            from ssp_dist.backends.dask.session import wait_for_end

            secede()
            wait_for_end(name)

        self._holds = {name: task for name, task in self._holds.items() if name in sessions}
        for name in sessions.keys() - self._holds.keys():
            key = f"ssp-dist-solve-{uuid.uuid4().hex}"
            self._holds[name] = self._client.submit(hold, name, key=key, workers=[sessions[name]])

    def _ask_for_workers(self, is_short: bool) -> None:
        if not is_short:
            self._waiting = []
        elif not self._waiting:
            tasks = range(_WAITING_TASKS_PER_THREAD * self._wanted_threads)
            keys = [f"ssp-dist-wants-workers-{uuid.uuid4().hex}" for _ in tasks]
            self._waiting = self._client.map(int, tasks, key=keys, resources=_UNMET)
