"""Every constant that tunes ssp-dual, with its reason.

They were chosen by the geometric mean of the work over the Netlib LPs and over the generated
families, and never on one LP. Work is counted in nonzeros visited, so no clock affects a result.
The MOST_ bounds on steps seldom bind there: they guard problems without an optimum.
"""

# The driver

WORK_PER_STEP = 10**7  # nonzeros between looks at the limits and at Ctrl-C
PASSES_PER_CHECK = 8  # at most, for a restart check with its full pass and any test of a ray
FEWEST_WORKERS_FOR_LEAST_SQUARES = 4  # there, several need about twice the passes of one

# Restarts, as in PDLP (Applegate and others, 2021)

SUFFICIENT_DECAY = 0.2  # restart once the residual has fallen this far,
NECESSARY_DECAY = 0.8  # or this far and risen again,
LONGEST_EPOCH = 0.15  # or after this share of all sweeps so far, so that steps keep adapting
# A check costs about four sweeps. It comes every 2·√(sweeps so far), but no sooner than this.
CHECK_SPACING, FEWEST_BETWEEN_CHECKS = 2, 16
# On a tiny LP, its fixed cost equals many more.
CHECK_NONZEROS, MOST_CHEAP_SWEEPS = 10**5, 48
# Sweeps this long are checked sooner, since a working set may make them far shorter.
LONG_SWEEP_NONZEROS, FEWEST_LONG_SWEEPS = 3 * 10**7, 4

# Step lengths, adapted at each restart

SMOOTHING = 0.5  # of the way to the best step, on a log scale: one epoch's move is a noisy guide
# Of the sum along y, against that along x: a sweep goes further than its steps σ suggest.
ROW_MOVE_SHARE = 0.5
EVEN_SHARE = 0.003  # a coordinate counts as having moved at least this share of the average
FACTOR_MEMORY = 0.9  # a coordinate's factor fades towards 1, so that a resting one can wake
MOST_FACTOR = 1e4  # beyond this, a coordinate would never make up for one misleading epoch
MOST_WEIGHT_CHANGE = 1e3  # of the primal weight in one restart
ONE_SIDED_CHANGE = 10.0  # where one side rests, and the other has a straight way to go
MOST_WEIGHT_DRIFT = 1e12  # from the first primal weight: further, rounding swamps one side

# A warm start of an LP

# The way to the new answer is taken to be like the point itself, and the steps are adapted to that
# this often. That does as well as the last run's own steps.
WARM_ADAPTATIONS = 2
WARM_SWEEPS = 32  # its count of sweeps starts here: the rules for a young run would only slow it
WARM_FIRST_CHECK = 4  # sweeps: most rows that the change has stirred are soon at rest again

# Damping

SHARE_SMOOTHING = 0.75  # of the way to the best shares of a coordinate, at each restart
EVENLY_SHARED = 0.2  # of each coordinate, so that a worker whose rows rested can still push it
OVERLAP_DECAY = 0.99  # a round: the workers' moves may line up again at any time
DIVERGED = 1e3  # times the last restart's residual
DAMPING_GROWTH = 1.5  # each time that the iterates diverge
MOST_DAMPING = 1e6  # by then the cause is not the length of the steps

# Reviews: the sweeps that also take the resting rows

# Fewer add sweeps, and no longer save work.
REVIEW_EVERY = 8
# Early on, many resting rows start to move, and x runs away if they are left out. So reviews come
# n sweeps apart only after REVIEW_FROM·n² sweeps.
REVIEW_FROM = 2

# Full passes

SWEEPS_PER_FULL_PASS = 32  # of all rows, or as much work, unless a restart comes first
FULL_PASS_NONZEROS = 3 * 10**4  # the fixed cost of one, which matters on a tiny LP
# One is also due when the working set is this much nearer solved than at the last,
WORKING_SET_PROGRESS = 0.1
# or the steps have grown this much: without the other rows, x may have no optimum, and drift.
WORKING_SET_DRIFT = 3.0
# With no working set to renew, an LP's next waits until its error could be small enough. The error
# seldom falls faster than this power of the sweeps, which may grow by this factor meanwhile.
FASTEST_DECAY, LONGEST_UNMEASURED = 3.3, 1.5

# The working set: the rows that move, and a margin of those nearest to moving

