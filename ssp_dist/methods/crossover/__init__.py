"""Private: finishing a small LP exactly, by simplex steps from the iteration's point."""
