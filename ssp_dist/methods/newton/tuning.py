"""The constants of the Newton iteration, each with its reason."""

from typing import NamedTuple


class DampingPace(NamedTuple):
    fall: float  # the factor after a full step
    restart: float  # the least after new multipliers, which change the rows that are curved


# Scaling. A column whose mean is this many deviations from 0 costs a Gram matrix four digits.
FAR_FROM_ZERO = 100.0

# Multipliers. They move once a step would gain less than this share of the rows' gap.
INNER_ACCURACY = 0.03
DIAGONAL_DOUBT = 1e-4  # a gain that only the diagonal predicts must be so much smaller again
# Kinks that sharpen too soon leave x crawling from one to the next. So they sharpen fully only
# after this few steps, by half after more, and then not at all; and after very many they soften.
QUICK_STEPS, SLOW_STEPS, STUCK_STEPS = 4, 10, 20
NARROWING = 0.2  # of the width, at each such move
WARM_WIDTH = 0.1  # of the mean residual; a cold start takes all of it
# A multiplier is a residual over the width, so narrower ones would be mostly rounding.
NARROWEST, WIDEST = 1e-7, 1e6
LEAST_RESIDUAL = 1e-6  # of the rows' terms, in the mean residual that NARROWEST multiplies
LEAST_PUSH = 0.05  # up to WIDEST, while a typical multiplier is below this share of its range
FIRST_STIFFNESS = 10.0  # times the objective's own curvature
STIFFENING = 10.0
STIFFEST = 1e16  # times the first: a proof of infeasibility needs multipliers that dwarf the costs

# Damping falls after a full step, and rises after one that the line search cut short.
FIRST_DAMPING = 0.1
PACE_WITH_GRAM = DampingPace(fall=0.1, restart=3e-3)
PACE_WITH_CG = DampingPace(fall=0.3, restart=3e-2)  # damping also shortens each solve
LEAST_DAMPING = 1e-9
SHORT_STEP = 0.5
CONSTRAINT_DAMPING = 1e-4  # of the curvature that all constraints would have if they were violated
SHIFT = 1e-13  # of the Hessian's diagonal, so that rounding cannot make it indefinite

# The line search stops at this share of its first slope.
FLAT_ENOUGH = 0.1
FAINT_DAMPING = 1e-6  # above this, the minimum may well lie beyond the step
TRUSTED_GAIN = 0.03  # of the objective: after a full step that gains less, smooth losses skip it
MOST_TRIALS = 40

# The working set. Costs are in nanoseconds on one core; only their ratios matter.
LEAST_NEW_COLUMNS = 40
MOST_GRAM_COLUMNS = 4000
CHEAP_GRAM_PASSES = 3.0  # columns are added up to this cost
LEAST_CG_PASSES = 8.0  # what conjugate gradients are taken to cost until they have been tried
GATHERED_PRODUCTS = (
    300.0  # what a model on gathered columns is taken to cost, in products with them
)
CALL_COST = 2e5  # of the Python around a pass
ENTRY_COST, DENSE_ENTRY_COST, ROW_COST, FLOP_COST = 1.5, 0.5, 5.0, 0.03
CACHED_COLUMNS = 400  # a wider Gram matrix outgrows the processor's cache, and is thrice as slow
STREAMED_NONZEROS = 5 * 10**7  # beyond this a pass probably reads from disk, and is thrice as slow

# The quadratic model is minimised until its slope has fallen by a factor in this range.
LOOSEST_MODEL, TIGHTEST_MODEL = 0.1, 1e-3
GRAM_ACCURACY = 1e-4  # times that factor, since a step on a Gram matrix costs no pass
LOOSE_DAMPING = 1e-4  # above this, a model with kinks is too rough to solve well
MOST_CG_STEPS = 400
CROSSED_CG_STEPS = 30  # once they have left the face: a singular one has no minimum to find
GATHERED_SWEEPS = 10  # of coordinate descent, before each face
# On a Gram matrix, a pivot stops one coordinate at the cost of a product. A projection may stop
# many, but needs a new factor, so it is tried only on a large face, for a fair share of that.
ALWAYS_PIVOTED, PIVOTED_SHARE = 200, 0.05

RAY_ROUNDS = 5  # with a linear cost, x is tested as a ray this often, and whenever it grows
# Rounds in a row without progress, after which rounding is taken to be in the way.
PATIENCE = 100
WORK_PER_STEP = 2 * 10**7  # nonzeros, between two looks at the limits
SECONDS_PER_STEP = 0.2  # the same, for a model that takes no passes
