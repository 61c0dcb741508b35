"""Private: ssp-dual on a composite problem, where Newton steps take the place of sweeps."""
