"""The workers as the iteration sees them: sums over all rows, and vectors along either store."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, reduce
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from ssp_dist.core.workspace import Spool, slices
from ssp_dist.kernels.fits.newton_rows import Augmentation
from ssp_dist.kernels.terms import Terms
from ssp_dist.methods.base import Method, RowState
from ssp_dist.methods.newton.shard import NewtonShard, Reading
from ssp_dist.methods.saddle.short_side import ShortSide
from ssp_dist.problems.composite.saddle import FitSaddle
from ssp_dist.store.base import Store
from ssp_dist.store.cache import share_out

P = ParamSpec("P")
Answer = TypeVar("Answer")


class Workers:
    """A vector's name is its store's role, a slash, and the shards' name for it."""

    def __init__(
        self, method: Method, terms: Terms, stores: dict[str, Store], saddles: dict[str, FitSaddle]
    ):
        """`terms` are the coordinates', which all of `saddles` share."""
        self._method, self.team, self.stores = method, method.team, stores
        self.terms, self._saddles, self._reading = terms, saddles, Reading()
        self.is_least_squares = any(saddle.least_squares for saddle in saddles.values())
        self.nonzeros = sum(store.manifest.nonzeros for store in stores.values())
        self.rows = sum(store.manifest.long for store in stores.values())

    def deploy(self, vectors: RowState) -> None:
        short_bytes = self._method.shard_bytes_per_coordinate * self._method.short
        make_shard = partial(NewtonShard, self._saddles, len(self.terms.left))
        self._reading = Reading()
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

    @contextmanager
    def repeating(self, is_repeat: bool) -> Iterator[None]:
        """Passes that only rebuild what a resumed run had before are not counted again."""
        passes = self._method.passes
        yield
        if is_repeat:
            self._method.passes = passes

    def count(self, passes: float) -> None:
        """Notes work that the coordinator has done in their place."""
        self._method.passes += passes

    def aim(self, direction: np.ndarray) -> None:
        self._method.passes += 1
        self.team.call(NewtonShard.aim, direction)

    def along_line(self, by: Augmentation, length: float) -> np.ndarray:
        return self.team.total(NewtonShard.along_line, by, length)

    def ranges(self) -> np.ndarray:
        self._method.passes += 1
        return reduce(np.maximum, self.team.stream(NewtonShard.ranges))

    def read_as(self, reading: Reading) -> None:
        if any(new is not old for new, old in zip(reading, self._reading, strict=True)):
            self.team.call(NewtonShard.read_as, reading)
            self._reading = reading

    @property
    def saddle(self) -> FitSaddle:
        return next(iter(self._saddles.values()))

    def for_pass(self) -> ShortSide:
        """The user's coordinates, on which to run one Pass."""
        self._method.passes += 1
        return ShortSide.whole(self.team, self.terms)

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
