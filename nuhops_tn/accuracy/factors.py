"""The tuned factors of code outside this folder, by what they govern.

Each group names the benchmark that measures it. Where it says "cost only", no value can make a
result wrong.
"""

# The tiers of a dense state. The first four divide `Budget.tier_weight`. Benchmarks `errors` and
# `exciton`.
TIERS_MISSING_BEFORE_REVISION = 2  # a revision costs several steps, so it waits for this part
TIERS_LEFT_MISSING = 8  # and then leaves much less, so that the next is far off
TIERS_DROPPED = 30  # less again, so that a dropped tier does not come straight back
TIERS_IGNORED = 100  # candidates that together weigh less are not even sorted
SPARE_TIERS = 5  # a revision that only drops tiers must drop at least one in so many
TIERS_BEYOND_CAP = 30  # times `fock_weight`: a warning. The estimated weight is only a bound
FIRST_TIER_DEPTH = 4  # shared among the oscillators; it spares the first revisions

# Steps of a dense state between looks at its levels and tiers. Cost only; benchmark `dicke`.
FIRST_REVIEW, HASTY_REVIEW, LONGEST_REVIEW = 6, 2, 64
THRIFTY_TIERS, THRIFTY_REVIEW = 1000, 16  # with so many, a spare level costs more than a review
GAUSSIAN_REVIEW = 8  # between readings of Var(L), which follows the squeezing
OSCILLATORS_PER_LEAK_CHECK = 6  # with more, the check costs as much as a step, and so is rarer
STEPS_ALL_CHECKED = 8  # tiers fill fastest at the start

# A chain's probe and sweeps. Benchmarks `errors` and `long_chains`.
SITES_PER_OBSERVABLE = 3  # errors farther apart than this do not add up in a local observable
SMALLEST_RESOLVED = 1e-13  # tol times ψ's share of the norm; below it, rounding errors reach ψ
COUPLING_TOLERANCE = 1e-4  # of tol; an error in an MPO's coupling adds up over all its periods
SKETCH_ROWS, BONDS_PER_SKETCH_ROW = 12, 4  # the sketch must see all directions a step can add
TEBD_CUTS_PER_STEP = 2  # each bond is cut on the way out and on the way back
FORECAST_MEMORY = 0.8  # per step, of how far each degree of the forecast has missed
FORECAST_SPACING = 0.25  # of a step; closer points would magnify their jitter

# Oscillators that decay within a step, as Re W · dt. The fitted baths of `errors`.
STIFFEST_FOR_TDVP, STIFFEST_FOR_TEBD = 4.0, 0.7  # up to which the sweeps beat the stand-in
STIFFEST_FOLLOWED = 6.0  # beyond this, backward substeps can blow up between two probes
STIFFEST_OBSERVED = 2.0  # a cavity's own moments need its decay resolved
STAND_IN_FEWEST_STEPS, STAND_IN_STEP_DIVISOR = 30, 8  # its step is far below a first guess
# Its errors do not cancel. A prescribed path may amplify them, unlike a mean.
STAND_IN_MARGIN, PRESCRIBED_STAND_IN_MARGIN = 3, 10

# The cells on which noise is drawn. Cost only; benchmark `dicke`.
CELLS_AHEAD, STEPS_AHEAD = 3000, 20
STEPS_SERVED = 0.3, 16  # relative to the step that the cells were drawn for
SHORTEST_CELLED_STEP = 1e-7  # of the run; steps that only reach a jump need no cells of their own

# Functions of time that diverge. Times are parts of the run. Tested in tests/signals/.
SINGULAR_PANEL = 1e-5  # the widest panel in which a singularity may peak
SINGULAR_DISTANCES, SINGULAR_FALL = (1e-7, 1e-5, 1e-3), 1.2  # a logarithm falls by 1.4
SINGULAR_CORE = 4e-9  # at least; the steps in a narrower one could be too short to take
SINGULAR_REACH = 0.02  # farther away, the usual share of tol does as well
STEEPEST_POWER = 0.85  # beyond it, much of the integral is closer than times can be told apart
MOST_SINGULAR_DECAY = 2000  # ∫|g|² of a Lindblad operator, which takes about 30 steps a unit
# Where rounding makes it infinite. To hold 1/√t constant for so long errs by up to the root.
HARMLESS_GAP, WIDEST_GAP = 1e-8, 1e-4
UNRESOLVED_DIVERGENCE = 1e-3  # the amplitude or phase that may depend on where one is cut off

