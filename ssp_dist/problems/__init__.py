"""Private: what is solved, and the generators."""
