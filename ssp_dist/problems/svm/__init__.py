"""Private: sparse and robust SVMs."""
