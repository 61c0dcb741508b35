"""Second-order cones: their projection, their sweeps, and their interior-point steps."""
