"""Between the user's (x, y) and a method's vectors along the short and the long side."""

from dataclasses import dataclass

import numpy as np

from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.problems.saddle import Saddle
from ssp_dist.store import to_stored_order, to_user_order
from ssp_dist.store.base import Store


@dataclass(frozen=True)
class Sides:
    store: Store
    saddle: Saddle
    workspace: Workspace

    def point_to_user(self, short: np.ndarray, long: Vector) -> tuple[Vector, Vector]:
        x, y = self._by_role(short, to_user_order(self.store, long, self.workspace))
        return x, self._times(self.saddle.multiplier_sign, y)

    def point_from_user(self, x: Vector, y: Vector | None) -> tuple[np.ndarray, Vector]:
        rows, _ = self.store.manifest.shape
        y = np.broadcast_to(0.0, (rows,)) if y is None else y
        self.check_lengths(x=x, y=y)
        return self._from_roles(x, self._times(self.saddle.multiplier_sign, y))

    def ray_to_user(self, short: np.ndarray, long: Vector, status: str) -> Vector:
        """A Farkas ray has the sign of a minimised LP's y, whatever the sense."""
        if self.on_long_side(status):
            ray = to_user_order(self.store, long, self.workspace)
        else:
            ray = short
        return self._times(self._ray_sign(status), ray)

    def ray_from_user(self, ray: Vector, status: str) -> Vector:
        self.check_lengths(**{"x" if status == "unbounded" else "y": ray})
        ray = self._times(self._ray_sign(status), ray)
        return (
            to_stored_order(self.store, ray, self.workspace) if self.on_long_side(status) else ray
        )

    def on_long_side(self, status: str) -> bool:
        return (status == "unbounded") == self.saddle.transposed

    def _ray_sign(self, status: str) -> float:
        return 1.0 if status == "unbounded" else self.saddle.multiplier_sign * self.saddle.sense

    def _by_role(self, first: Vector, second: Vector) -> tuple[Vector, Vector]:
        """(short, long) to (x, y), and back."""
        return (second, first) if self.saddle.transposed else (first, second)

    def _from_roles(self, x: Vector, y: Vector) -> tuple[np.ndarray, Vector]:
        short, long = self._by_role(x, y)
        return np.array(short[:], np.float64), to_stored_order(self.store, long, self.workspace)

    def check_lengths(self, **vectors: Vector) -> None:
        manifest = self.store.manifest
        variables = manifest.long if manifest.transposed else len(self.saddle.short.left)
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
        signed = self.workspace.spool(length=vector.shape[0])
        for part in slices(vector.shape[0], self.workspace.chunk):
            signed[part] = 0.0 - vector[part]  # which, unlike negation, makes no −0
        return signed
