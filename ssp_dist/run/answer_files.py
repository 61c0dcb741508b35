"""Zarr answers that a cluster's workers write and read, each a share."""

import os

from ssp_dist.core.crew import Crew
from ssp_dist.core.urls import is_url
from ssp_dist.core.workspace import Vector
from ssp_dist.formats.solution import zarr as solution_zarr
from ssp_dist.formats.solution.base import SolutionFile
from ssp_dist.formats.solution.files import write_solution
from ssp_dist.formats.transfer import local_path
from ssp_dist.problems.products import derived_in_tasks
from ssp_dist.run.delegation import Delegation, is_short, lodged_copy
from ssp_dist.store import to_stored_order
from ssp_dist.store.base import Store
from ssp_dist.store.order import BothOrders
from ssp_dist.store.places.folders import Location
from ssp_dist.store.sharing.lodged import Lodge, Lodged
from ssp_dist.store.sharing.reordering import put_in_stored_order


def write_on_workers(
    path: Location, solution: SolutionFile, store: Store, delegation: Delegation
) -> bool:
    """Also works out the activities and the reduced costs. False if this process must do it all."""
    vectors, workspace = solution.vectors, delegation.workspace
    is_lodged = any(isinstance(each, BothOrders) for each in vectors.values())
    if not (is_lodged and _is_zarr_folder(path)) or store.manifest.cross_terms:
        return False

    def write(lodge: Lodge, crew: Crew) -> bool:
        def stored(name: str) -> Lodged:
            short = is_short(store, solution.side(name))
            return lodged_copy(to_stored_order(store, vectors[name], workspace, short=short), lodge)

        whole, x = dict(vectors), stored("x")
        wanted: dict[str, Vector | None] = {"activity": None}
        if "y" in vectors and store.manifest.kind == "lp":
            wanted["reduced_costs"] = stored("y")
        for name, y in wanted.items():
            derived = derived_in_tasks(store, x, y, lodge, crew)
            whole[name] = delegation.in_both_orders(
                store, solution.side(name), derived, lodge, crew
            )
        whole = {name: lodged_copy(each, lodge) for name, each in whole.items()}
        write_solution(path, solution._replace(vectors=whole), store.names, workspace, crew)
        return True

    return bool(delegation.run(store, write))


def read_on_workers(path: Location, store: Store, delegation: Delegation) -> SolutionFile | None:
    """None unless the workers reach the file, and it has the store's rows and columns in order."""
    if not _is_zarr_folder(path):
        return None

    def read(lodge: Lodge, crew: Crew) -> SolutionFile | None:
        local = local_path(path).absolute()
        solution = solution_zarr.open_for_tasks(local, store.manifest.shape, store.names, crew)
        if solution is None:
            return None
        vectors = dict(solution.vectors)
        for name, user in vectors.items():
            short = is_short(store, solution.side(name))
            if store.manifest.parts or not short:
                stored = put_in_stored_order(store, short, user, lodge, crew)
                vectors[name] = BothOrders(store, short, stored, delegation.workspace, user)
        return solution._replace(vectors=vectors)

    return delegation.run(store, read)


def _is_zarr_folder(path: Location) -> bool:
    return not is_url(path) and os.fspath(path).rstrip("/").lower().endswith(".zarr")
