"""Private: cg, conjugate gradients for least squares that has no exact solution."""
