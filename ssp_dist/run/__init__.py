"""Private: the loop that drives a method, where it runs, and its snapshots."""
