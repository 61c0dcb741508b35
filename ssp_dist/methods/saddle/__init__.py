"""Private: what the methods on a saddle problem share: measuring a point or a ray."""