# The least margin, for each row that moves. A wider one saves sweeps that cost a message.
LEAST_MARGIN, LEAST_MARGIN_WITH_MESSAGES = 0.1, 1.0
MARGIN_GROWTH, MARGIN_DECAY, MOST_MARGIN = 1.5, 0.3, 1e6  # as rows outside want to move, or not
MARGIN_PER_COORDINATE = 0.3  # times the margin: a vertex has as many active rows as coordinates
FREE_SHARE, MOST_FREE_ROWS = 0.03, 20_000  # so few cost little beside the full passes
WORTHWHILE_SHARE = 0.6  # of the rows: a copy of more saves less than it costs

# Where sweeps run, and how many make a round

CALL_NONZEROS = 10**4  # what a thread could sweep in the time that it takes to call it
MESSAGE_NONZEROS = 3 * 10**5  # the same for a call over Dask
MOST_GATHERED_SHARE = 0.05  # of the matrix, swept by the coordinator: each full pass sends it anew
GATHERED_MEMORY_SHARE = 0.1  # of the coordinator's budget; it is held twice while it is joined
# Of a part while it is in the processor's cache, or has been read from disk. The shared coordinates
# step only after them: where those matter most, 4 need a fifth more passes than 2, and 8 twice as
# many as 4.
SWEEPS_PER_VISIT, SWEEPS_PER_READING = 4, 8

# Feasibility polishing

POLISH_BELOW = 1.5  # times `tol`, the estimate of the gap: polishing mostly narrows it
POLISH_STAGES, POLISH_STEP_CHANGE = 5, 0.01  # by the end, the objective hardly pulls
# At each later restart. Adapting the weight there would bring the objective back.
POLISH_LATE_CHANGE = 0.2
STAGE_SHARE, SWEEPS_PER_STAGE = 0.01, (8, 32)  # of the sweeps so far, within these bounds
POLISH_WORK_PER_FULL_PASS = 10  # in passes
FEWEST_POLISH_SWEEPS = 400  # a side gives up after these, or as many as the run has had
DISTANT_GAP = 10  # times `tol`: beside a small estimate, such a gap comes from distant bounds
HOPELESS_GAP = 1.5  # times `tol`, with a feasible y: making x feasible will not close it
GAP_MOVES_LEFT = 2  # nor will it close a smaller one by more than so many of its last move
# The next try waits for the estimate to fall by a factor in this range, but not below the least,
POLISH_TIGHTENING, LEAST_POLISH_BELOW = (0.1, 0.8), 1e-3
# and for the sweeps to grow, so that tries take a bounded share of the work.
WAIT_AFTER_GAP, WAIT_AFTER_FAILURE, LEAST_WAIT = 1.1, 1.5, 50
RETRY_AFTER = 1.3  # times the sweeps, any lower estimate will do: the gap follows it only loosely

# The crossover of a small LP

CROSSOVER_BELOW = 100  # times `tol`, the estimate of the gap: from there it needs few pivots
CROSSOVER_PATIENCE = 1000  # rounds, after which it may start from any point

# Interior-point steps

# Passes before a quick order of the unknowns, and a better one; each costs about a third of that.
INTERIOR_AFTER, DISSECT_AFTER = 150, 1200
DEAR_STEPS = 1000  # passes: before steps that would take more, the better order is sought at once
INTERIOR_FIXED_COST = 2 * 10**6  # nonzeros: a small LP waits for as many more
INTERIOR_HEAD_START = 0.5  # of what the steps should cost, that the sweeps must have cost
INTERIOR_NEAR, INTERIOR_PATIENCE = 10, 4  # within so many `tol`, sweeps get so many times longer
INTERIOR_AGAIN = 2  # times the passes, after steps that ended within those few `tol`
INTERIOR_ZEROS = 0.05  # of a warm start's x and y; fixed variables make a few
INTERIOR_MOST_SHORT, INTERIOR_MOST_NONZEROS = 10**5, 5 * 10**6  # a larger LP is slow to order
INTERIOR_MEMORY_SHARE = 0.25  # of the coordinator's budget

# The search for a ray

# It begins after this many restarts in which the error has not halved,
LONG_STALL = 20
SHORT_STALL, RUNAWAY = 5, 1e4  # or this many if the primal weight has run away by that factor.
FEWEST_SEARCH_SWEEPS = 300
# Its length, as a share of the sweeps so far: a feasible LP must lose little to it.
SEARCH_SHARE, RUNAWAY_SEARCH_SHARE = 0.25, 2.0
NOISE_LEVELS = (1e-8, 1e-5, 1e-12)  # parts of a ray below these shares of its box are dropped
