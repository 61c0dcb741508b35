"""Interior-point steps, for an LP that sweeps find hard and a sparse factorisation finds easy."""
