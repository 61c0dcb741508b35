"""The constants of the Newton iteration, each with its reason."""

from typing import NamedTuple


class DampingPace(NamedTuple):
    fall: float  # the factor after a full step
    restart: float  # the least after new multipliers, which change the rows that are curved


# Scaling. A column whose mean is this many deviations from 0 costs a Gram matrix four digits.
FAR_FROM_ZERO = 100.0
MOST_SQUARES = 1e4  # times those of its typical entry; a column has any more from outliers
# A system is tried with rows of one size if its spread is above the first, and falls by the second.
# A tall one seldom has an exact solution, and then the trial is wasted.
UNEVEN_TALL, UNEVEN_SQUARE = (16.0, 4.0), (1.0, 1.1)

# Multipliers. They move once a step would gain less than this share of the rows' gap.
INNER_ACCURACY = 0.03
DIAGONAL_DOUBT = 1e-4  # a gain that only the diagonal predicts must be so much smaller again
# Kinks that sharpen too soon leave x crawling from one to the next. So they sharpen fully only
# after this few steps, by half after more, and then not at all; and after very many they soften.
QUICK_STEPS, SLOW_STEPS, STUCK_STEPS = 4, 10, 20
SMOOTHING_FALL = 0.2  # at each such move
WARM_SMOOTHING = 0.1  # of the mean residual; a cold start takes all of it
# A slope is a residual over the smoothing, so with less than this it would be mostly rounding.
LEAST_SMOOTHING, MOST_SMOOTHING = 1e-7, 1e6
LEAST_RESIDUAL = 1e-6  # of the rows' terms, in the mean residual that LEAST_SMOOTHING multiplies
LEAST_USE = 0.05  # The smoothing grows while a typical slope is below this share of its range
FIRST_PENALTY = 10.0  # times the objective's own curvature
PENALTY_GROWTH = 10.0
MOST_PENALTY = 1e24  # times the first: a proof of infeasibility needs slopes that dwarf the costs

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
FINE_GAIN = 1e-8  # of the objective: after a step that gains less, the next is kept apart from x
MOST_TRIALS = 40

# The working set. Costs are in nanoseconds on one core; only their ratios matter.
LEAST_NEW_COLUMNS = 40
MOST_GRAM_COLUMNS = 8000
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
CG_STEPS_PER_ROUND = 50  # of a linear system, whose next round goes on with the same recurrence
# A sparse Gram matrix costs so many passes for each pair of entries in a row, over the nonzeros.
PASSES_PER_PAIR, CHEAP_NORMAL_PASSES = 40.0, 45.0  # Up to the second, it is made at once.
NORMAL_STEPS = 6  # If so many give no proof, it is blind to a weak direction.
NORMAL_AIM, NORMAL_DIGITS = 1e-14, 1e-14  # for the gradient over its terms, and the most of a step
CROSSED_CG_STEPS = 30  # once they have left the face: a singular one has no minimum to find
GATHERED_SWEEPS = 10  # of coordinate descent, before each face
# On a Gram matrix, a pivot stops one coordinate at the cost of a product. A projection may stop
# many, but needs a new factor, so it is tried only on a large face, for a fair share of that.
ALWAYS_PIVOTED, PIVOTED_SHARE = 200, 0.05

# Sketches. A Gram matrix is blind where a squared pivot is within this factor of its shift.
BLIND_PIVOT = 1e3
# Columns that are exactly dependent do no harm to a fit, which ends within this many steps.
BLIND_STEPS = 20  # without damping
COLUMNS_PER_BLIND_STEP = 150  # A wide sketch costs as much as many Cholesky factors.
SKETCH_COST = 15.0  # of a model on a sketch of all columns, over one on their Gram matrix
SKETCH_FLOOR = 1e-9  # of the least curvature of a Gram matrix
GRADIENT_ROUNDING = 2e-15  # of the terms that add up to it
# Up to so many far columns get a sketch: those whose deviation is under this share of their mean.
MOST_SKETCHED, SKETCHED_SPREAD = 64, 0.1

# Digits beyond the tolerance, which settle the coefficients.
SMALL_FIT, SMALL_FIT_GOAL = 100_000, 1e-10  # nonzeros and rows; the error
AT_REST = 20.0  # times `tol`: the share of its norm that x may still travel in a larger fit
# Outliers inflate the terms of Aᵀy, so its allowance shrinks, until so many rounds bring nothing.
EXACTER, EXACTER_ROUNDS = 0.01, 10
LEAST_GOAL = 1e-8  # of a larger fit. With outliers its steps are erratic, and it aims at this.
SPARE_ROUNDS = 60  # after the tolerance is met, or as many as that took

RAY_ROUNDS = 5  # with a linear cost, x is tested as a ray this often, and whenever it grows
# Rounds in a row without progress, after which rounding is taken to be in the way.
PATIENCE = 100
WORK_PER_STEP = 2 * 10**7  # nonzeros, between two looks at the limits
SECONDS_PER_STEP = 0.2  # the same, for a model that takes no passes
