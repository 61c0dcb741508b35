"""The workers as the iteration sees them: sums over all rows, and vectors along either store."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from ssp_dist.core.workspace import Spool, slices
from ssp_dist.kernels.fits.newton_rows import Smoothing
from ssp_dist.methods.base import Method, RowState
from ssp_dist.methods.newton.shard import NewtonShard, Setup
from ssp_dist.problems.composite.formulation import Formulation
from ssp_dist.store.base import Store
from ssp_dist.store.cache import share_out

P = ParamSpec("P")
Answer = TypeVar("Answer")


class Workers:
    """A vector's name is its store's role, a slash, and the shards' name for it."""

    def __init__(self, method: Method, form: Formulation, stores: dict[str, Store]):
        self._method, self.team, self.stores = method, method.team, stores
        self._setup = Setup(form.size, form.losses, tuple(stores))
        self.nonzeros = sum(store.manifest.nonzeros for store in stores.values())
        self.rows = sum(store.manifest.long for store in stores.values())

    def deploy(self, vectors: RowState) -> None:
        short_bytes = self._method.shard_bytes_per_coordinate * self._method.short
        make_shard = partial(NewtonShard, self._setup)
        self.team.deploy(tuple(self.stores.values()), make_shard, short_bytes, {})
        for key, vector in vectors.items():
            role, name = key.split("/")
            for rank, local, stored in self._parts(role):
                values = np.ascontiguousarray(vector[stored], np.float64)
                self.team.call_one(rank, NewtonShard.put_vector, role, name, local, values)

    def full_pass(
        self, job: Callable[Concatenate[Any, P], Answer], *args: P.args, **kwargs: P.kwargs
    ) -> Answer:
        self._method.passes += 1
        return self.team.total(job, *args, **kwargs)

    def aim(self, direction: np.ndarray) -> None:
        self._method.passes += 1
        self.team.call(NewtonShard.aim, direction)

    def along_line(self, smoothing: Smoothing, length: float) -> np.ndarray:
        return self.team.total(NewtonShard.along_line, smoothing, length)

    def pull(self, key: str) -> Spool:
        role, name = key.split("/")
        spool = self.team.workspace.spool(length=self.stores[role].manifest.long)
        for rank, local, stored in self._parts(role):
            spool[stored] = self.team.call_one(rank, NewtonShard.get_vector, role, name, local)
        return spool

    def _parts(self, role: str) -> Iterator[tuple[int, slice, slice]]:
        for rank, share in enumerate(share_out(self.stores[role].manifest, self.team.size)):
            for part in slices(len(share), self.team.workspace.chunk):
                yield rank, part, slice(share.start + part.start, share.start + part.stop)
