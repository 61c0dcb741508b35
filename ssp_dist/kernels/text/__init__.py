"""Parsing and writing text files."""
