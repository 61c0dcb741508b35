"""The tests. Their folders follow those of the package."""
