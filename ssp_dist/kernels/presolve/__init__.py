"""The kernels of presolve and postsolve."""
