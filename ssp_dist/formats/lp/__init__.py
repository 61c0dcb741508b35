"""Private: files in CPLEX's LP text format."""
