"""Private: what every text format shares."""
