"""Solves models of oemof.solph and Calliope by our name, and compares the objectives with HiGHS's.

Neither is a dependency: install `oemof.solph` and `calliope`, which needs Python 3.12.
"""

import argparse
import sys
import time

import numpy as np

import ssp_dist.pyomo  # noqa: F401 (this gives Pyomo the solver "ssp")


def oemof(solver: str) -> float:
    """Two weeks of wind, gas and a battery, of which the sizes of the first and last are chosen."""
    from oemof import solph

    rng, hours = np.random.default_rng(0), 336
    system = solph.EnergySystem(
        timeindex=solph.create_time_index(2030, number=hours), infer_last_interval=False
    )
    power, gas = solph.Bus("power"), solph.Bus("gas")
    parts, flow = solph.components, solph.Flow
    wind = flow(fix=rng.uniform(0, 1, hours), nominal_capacity=solph.Investment(ep_costs=6000))
    demand = flow(fix=rng.uniform(0.6, 1, hours), nominal_capacity=100)
    system.add(
        power,
        gas,
        parts.Source("wind", outputs={power: wind}),
        parts.Source("well", outputs={gas: flow(variable_costs=30)}),
        parts.Sink("homes", inputs={power: demand}),
        parts.Sink("spill", inputs={power: flow()}),
        parts.Converter(
            "turbine",
            inputs={gas: flow()},
            outputs={power: flow(nominal_capacity=90)},
            conversion_factors={power: 0.5},
        ),
        parts.GenericStorage(
            "battery",
            inputs={power: flow()},
            outputs={power: flow()},
            nominal_capacity=solph.Investment(ep_costs=800),
            loss_rate=0.001,
            inflow_conversion_factor=0.9,
        ),
    )
    model = solph.Model(system)
    model.solve(solver=solver)
    return model.objective()


def calliope(solver: str) -> float:
    """Calliope's own national example."""
    import calliope

    model = calliope.examples.national_scale()
    model.build(backend="highs" if solver == "highs" else "pyomo")
    model.solve(solver=solver)
    return float(model.results.min_cost_optimisation)


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    errors = []
    for framework in (oemof, calliope):
        found = {}
        for solver in ("highs", "ssp"):
            began = time.process_time()
            found[solver] = framework(solver)
            seconds = time.process_time() - began
            print(f"{framework.__name__:<9}{solver:<6}{found[solver]:>18.10g}{seconds:>7.1f} s")
        errors.append(abs(found["ssp"] / found["highs"] - 1))
    print("relative differences:", *(f"{error:.1e}" for error in errors))
    sys.exit(max(errors) > 2e-4)


if __name__ == "__main__":
    main()
