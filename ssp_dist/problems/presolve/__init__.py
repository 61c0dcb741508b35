"""Presolve and postsolve for LPs: reductions that stream, and never add to the nonzeros."""
