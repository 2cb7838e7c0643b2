"""The numbers that steer the emulator's search, under the headings of docs/emulator.md.

Lengths are shares of each parameter's range. Guards against rounding stay where they are used.
"""

# Coordinates
MOST_SPANS, FEWEST_SPANS = 120, 4  # of time, for one value
MOST_TIMED = 300  # spans over all values
SPANS_A_RUN = 0.6  # the runs cannot tell many more spans apart than there are runs
CHOICE_SPANS = 8
PATH_DECAYS = (4, 16)  # of the correlation of a random move along a path, over its whole length
CLUSTER_CORRELATION = 0.3
CHANGE_VARIANCE = 3  # extra, for the steps beside a change point

# Outputs
MOST_OUTPUTS = 50_000  # under a custom loss, beyond which the loss alone is emulated
SIGNED_SCALE = 10  # times its size, up to which an output that changes sign stays linear
LINEAR_SHARE = 0.1  # of its observed value, up to which any other stays linear
LINEAR_COUNTS = 20  # and a count up to its observed value, or to this
LEAST_SCALE = 1e-3  # of a series' typical size

# Rounds
BATCH = 4
VALUES_A_BATCH, RUNS_A_BATCH = 16, 100  # a round takes one more BATCH for so many of both
FINAL_SHARE = 0.35  # of the budget, which stays closer to the centre
SLOPE_RUNS = 50  # do not count towards it
FINAL_NARROWING = 0.5

# Initial design
INITIAL_PART = 10  # it takes at most one in so many runs
INITIAL_A_VALUE = 8
FEWEST_INITIAL = 4
EXPLORED_VALUES = 4  # with more, it draws in towards the start by the root of the ratio
FEWEST_EARLIER = 8  # runs of a smaller budget that stand in for it
FEWEST_STARTS, MOST_STARTS = 3, 200

# Model
WINDOW_A_VALUE, WINDOW = 3, (200, 600)  # the nearest runs, to which it is fitted
ARCHIVE_WINDOWS = 2
NEAR_PART, FEWEST_NEAR = 3, 10  # the nearest third of the window give its errors
PRIOR_METRIC = 0.5  # its weight beside the learnt one
METRIC_MEMORY = 0.3
METRIC_POINTS, METRIC_OUTPUTS = 4, 1000  # at and from which slopes are taken
TUNING_OUTPUTS = 48
FEWEST_TUNING = 40  # with fewer runs, leave-one-out errors choose a worse kernel than the default
TUNING_TRIES, SMALL_FIT = 3, 80  # kernels tried in a round with fewer runs than that; else one
MOST_REPLICATES = 64
CLIFF = 8  # times the usual change for its distance: a run that may lie past a tipping point
CALM_CHANGE = 0.1  # transformed; with a larger usual change, such runs are part of the noise
SHORTEST_SERIES = 6  # from which lags are learnt

# Step
FIRST_STEP_LIMIT, MOST_STEP_LIMIT = 0.25, 0.4
STEP_GROWTH, STEP_SHRINKAGE = 1.5, 0.6
DAMPING = 0.008  # holds back steps in directions that the outputs hardly feel
ROUNDING, EXACT_ROUNDING = 0.5, 0.1  # of an absolute error's corner, as shares of the misfit
ERROR_QUANTILE = 0.25  # outputs that are predicted better than this one gain little more weight
EXACT_SHARE = 0.3  # the last share of a descent's runs, which minimise the loss itself
MINIMISER_TRIES, MARQUARDT_FACTOR, LEAST_GAIN = 12, 3, 3e-4
QUASI_NEWTON_CALLS = 20
NOISE_MARGIN = 3  # standard deviations by which a run must differ to be clearly better or worse

# Design
FIRST_RADIUS, MOST_RADIUS = 0.15, 0.25
TOLERANCE = 0.35  # the change in the outputs that it aims for, as a share of the misfit
RADIUS_FACTORS, FAILED_FACTOR = (0.8, 1.25), 0.7
RECENT_MOVES, AVOIDANCE = 0.8, 20  # for each entry, and how strongly a new move avoids them
MOVES_AT_ONCE = 16  # one for so many entries, which saves time and costs little
AHEAD_EVERY, AHEAD = 3, (0.5, 2.0)  # every third point lies ahead, by so many times the last travel
SIGNAL = 4  # times the noise: with a smaller change in the outputs, the radius grows
TIGHTENING, LOOSENING = 0.7, 1.15  # of the tolerance, when the descent stalls and when it gains
EXACT_TIGHTNESS = 0.4  # from which a stalling descent minimises the loss itself

