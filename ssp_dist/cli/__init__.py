"""Private: the command line's arguments, progress and plots."""
