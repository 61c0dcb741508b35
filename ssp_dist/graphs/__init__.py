"""Splitting and dissecting graphs: by METIS if it is installed, or else by our own code."""
