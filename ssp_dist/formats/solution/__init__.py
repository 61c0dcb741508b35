"""Private: solution files."""
