"""Private: the method of multipliers with proximal Newton steps, which solves every fit."""
