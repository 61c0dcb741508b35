"""Private: composite problems, as stores and oracles."""