# The frame of a large spin. Cost only; benchmark `dicke`.
SMALLEST_MOVING_SPIN, SMALLEST_TILTED_SPIN = 10, 4  # below these j a frame saves nothing
LARGEST_CONSERVED_SPIN = 300  # up to this j, a conserved axis always beats a moving frame
LARGEST_ROTATED, NEAR_POLE = 20_000, 100  # levels that a state may need in a tilted frame
HIGHEST_FRAMED_DEGREE = 5  # a word of n letters becomes 4ⁿ terms
SHORTEST_MEAN_SPIN = 0.75  # of j; a shorter one is no guide for a frame
# A moving frame is given up beyond so many levels: at least, times √j if the axis is conserved,
# and otherwise as a part of all.
FRAME_LEVELS, FRAME_LEVELS_PER_ROOT, FRAME_LEVEL_SHARE = 64, 3, 0.75
LONGEST_CORRELATED_SUM = 12  # terms of L; the cost of its variance grows as their square

# The choice of method. Cost only; fitted to timings of 44 chains, emitters in modes, clumps,
# aggregates and fitted baths. A tie goes to Dense, whose cost does not grow with entanglement.
MOST_DENSE_AMPLITUDES = 60_000
BOND_COST_EXPONENT = 1.5
TIER_OVERHEAD = 8  # in amplitudes
TIER_EXPONENT = 0.8  # uneven oscillators need fewer tiers than equal ones
TIER_DEPTH_MARGIN = 100  # below `fock_weight`
LOCALISED_DISPLACEMENT = 4  # squared, over that of a weak bath; benchmark `choice`
FEWEST_LIKELY_LEVELS = 16
LEVELS_AT_ONCE = 3  # how many levels a trajectory occupies, if each has its own bath
FEWEST_MOLECULES = 3  # from which a dense aggregate beat a chain at every coupling that was timed
MOST_SHIFTED_LEVELS = 64  # about what the shift leaves of a slow, strong bath; benchmark `choice`
# The joint levels of a gate that changes with each step, up to which TEBD keeps up with TDVP. From
# timings of lossy chains of spins and of bosons, and of rows of clusters; benchmark `choice`.
LARGEST_CHANGING_GATE = 50
SHORTEST_SWEPT_CHAIN = 4  # tensors; on a shorter one, TEBD keeps up whatever its gates

# A dense trajectory is repeated on a chain at this multiple of the size at which they break even.
# Benchmark `errors`: the estimate is up to five times off, and repeating wastes the work so far.
DENSE_PATIENCE = 5
# One small site has small bonds, so the estimate is good. Benchmark `choice`, the Ohmic rows.
LARGEST_IMPURITY, IMPURITY_PATIENCE = 4, 0.5

# The j from which `Gaussian` is tried first, for one large site and for several. Cost only;
# benchmark `domain`. Below them most trajectories leave its domain, or Dense is as quick.
GAUSSIAN_LONE_SPIN, GAUSSIAN_SPIN = 5000, 250

# When to try a cavity as a site: from this |W|/κ, and this g² Var(L) t/|W| at the start. Cost only.
# The twisting in the benchmark `clumps` leaves the Gaussian frame at a shear between 1 and 1.5.
NARROW_CAVITY, STRONG_SHEAR = 20, 0.5
NUHOPS_TRIAL_TOL, EXPLICIT_TRIAL_TOL = 1e-3, 1e-2  # the second trial runs longer, so is looser
EXPLICIT_TRIAL_LENGTH = 2  # explicit cavities are chosen if they last so many times as long

# Removing a conserved energy. Cost only. A seed gives a detuned bath another path, so the radians
# saved over the run, and the ratio of the fastest frequencies before and after, must be worth it.
CARRIER_PHASE, CARRIER_GAIN = 100, 3
MOST_CARRIER_UNKNOWNS = 3000  # finding them costs their cube
MOST_CARRIER_TERMS = 4096  # that one product in an observable splits into

# Faint light, for which a trajectory is repeated at a tighter tol. Tests against `mesolve`.
DARK = 1e-22  # a mean below this is zero, up to rounding
# Of the mean field's photons at a jump. A jump that empties the cavity leaves the steps' error,
# which no tol resolves. That was at most 4e-6 by `Dense` and 2e-5 by TDVP, for one to three atoms.
DARK_AFTER_A_JUMP = 1e-4
MOST_REFINEMENT, REFINEMENT_RATIO = 1e-7, 4.0  # few distinct tolerances, so that plans recur
REFINEMENT_WORTH_REPEATING = 3
G2_TOL_PER_PHOTON, G2_DYNAMIC_RANGE = 3, 30
PHOTON_TOL_PER_AMPLITUDE = 4

