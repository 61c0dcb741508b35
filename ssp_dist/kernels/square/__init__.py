"""Kernels for square systems, whose row i goes with the unknown i."""
