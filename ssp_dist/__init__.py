"""Sparse convex problems larger than memory, solved by stochastic subgradient projection."""