# Wide rounds
WIDE = 16  # the batch_size from which a round has several steps
RUNS_A_STEP = 6
STEP_PENALTIES = (0.03, 0.2, 1.2, 8)  # the cost of a move of unit size, in squared misfits
STEP_SHARES = (0.5, 1.6, 0.2)  # in their place under a custom loss
REGROUP_CYCLES, PENALTY_FACTORS = 3, (0.3, 3)
MOVE_SIZES = (0.4, 1.2)  # the range of the design's moves, in radii
WIDE_FITS = 2  # in a round, since each learns the metric for the next
WIDE_ERROR = 0.5  # of the model, in tolerances, at which the radius stays as it is
WIDE_RADIUS_FACTORS = (0.5, 2.0)
MOST_RIVALS, RIVAL_RUNS_A_VALUE = 4, 3  # descents that share the first round

# Noise
REPEAT_EVERY = 6  # rounds
REPEATS_KEPT = 4  # the latest pairs of runs at one point, which give the noise
CENTRES_KEPT = 6  # among which a poor model and their runs choose the answer
POOLED, CONTRADICTED = (3, 8), 1.5  # runs around an answer, and by what factor they may be worse
LINEAR_CHANGE = 0.3  # a transformed change beyond which outputs are seldom linear
NOISY_REPLICATIONS, MOST_REPLICATIONS = 3, 25

# Regimes and clusters
OBSERVATIONS_A_VALUE, VALUES_A_CHAIN = 5, 4  # the default max_values, and its least spare room
EARLY_ROUNDS = 20  # that each regroup and learn lags; later every second one does
REGROUP_AFRESH_EVERY = 3  # regroupings
REGROUP_ROUNDING = 1.5
BOUND_STIFFNESS = 100
PENALTY, CORRELATED_PENALTY = 1.5, 0.7  # for a value, over the number of observations
MOST_PENALTY, MOST_CORRELATION = 0.05, 0.95
MOST_OVERFIT = 2  # the noise over the misfit, whose square raises the penalty
IDLE_PART = 20  # at most one in so many runs tests whether groups have an effect
IDLE_SUSPECT = 2.0  # times the model's error: a predicted effect that may not be there
IDLE_EFFECT = 0.02  # of the misfit

# Integers, choices, constraints and failures
COARSE_LEVELS = 2  # with fewer within the design's radius, an integer is tried by neighbours
GREEDY_NEIGHBOURS = 3
REFIT_LIMIT, REFIT_DAMPING = 0.3, 0.1
SLIDE_POOL = 30
SLIDE_TRIES, COSTLY_SLIDE_TRIES = 12, 2
SLIDE_NARROWING, COSTLY_SLIDE_NARROWING = 1.7, 3
FAILURE_NEIGHBOURS = 4

# Restarts
STALL_GAIN = 0.02
STALL_ROUNDS, ENTRIES_A_STALL_ROUND = 5, 10
EXPLAINED = 1.7  # times the noise: a misfit that needs no restart
RESTART_RUNS, RESTART_ROUNDS = 0.6, 10  # must be left to end a descent: of its runs, and rounds
DESCENT_SHARE, DESCENT_ROUNDS = 0.15, 8  # must be left to begin one: of the budget, and rounds
POLISH_SHARE = 0.1  # of the budget, kept for the best of several descents
NEW_DESIGN_RUNS = 150  # with more left, every second restart adds an initial design
MOST_VISITED = 40

# A start of your own
TRIAL_STEP = 0.04
STEPS_A_RANGE = 8  # gradual steps that make up a narrowed range
TRIAL_RUNS_A_VALUE = 10  # that must be left
TRIAL_REPEATS = 3
NEAR_START = 0.2  # of a narrowed range: how far the initial design lies from the start

# Many sites
FEW_SITE_VALUES = 12  # up to which all values are learnt together
MOST_SITE_INPUTS = 40  # shared values and one site's own
MOST_SITE_POINTS = 200_000  # observed; a window of runs then takes 0.6 GB
SITE_SPANS = 6  # of time
SITE_ROUNDS = 25
SITE_DESIGN = 6  # initial runs for each input
SITE_BEST_PART = 10  # the best one in so many of them give the first centre
SITE_WINDOW = 400  # the latest runs, which are kept
SITE_RADIUS, SITE_RADIUS_FACTORS = 0.15, (0.6, 1.5)
SITE_TOLERANCE = 0.7  # the change in the outputs that an entry's radius aims for, over the misfit
SITE_REACH = 1.5  # radii, in a round
SITE_FAR = 0.5  # the weight, in a run's distance, of all sites' values
SITE_STEPS, SITE_DAMPING = 6, 0.01
SITE_EXACT_SHARE = 0.5  # the last share of the budget, which minimises the loss itself
SITE_SHARES = (1, 0.5, 0.25, 0.1, 0.03)  # of a move, that are tried against the constraints
COUPLING_SITES, COUPLING_RUNS, COUPLING_SHUFFLES, COUPLING_MARGIN = 60, 30, 20, 5
COUPLING_COMPONENTS = 2  # principal components of a site's errors
COUPLED_SHARE = 0.5  # of the budget, which is left when coupling is tested
COUPLED_VALUES = 1.0  # for each run that is left, up to which all are then learnt together
COUPLED_CHECKS = 16  # runs that choose between the two answers
