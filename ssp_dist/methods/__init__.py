"""Private: the methods, each a worker step and a coordinator step."""
