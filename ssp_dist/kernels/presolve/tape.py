"""The tape: a step for each reduction in a window, from which postsolve undoes it.

Some steps own a run of *terms*, which are the entries that a row or a column had at the time.
"""

import numpy as np

# kind      line    other          value   lower, upper         other's bounds  terms
# FIX       column                 cost    its value                            the column
# BOUND     row     column or row  factor  see `tighten`
# FORCE     row                    sign                                         the row
# ELIMINATE row                    pivot   the column's cost                    the column's others
# ABSORB    column  row            pivot   the column's bounds  the row's       the row's others
# MERGE     column  column         factor  the column's bounds  the other's
# LINEARISE column                 slope
# CONFLICT  row                    sign                                         the row
FIX, BOUND, FORCE, ELIMINATE, ABSORB, MERGE, LINEARISE, CONFLICT = range(8)

STEP = np.dtype(
    [
        ("kind", "i4"),
        ("line", "i4"),
        ("other", "i4"),
        ("terms", "i4"),  # how many
        ("value", "f8"),
        ("lower", "f8"),
        ("upper", "f8"),
        ("other_lower", "f8"),
        ("other_upper", "f8"),
    ]
)
TERM = np.dtype([("line", "i4"), ("value", "f8")])
