"""Private: the entry points behind the public names."""
