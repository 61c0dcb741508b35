"""Passes that scale a saddle problem, and that measure a point of it."""
