"""Sparse L·D·Lᵀ factorisations, and orders of elimination for them."""
