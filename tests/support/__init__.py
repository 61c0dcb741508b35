"""Seeded problems, other solvers' answers and mock servers, which tests and benchmarks share."""
