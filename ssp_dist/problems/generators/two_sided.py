"""Seeded LPs with many rows and many columns, as planning models have. All are feasible."""

import functools
from collections.abc import Callable

import numpy as np

from ssp_dist.core.table import Table
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.problems.generators.lopsided import check_at_least
from ssp_dist.problems.generators.periodic import (
    PeriodicModel,
    Positions,
    Series,
    Shape,
    Values,
    step_slices,
)
from ssp_dist.store.base import Store
from ssp_dist.store.blocks import ENTRY_BYTES
from ssp_dist.store.build import build_store
from ssp_dist.store.folders import Location
from ssp_dist.store.write import check_target

_BUSES, _HOURS_A_DAY, _HOURS_A_YEAR = 25, 24, 8760
_WEATHER_PERIODS = (37, 101, 263)  # hours
_FACTORIES, _WAREHOUSES, _SHOPS, _ROUTES_TO_A_SHOP = 3, 20, 100, 3
_LARGEST_GRID_SIDE = 100_000  # a line of the grid is held whole
_ENTRIES_A_ROW = 4  # of the expander


def energy_table(size: int, seed: int, workspace: Workspace) -> Table:
    """What to build on a ring of buses, and how to run it for `size` hours, under a cap on gas."""
    model, buses = PeriodicModel(size, seed, workspace), (_BUSES,)
    years = size / _HOURS_A_YEAR
    mean_load = model.random.uniform(0.5, 2, buses)
    daily_load = 1 + 0.3 * _wave(np.arange(_HOURS_A_DAY) - 9, _HOURS_A_DAY)
    days, more_hours = divmod(size, _HOURS_A_DAY)
    total_load = mean_load.sum() * (days * daily_load.sum() + daily_load[:more_hours].sum())

    def load(part: slice) -> np.ndarray:
        return mean_load * daily_load[_hours(part) % _HOURS_A_DAY]

    def built(yearly_cost: Values) -> Positions:
        return model.variables(buses, years * np.asarray(yearly_cost), once=True)

    def limit(use: Positions, capacity: Positions, share: float | Series) -> None:
        """use ≤ share · capacity"""
        rows = model.rows(buses, upper=0.0)
        model.add(rows, use)
        model.add(rows, capacity, (lambda part: -share(part)) if callable(share) else -share)

    def plant(available: float | Series, yearly_cost: float, running_cost: float) -> Positions:
        capacity = built(yearly_cost * model.random.uniform(0.9, 1.1, buses))
        output = model.variables(buses, running_cost)
        limit(output, capacity, available)
        model.add(balance, output)
        return output

    balance = model.rows(buses, load, load)
    plant(_wind(model), 130e3, 0.1)
    plant(_sun(model), 55e3, 0.1)
    gas = plant(1.0, 45e3, 70.0)
    model.add(model.rows((), upper=0.1 * total_load, once=True), gas)

    battery = built(60e3)
    charge, discharge = model.variables(buses, 0.01), model.variables(buses, 0.01)
    level = model.variables(buses, 0.0)
    limit(charge, battery, 1.0)
    limit(discharge, battery, 1.0)
    limit(level, battery, 4.0)  # hours at full power
    model.add(balance, charge, -1.0)
    model.add(balance, discharge)
    storage = model.rows(buses, 0.0, 0.0)
    model.add(storage, level, -1.0)
    model.add(storage, level.lagged(1))
    model.add(storage, charge, 0.95)
    model.add(storage, discharge, -1.05)

    for buses_apart in (1, 5):
        _connect(
            model, model.variables(buses, 0.0, -0.6, 0.6), balance, balance.rolled(buses_apart)
        )
    model.add(balance, model.variables(buses, 3000.0))  # load that is shed
    return model.table(f"energy{size}")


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
        _connect(model, arcs, nodes, neighbours)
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


FAMILIES: dict[str, Callable[[int, int, Workspace], Table]] = {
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
) -> Store:
    """The store of one of FAMILIES."""
    workspace = workspace or Workspace()
    check_at_least(1, size=size)
    check_at_least(0, seed=seed)
    if size > 2**48:  # beyond it, positions would not fit 64 bits
        raise InputError(f"a size of {size:,} is too large to index")
    table = FAMILIES[family](size, seed, workspace)
    check_target(destination, overwrite, ENTRY_BYTES * table.matrix.entry_count)
    return build_store(table, workspace, destination, overwrite=overwrite, seed=seed)


def _connect(model: PeriodicModel, flow: Positions, source: Positions, target: Positions) -> None:
    model.add(source, flow, -1.0)
    model.add(target, flow)


def _distances(sites: np.ndarray, others: np.ndarray) -> np.ndarray:
    """From each site to each of the others, along a new last axis."""
    across, down = (sites[..., axis, None] - others[:, axis] for axis in (0, 1))
    return np.sqrt(across**2 + down**2)


def _hours(part: slice) -> np.ndarray:
    return np.arange(part.start, part.stop)[:, None]


def _wave(hours: np.ndarray, period: int, phase: float | np.ndarray = 0.0) -> np.ndarray:
    return np.sin(2 * np.pi / period * hours + phase)


def _wind(model: PeriodicModel) -> Series:
    """The share of its capacity that a wind farm can give: slow weather, and gusts."""
    phases = {period: model.random.uniform(0, 2, _BUSES) for period in _WEATHER_PERIODS}

    def draw(random: np.random.Generator, shape: Shape, part: slice) -> np.ndarray:
        weather = sum(_wave(_hours(part), period, phase) for period, phase in phases.items())
        return random.normal(0.33 + 0.17 * weather, 0.05, shape).clip(0, 1)

    return model.draws((_BUSES,), draw)


def _sun(model: PeriodicModel) -> Series:
    """The same for a solar farm: daylight, dimmed by clouds."""
    # Rounding makes dusk exactly dark.
    daylight = _wave(np.arange(_HOURS_A_DAY) - 6, _HOURS_A_DAY).round(6).clip(0)

    def draw(random: np.random.Generator, shape: Shape, part: slice) -> np.ndarray:
        return daylight[_hours(part) % _HOURS_A_DAY] * random.uniform(0.3, 0.9, shape)

    return model.draws((_BUSES,), draw)
