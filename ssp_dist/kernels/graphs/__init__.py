"""Compiled loops that bisect a graph, for where METIS is not installed."""
