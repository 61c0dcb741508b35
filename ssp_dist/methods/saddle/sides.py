"""Between the user's (x, y) and a method's vectors along the short and the long side."""

from dataclasses import dataclass

import numpy as np

from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.problems.saddle import Saddle
from ssp_dist.store import to_stored_order, to_user_order
from ssp_dist.store.base import Store
from ssp_dist.store.order import BothOrders
from ssp_dist.store.sharing.lodged import Lodged


@dataclass(frozen=True)
class Sides:
    store: Store
    saddle: Saddle
    workspace: Workspace
    in_parts: bool = False  # whether the method heeds a cut, and so its order of the short side

    def point_to_user(self, short: Vector, long: Vector) -> tuple[Vector, Vector]:
        x, y = self._by_role(self._to_user(short, short=True), self._to_user(long, short=False))
        return x, self._times(self.saddle.multiplier_sign, y)

    def point_from_user(self, x: Vector, y: Vector | None) -> tuple[Vector, Vector]:
        rows, _ = self.store.manifest.shape
        y = np.broadcast_to(0.0, (rows,)) if y is None else y
        self.check_lengths(x=x, y=y)
        short, long = self._by_role(x, self._times(self.saddle.multiplier_sign, y))
        return self._to_stored(short, short=True), self._to_stored(long, short=False)

    def ray_to_user(self, ray: Vector, status: str) -> Vector:
        """A Farkas ray has the sign of a minimised LP's y, whatever the sense."""
        ray = self._to_user(ray, short=not self.on_long_side(status))
        return self._times(self._ray_sign(status), ray)

    def ray_from_user(self, ray: Vector, status: str) -> Vector:
        self.check_lengths(**{"x" if status == "unbounded" else "y": ray})
        ray = self._times(self._ray_sign(status), ray)
        return self._to_stored(ray, short=not self.on_long_side(status))

    def on_long_side(self, status: str) -> bool:
        return (status == "unbounded") == self.saddle.transposed

    def _ray_sign(self, status: str) -> float:
        return 1.0 if status == "unbounded" else self.saddle.multiplier_sign * self.saddle.sense

    def _by_role(self, first: Vector, second: Vector) -> tuple[Vector, Vector]:
        """(short, long) to (x, y), and back."""
        return (second, first) if self.saddle.transposed else (first, second)

    def _to_user(self, vector: Vector, short: bool) -> Vector:
        if short and not self.in_parts:
            return vector
        return to_user_order(self.store, vector, self.workspace, short=short)

    def _to_stored(self, vector: Vector, short: bool) -> Vector:
        if short and not self.in_parts:
            return np.array(vector[:], np.float64)
        return to_stored_order(self.store, vector, self.workspace, short=short)

    def check_lengths(self, **vectors: Vector) -> None:
        manifest = self.store.manifest
        variables = manifest.shape[1] + self.saddle.extra_coordinates
        for name, vector in vectors.items():
            length, what = (variables, "variables") if name == "x" else (manifest.shape[0], "rows")
            if vector.shape != (length,):
                raise InputError(
                    f"the solution's {name} has {vector.shape[0]} numbers, "
                    f"but the problem has {length} {what}"
                )

    def _times(self, sign: float, vector: Vector) -> Vector:
        if sign == 1:
            return vector
        if isinstance(vector, BothOrders | Lodged):
            return vector.negated()
        signed = self.workspace.spool(length=vector.shape[0])
        for part in slices(vector.shape[0], self.workspace.chunk):
            signed[part] = 0.0 - vector[part]  # which, unlike negation, makes no −0
        return signed
