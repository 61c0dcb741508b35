"""A seeded LP that plans a power system on a ring of buses, and runs it hour by hour."""

import numpy as np

from ssp_dist.core.table import Table
from ssp_dist.core.workspace import Workspace
from ssp_dist.problems.generators.periodic import PeriodicModel, Positions, Series, Shape, Values

_BUSES, _SEASONAL_BUSES = 25, 10
_HOURS_A_DAY, _HOURS_A_YEAR = 24, 8760
_WEATHER_PERIODS = (37, 101, 263)  # hours
# In midwinter the load, the wind and the sun differ from their means by these shares.
_WINTER_LOAD, _WINTER_WIND, _WINTER_SUN = 0.3, -0.3, -0.7


def energy_table(size: int, seed: int, workspace: Workspace, seasonal: bool = False) -> Table:
    """What to build, and how to run it for `size` hours, under a cap on gas.

    A `seasonal` model also stores hydrogen from summer to winter, which links distant hours.
    """
    model = PeriodicModel(size, seed, workspace)
    grid = _Grid(model, size, seasonal)
    grid.plant(grid.wind(), 130e3, 0.1)
    grid.plant(grid.sun(), 55e3, 0.1)
    gas = grid.plant(1.0, 45e3, 70.0)
    if seasonal:
        by_bus = _total(model, gas, grid.buses)
        _total(model, by_bus, (), upper=0.02 * grid.total_load)
    else:
        model.add(model.rows((), upper=0.1 * grid.total_load, once=True), gas)

    battery = grid.built(60e3)
    grid.storage((battery, battery, battery), hours=4.0, stored=0.95, drawn=1.05)
    for buses_apart in (1,) if seasonal else (1, 5):
        lines = model.variables(grid.buses, 0.0, -0.6, 0.6)
        model.connect(lines, grid.balance, grid.balance.rolled(buses_apart))
    if seasonal:
        electrolyser, turbine, cavern = grid.built(35e3), grid.built(45e3), grid.built(20.0)
        grid.storage((electrolyser, turbine, cavern), hours=1.0, stored=0.7, drawn=1.8)
    model.add(grid.balance, model.variables(grid.buses, 3000.0))  # load that is shed
    return model.table(f"energy{size}" + "-seasonal" * seasonal)


class _Grid:
    """The buses, each with a row for every hour in which supply meets the load."""

    def __init__(self, model: PeriodicModel, hours: int, seasonal: bool):
        self._model, self._years = model, hours / _HOURS_A_YEAR
        self._year_length = min(hours, _HOURS_A_YEAR) if seasonal else None
        self.buses = (_SEASONAL_BUSES if seasonal else _BUSES,)
        mean_load = model.random.uniform(0.5, 2, self.buses)
        daily_load = 1 + 0.3 * _wave(np.arange(_HOURS_A_DAY) - 9, _HOURS_A_DAY)
        days, more_hours = divmod(hours, _HOURS_A_DAY)
        # The seasons are left out of this total, since they cancel over a year.
        self.total_load = mean_load.sum() * (
            days * daily_load.sum() + daily_load[:more_hours].sum()
        )

        def load(part: slice) -> np.ndarray:
            usual = mean_load * daily_load[_hours(part) % _HOURS_A_DAY]
            return usual * self._season(part, _WINTER_LOAD)

        self.balance = model.rows(self.buses, load, load)

    def built(self, yearly_cost: Values) -> Positions:
        return self._model.variables(self.buses, self._years * np.asarray(yearly_cost), once=True)

    def plant(
        self, available: float | Series, yearly_cost: float, running_cost: float
    ) -> Positions:
        """Gives the columns of its output."""
        capacity = self.built(yearly_cost * self._model.random.uniform(0.9, 1.1, self.buses))
        output = self._model.variables(self.buses, running_cost)
        self._limit(output, capacity, available)
        self._model.add(self.balance, output)
        return output

    def storage(
        self, capacities: tuple[Positions, ...], hours: float, stored: float, drawn: float
    ) -> None:
        """level = last level + stored·charge − drawn·discharge, each within one of `capacities`."""
        model = self._model
        charge, discharge, level = uses = [model.variables(self.buses, c) for c in (0.01, 0.01, 0)]
        for use, capacity, share in zip(uses, capacities, (1.0, 1.0, hours), strict=True):
            self._limit(use, capacity, share)
        model.add(self.balance, charge, -1.0)
        model.add(self.balance, discharge)
        rows = model.rows(self.buses, 0.0, 0.0)
        model.add(rows, level, -1.0)
        model.add(rows, level.lagged(1))
        model.add(rows, charge, stored)
        model.add(rows, discharge, -drawn)

    def wind(self) -> Series:
        """The share of its capacity that a wind farm can give: slow weather, and gusts."""
        phases = {
            period: self._model.random.uniform(0, 2, self.buses) for period in _WEATHER_PERIODS
        }

        def draw(random: np.random.Generator, shape: Shape, part: slice) -> np.ndarray:
            weather = sum(_wave(_hours(part), period, phase) for period, phase in phases.items())
            mean = (0.33 + 0.17 * weather) * self._season(part, _WINTER_WIND)
            return random.normal(mean, 0.05, shape).clip(0, 1)

        return self._model.draws(self.buses, draw)

    def sun(self) -> Series:
        """The same for a solar farm: daylight, dimmed by clouds."""
        # Rounding makes dusk exactly dark.
        daylight = _wave(np.arange(_HOURS_A_DAY) - 6, _HOURS_A_DAY).round(6).clip(0)

        def draw(random: np.random.Generator, shape: Shape, part: slice) -> np.ndarray:
            clear = daylight[_hours(part) % _HOURS_A_DAY] * self._season(part, _WINTER_SUN)
            return (clear * random.uniform(0.3, 0.9, shape)).clip(0, 1)

        return self._model.draws(self.buses, draw)

    def _limit(self, use: Positions, capacity: Positions, share: float | Series) -> None:
        """use ≤ share · capacity"""
        rows = self._model.rows(self.buses, upper=0.0)
        self._model.add(rows, use)
        self._model.add(rows, capacity, (lambda part: -share(part)) if callable(share) else -share)

    def _season(self, part: slice, in_winter: float) -> float | np.ndarray:
        """A factor that swings from 1 + `in_winter` in the first hour to 1 − `in_winter`."""
        if self._year_length is None:
            return 1.0
        return 1 + in_winter * _wave(_hours(part), self._year_length, np.pi / 2)


def _total(
    model: PeriodicModel, terms: Positions, shape: Shape, upper: float = np.inf
) -> Positions:
    """New columns of `shape`, and the rows that make them the sums of `terms`."""
    total = model.variables(shape, 0.0, upper=upper, once=True)
    rows = model.rows(shape, 0.0, 0.0, once=True)
    model.add(rows, terms)
    model.add(rows, total, -1.0)
    return total


def _hours(part: slice) -> np.ndarray:
    return np.arange(part.start, part.stop)[:, None]


def _wave(hours: np.ndarray, period: int, phase: float | np.ndarray = 0.0) -> np.ndarray:
    return np.sin(2 * np.pi / period * hours + phase)
