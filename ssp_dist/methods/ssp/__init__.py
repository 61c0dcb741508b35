"""Private: ssp, the paper's Algorithm 1."""
