"""Private: problems with second-order cones, or with costs along their rows."""
