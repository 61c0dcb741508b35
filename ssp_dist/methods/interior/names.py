"""The vectors in which a snapshot holds an iterate, along the coordinates and along the rows."""

ITERATE = "interior_t_x", "interior_t"
# The slack and the multiplier of each item's lower bound, and of its upper bound.
BOUNDS = {
    (field, sign): (f"interior_{field}_{side}_x", f"interior_{field}_{side}")
    for field in "wz"
    for sign, side in ((1, "lower"), (-1, "upper"))
}
