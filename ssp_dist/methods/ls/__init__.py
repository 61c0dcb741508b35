"""Private: ssp-ls, the paper's method for linear systems."""
