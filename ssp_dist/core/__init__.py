"""Private: memory budgets, vectors that spill to disk, and the types that all layers share."""
