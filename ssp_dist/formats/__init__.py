"""Private: one streaming reader a file format, and the writers of solutions."""
