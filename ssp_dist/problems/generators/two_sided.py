"""Seeded LPs with many rows and many columns, as planning models have. All are feasible."""

import functools
from collections.abc import Callable

import numpy as np

from ssp_dist.core.table import Table
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.formats.tables.convert import Site
from ssp_dist.problems.building import generated_store
from ssp_dist.problems.generators.energy import energy_table
from ssp_dist.problems.generators.lopsided import check_at_least
from ssp_dist.problems.generators.periodic import PeriodicModel, step_slices
from ssp_dist.store.base import Store
from ssp_dist.store.places.folders import Location

_FACTORIES, _WAREHOUSES, _SHOPS, _ROUTES_TO_A_SHOP = 3, 20, 100, 3
_LARGEST_GRID_SIDE = 100_000  # a line of the grid is held whole
_ENTRIES_A_ROW = 4  # of the expander


def supply_table(size: int, seed: int, workspace: Workspace) -> Table:
    """`size` products go from their factories to shops, through warehouses that they all share."""
    model = PeriodicModel(size, seed, workspace)
    warehouse_sites, shop_sites = (model.random.random((n, 2)) for n in (_WAREHOUSES, _SHOPS))
    factory_sites = model.uniform((_FACTORIES, 2), 0, 1)
    distances = _distances(shop_sites, warehouse_sites)
    nearest = distances.argsort(axis=1)[:, :_ROUTES_TO_A_SHOP]
    mean_demand = model.draws((1,), lambda random, shape, _: 10 * random.lognormal(size=shape))
    demand = model.draws(
        (_SHOPS,), lambda random, shape, part: random.poisson(mean_demand(part), shape).astype("i4")
    )

    @functools.cache
    def warehouse_room() -> float:
        parts = step_slices(size, _SHOPS, workspace.chunk)
        return 0.95 * sum(int(demand(part).sum()) for part in parts) / _WAREHOUSES

    inbound = model.variables(
        (_FACTORIES, _WAREHOUSES), lambda part: _distances(factory_sites(part), warehouse_sites)
    )
    outbound = model.variables(nearest.shape, np.sort(distances, axis=1)[:, :_ROUTES_TO_A_SHOP])
    overtime = model.variables((_WAREHOUSES,), 0.3, once=True)

    production = model.rows(
        (_FACTORIES,), upper=lambda part: 1.1 / _FACTORIES * demand(part).sum(1, keepdims=True)
    )
    model.add(production[:, None], inbound)
    throughput = model.rows((_WAREHOUSES,), 0.0, 0.0)
    model.add(throughput, inbound)
    model.add(throughput[nearest], outbound, -1.0)
    model.add(model.rows((_SHOPS,), lower=demand)[:, None], outbound)
    room = model.rows((_WAREHOUSES,), upper=lambda _: np.array(warehouse_room()), once=True)
    model.add(room, inbound)
    model.add(room, overtime, -1.0)
    return model.table(f"supply{size}")


def network_table(size: int, seed: int, workspace: Workspace) -> Table:
    """A least-cost flow on a `size` × `size` grid whose edges wrap round. Imbalance has a price."""
    if size > _LARGEST_GRID_SIDE:
        raise InputError(f"a grid's side can be at most {_LARGEST_GRID_SIDE:,}, not {size:,}")
    model, line = PeriodicModel(size, seed, workspace), (size,)
    chance = model.uniform(line, 0, 1)
    need = model.draws(
        line, lambda random, shape, part: np.where(chance(part) < 0.2, random.normal(size=shape), 0)
    )
    nodes = model.rows(line, need, need)
    for neighbours in (nodes.lagged(1), nodes.lagged(-1), nodes.rolled(1), nodes.rolled(-1)):
        arcs = model.variables(line, model.uniform(line, 1, 3), upper=model.uniform(line, 0.2, 1))
        model.connect(arcs, nodes, neighbours)
    for sign in (1.0, -1.0):
        model.add(nodes, model.variables(line, 30.0), sign)
    return model.table(f"network{size}")


def expander_table(size: int, seed: int, workspace: Workspace) -> Table:
    """A square covering LP with its entries at random places, so that it has no good cut."""
    model, row = PeriodicModel(size, seed, workspace), (_ENTRIES_A_ROW,)
    model.variables((), model.uniform((), 1, 2))
    columns = model.draws(row, lambda random, shape, _: random.integers(size, size=shape))
    each_entry = np.zeros(row, int)
    model.add(model.rows((1,), lower=1.0)[each_entry], columns, model.uniform(row, 0.5, 1.5))
    return model.table(f"expander{size}")


FAMILIES: dict[str, Callable[..., Table]] = {
    "energy": energy_table,
    "supply": supply_table,
    "network": network_table,
    "expander": expander_table,
}


def generate_family(
    destination: Location | None,
    family: str,
    size: int,
    *,
    workspace: Workspace | None = None,
    seed: int = 0,
    overwrite: bool = False,
    site: Site | None = None,
    **variant: bool,
) -> Store:
    """The store of one of FAMILIES. `variant` holds that family's own flags."""
    workspace = workspace or Workspace()
    check_at_least(1, size=size)
    check_at_least(0, seed=seed)
    if size > 2**48:  # beyond it, positions would not fit 64 bits
        raise InputError(f"a size of {size:,} is too large to index")
    make = functools.partial(FAMILIES[family], size, seed, **variant)
    return generated_store(make, workspace, site, destination, overwrite, seed)


def _distances(sites: np.ndarray, others: np.ndarray) -> np.ndarray:
    """From each site to each of the others, along a new last axis."""
    across, down = (sites[..., axis, None] - others[:, axis] for axis in (0, 1))
    return np.sqrt(across**2 + down**2)
