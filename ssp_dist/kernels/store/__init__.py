"""Cutting, shuffling and sorting the rows of a store, and drawing random rows."""
