"""Presolve and postsolve for LPs: reductions that stream, and add no entries."""
