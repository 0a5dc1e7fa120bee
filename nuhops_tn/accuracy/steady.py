"""When a steady state counts as found. These are margins, and were not tuned for speed."""

# A direct solution is taken while a banded LU would need fewer operations. Cost only.
MOST_OPERATIONS = 4e10
# Inverse iteration: its shift over the generator's largest element, and the sweeps. A rate below
# about that shift counts as zero.
SHIFT, SWEEPS = 1e-12, 4
# The ends of a window of levels act at rates of about its `level_weight`, which must not pass for
# relaxation. So the shift is at least this times that, and a doubt is pursued down to this tol.
SHIFT_OF_WINDOWS, TOL_OF_DEGENERACY = 1.0, 2e-5
SURVIVING = 1e-6  # of a traceless perturbation; more shows a second steady state
MOST_REVISIONS = 60  # of the levels and tiers, at one tol
# Each direct solution has this factor on the tol of the last. Solutions of one size agree in any
# case, and are believed only below this share of the user's tol.
DEEPENING, SAME_SIZE_BELIEVED = 0.1, 2e-3

# The first span of time, over the slowest rate of a bath or c_op, and how often it may double.
FIRST_SPAN, DOUBLINGS = 4.0, 7
# Long steps, cut bonds and revised tiers shake the state by about tol, or by several where it
# relaxes slowly. A dense run has this factor on tol at once. Any run that stays shaken is repeated
# with it, up to so many times.
CALMING, MOST_CALMINGS = 0.2, 2
# Shaking lasts if a span keeps this share of the last one's. Beyond so many tol it is physical.
LASTING, MOST_SHAKING = 0.5, 20.0
READINGS = 12  # in each span
# In units of tol: the change in the last half of a span that may be drift, and that never counts.
MOST_DRIFT, NEGLIGIBLE = 0.5, 0.01
DETOUR = 2.0  # a curve whose changes add up to so many times its net change only oscillates
# Two starts have reached different states if these differ by so many tol, or by so much.
APART, ALWAYS_APART = 10.0, 0.15

# A value with no scale of its own is resolved to tol times itself, or times this. For a current it
# is in units of L² α(0).
SMALLEST_SIZE = 0.01