# A correlation scales its copy by trial trajectories. One may be dark by chance, if the clump has
# so few atoms that jumps can empty it. Not tuned: the count need only make that unlikely for all.
FEW_ATOMS, TRIALS_IF_DARK_BY_CHANCE = 30, 8

# Warnings about integrals over time. Tested in tests/observables/test_integrals.py.
FALSE_DRIFTS = 2e-3  # the share of steady averages that are said to drift
UNRESOLVED_HEAT = 0.02  # of `BathFit.heat_error`; fits at the default tol stay well below

# A long table of J, replaced by polynomials. tests/baths/test_long_tables.py measures the error.
LONG_TABLE = 500  # rows; a shorter table is fitted about as fast as a function. Cost only
FEWEST_CONDENSED_ROWS = 8  # a polynomial has as many coefficients
TABLE_ERROR = 0.02  # of tol, in the measure of the fit's error

# Ground states, in units of the largest term of H. Measured on seeded frustrated chains against
# exact diagonalisation, classical optima and free fermions, as in tests/propagators/ground/.
LARGEST_DENSE_SPACE, LARGEST_SPARSE_SPACE = 600, 2**16  # up to here no sweeps are faster
SPACE_PER_PAIR = 400  # nor are they if the space is only this much larger than two large sites
MOST_SPARSE_ENTRIES, MOST_LANCZOS_STEPS = 2e7, 3000  # cost only
EXACT_RESIDUAL = 1e-6  # of tol; gaps down to this one are resolved
KRYLOV_VECTORS, KRYLOV_KEPT = 20, 6  # before and after a restart; cost only
MOST_CONFIGURATIONS = 2**15  # per step of the dynamic programming
FIELD_SAMPLES, OWN_FIELD_SHARE = 32, 0.01  # a site's own terms only break ties between its axes
BOUNDARY_SAMPLES, GROWN_BLOCK = 48, 32  # enough for the states of three spins across a bond
RANDOM_START_BOND = 4
SEARCH_ROUNDS, SCOUTS, SCOUTS_AGREEING = 3, 4, 2
MIXING = 0.01  # opens bonds, and is gone after one more sweep
SCOUTING_SWEEPS = (4, 8, MIXING), (4, 12, MIXING), (4, 16, 0)  # states, bond, mixing
SCOUTING_CUTOFF, SCOUTING_RESIDUAL = 1e-10, 1e-4
RIVALS, MOST_POOLED_SWEEPS, POOLED_BONDS = 3, 8, (24, 64)  # the first bond and the last
AFFORDABLE_EXPONENT = 0.25  # how those bonds shrink with the levels of a pair of sites
RIVAL_REACH = 3  # a state may yet fall by this many times its last fall
ENERGY_RESOLUTION = 10  # times tol²; truncation alone moves energies by a few
LARGEST_DENSE_PAIR, PAIR_ITERATIONS = 100, 6  # the next sweep refines each pair anyway
PAIR_RESIDUAL = 1e-3  # of tol
RESIDUAL_MARGIN = 30  # truncation leaves a residual of a few tol, times the energies that it cut
MOST_SWEEPS = 30
GROUND_FOCK_STATES = 6, 10, 16, 26, 42, 68, 110, 180, 300
MEAN_FIELD_STARTS, MEAN_FIELD_SWEEPS = 10, 2
FEWEST_SURVEYED, MOST_SURVEYED_ENTRIES = 64, 1e7  # Fock states, unless the MPO grows beyond this
SURVEYED_WEIGHT = 0.01  # of an occupied Fock state

# A local exponential is split into substeps if its Taylor series has a larger term, which would
# cost digits, or needs more terms. Neither is tuned.
LARGEST_TAYLOR_TERM, MOST_TAYLOR_TERMS = 30.0, 30

# An exact run is called slow if, at its pace in so many stretches of so many seconds, the rest
# would take longer than this. One stretch alone may be spent compiling. Not tuned.
SLOW_STRETCHES, STRETCH_SECONDS, HOPELESS_SECONDS = 2, 10.0, 180.0

# The bond dimension for which a function in e_ops must find room at the start. Chains with baths
# and clumps reach 20 to 45 in the benchmarks `long_chains` and `clumps`.
EXPECTED_BOND = 32
