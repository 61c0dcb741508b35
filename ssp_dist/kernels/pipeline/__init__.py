"""Private: numba's own stages, less the work that kernels do not need, for a quick first run.

They lean on numba's internals. Whatever they fail on, jit.py leaves to numba's usual pipeline.
"""
