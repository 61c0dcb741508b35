"""The constants that tune the sweeps, restarts and full passes of ssp-dual, with their reasons.

Each finisher keeps its own constants, and so do the scaling and the stopping rule in saddle/.
These were chosen by the geometric mean of the work over the Netlib LPs and over the generated
families, and never on one LP. Work is counted in nonzeros visited, so no clock affects a result.
The MOST_ bounds on steps seldom bind there: they guard problems without an optimum.
"""

# The driver

WORK_PER_STEP = 10**7  # The driver looks at its limits and at Ctrl-C after this many nonzeros.
PASSES_PER_CHECK = 8  # A check takes no more, with its full pass and any test of a ray.
FEWEST_WORKERS_FOR_LEAST_SQUARES = 4  # On those, several workers need twice the passes of one.

# Restarts, as in PDLP (Applegate and others, 2021)

SUFFICIENT_DECAY = 0.2  # A check restarts once the residual has fallen by this factor.
NECESSARY_DECAY = 0.8  # It also does if the residual has fallen by this factor and risen again.
LONGEST_EPOCH = 0.15  # It also does after this fraction of the age, so that steps keep adapting.
# A check costs about four sweeps. It comes every 2·√age sweeps, but no sooner than after 16.
CHECK_SPACING, FEWEST_BETWEEN_CHECKS = 2, 16
# Its fixed cost equals this many nonzeros, so on a tiny LP it waits for up to this many sweeps.
CHECK_NONZEROS, MOST_CHEAP_SWEEPS = 10**5, 48
# Sweeps this long are checked sooner, since a working set may make them far shorter.
LONG_SWEEP_NONZEROS, FEWEST_LONG_SWEEPS = 3 * 10**7, 4

# Step lengths, adapted at each restart

# A step goes only this far towards its best length, on a log scale, as one move is a noisy guide.
SMOOTHING = 0.5
# The sum along y counts this much beside that along x, as a sweep goes further than σ suggests.
ROW_MOVE_FRACTION = 0.5
LEAST_MOVE = 0.003  # A coordinate counts as having moved at least this fraction of the average.
FACTOR_MEMORY = 0.9  # A coordinate's factor fades towards 1, so that a resting one can wake.
MOST_FACTOR = 1e4  # Beyond this, a coordinate would never make up for one misleading restart.
MOST_WEIGHT_CHANGE = 1e3  # One restart changes the primal weight by at most this factor.
ONE_SIDED_CHANGE = 10.0  # It changes by this where one side rests and the other goes straight on.
MOST_WEIGHT_DRIFT = 1e12  # Further from the first primal weight, rounding swamps one side.

# A warm start of an LP

# The way to the new answer is taken to be like the point itself, and the steps are adapted to that
# this often. That does as well as the last run's own steps.
WARM_ADAPTATIONS = 2
WARM_AGE = 32  # It begins at this age, since the rules for a young run would only slow it.
WARM_FIRST_CHECK = 4  # After so many sweeps, most rows that the change has stirred rest again.

# The overlap ω of several workers

SHARE_SMOOTHING = 0.75  # Each restart moves a coordinate's shares this far towards the best.
EVENLY_SHARED = 0.2  # So much is shared evenly, so that a worker whose rows rested can still push.
OVERLAP_DECAY = 0.99  # ω falls no faster in a round, as the workers' moves may line up again.

# Divergence

DIVERGED = 1e3  # The iterates have diverged if the residual has grown so much since a restart.
DAMPING_GROWTH = 1.5  # The rows' steps are then shortened by this factor.
MOST_DAMPING = 1e6  # By now the cause is not the length of the steps.

# Reviews: the sweeps that also take the resting rows

# Reviewing resting rows less often than this adds more sweeps than it saves.
REVIEW_EVERY = 8
# Early on, many resting rows start to move, and x runs away if they are left out. So reviews come
# n sweeps apart only from the age REVIEW_FROM·n².
REVIEW_FROM = 2

# Full passes

# One is due after as much work as this many sweeps of all rows, unless a restart comes first.
SWEEPS_PER_FULL_PASS = 32
FULL_PASS_NONZEROS = 3 * 10**4  # This is its fixed cost, which matters on a tiny LP.
# One is also due when the working set's residual has fallen by this factor since the last.
WORKING_SET_PROGRESS = 0.1
# Without the other rows x may have no optimum, so one is due when its steps have grown this much.
WORKING_SET_DRIFT = 3.0
# Within this many `tol`, an estimate of the gap is worth acting on, as polishing mostly narrows it.
USEFUL_ESTIMATE = 1.5
# With no working set to renew, an LP's next full pass waits until the estimate could be so small.
# It seldom falls faster than this power of the age, which may grow by this factor meanwhile.
FASTEST_DECAY, LONGEST_UNMEASURED = 3.3, 1.5

# The working set: the rows that move, and a margin of those nearest to moving

# The margin has at least so many rows for each that moves. More save sweeps that cost a message.
LEAST_MARGIN, LEAST_MARGIN_WITH_MESSAGES = 0.1, 1.0
# It grows when rows outside the set want to move, and shrinks when they do not.
MARGIN_GROWTH, MARGIN_DECAY, MOST_MARGIN = 1.5, 0.3, 1e6
# It counts this much for each coordinate too, as a vertex has as many active rows as coordinates.
MARGIN_PER_COORDINATE = 0.3
FREE_FRACTION, MOST_FREE_ROWS = 0.03, 20_000  # So few more rows cost little beside the full passes.
WORTHWHILE_FRACTION = 0.6  # A copy of more of the rows than this saves less than it costs.

# Where sweeps run, and how many make a round

CALL_NONZEROS = 10**4  # A thread could sweep this many in the time that it takes to call it.
MESSAGE_NONZEROS = 3 * 10**5  # A call over Dask takes as long as sweeping this many.
# The coordinator sweeps at most this much of the matrix, since each full pass sends it anew.
MOST_GATHERED_FRACTION = 0.05
GATHERED_MEMORY_FRACTION = 0.1  # Its copy may take this much of its budget, and briefly twice that.
# A part is swept this often while it is in the processor's cache, or has been read from disk. The
# shared coordinates step only afterwards: where those matter most, 4 sweeps need a fifth more
# passes than 2, and 8 need twice as many as 4.
SWEEPS_PER_VISIT, SWEEPS_PER_READING = 4, 8
