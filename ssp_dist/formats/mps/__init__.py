"""Private: MPS files."""
