"""A day's dispatch on a PyPSA network of three buses. Needs pypsa and the extra `linopy`.

python examples/pypsa_network.py [ADDRESS OF A DASK SCHEDULER]
"""

import sys

import numpy as np
import pypsa

import ssp_dist.linopy  # noqa: F401 (this gives linopy the solver "ssp")


def build_network() -> pypsa.Network:
    network, hours = pypsa.Network(), np.arange(24)
    network.set_snapshots(hours)
    network.add("Carrier", "AC")
    network.add("Bus", ["coast", "plain", "city"])
    for start, end, capacity in (
        ("coast", "plain", 90),
        ("plain", "city", 150),
        ("coast", "city", 70),
    ):
        network.add("Line", f"{start}-{end}", bus0=start, bus1=end, x=0.1, r=0.01, s_nom=capacity)
    wind = 0.55 + 0.4 * np.cos(hours / 3.7)
    network.add("Generator", "wind", bus="coast", p_nom=160, p_max_pu=wind, marginal_cost=1)
    network.add("Generator", "coal", bus="plain", p_nom=100, marginal_cost=32)
    network.add("Generator", "gas", bus="city", p_nom=200, marginal_cost=75)
    network.add("Load", "homes", bus="city", p_set=150 + 60 * np.sin((hours - 8.3) * np.pi / 12))
    return network


if __name__ == "__main__":
    network = build_network()
    options = {"tol": 1e-6, "scheduler": sys.argv[1] if sys.argv[1:] else None}
    status, condition = network.optimize(
        solver_name="ssp", solver_options=options, include_objective_constant=False
    )
    if condition != "optimal":
        sys.exit(network.model.solver.result.message)
    print(f"cost of the day: {network.objective:.0f}")
    print(network.generators_t.p.round(1).head(), network.buses_t.marginal_price.round(2).head())
