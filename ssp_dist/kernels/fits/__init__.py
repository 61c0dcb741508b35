"""The kernels of least squares, regressions and support vector machines."""
