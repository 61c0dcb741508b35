"""The kernels of ssp-dual: its sweeps, its restarts, and the simplex that ends small LPs."""
