"""Private: seeded problems, written straight to a store."""
