"""The limits of `Semiclassical`: how its steps follow from tol, and where it is known to fail.

The benchmark `semiclassical` measures the error of its steps, and that of the method itself.
"""

from nuhops_tn.algebra.sites import Space

# A step is taken whole and in halves, and the halves are kept. They err 16 to 256 times less than
# the two differ. All three are in units of the step's share of tol.
HALVING, WHOLE_ITERATION, HALF_ITERATION = 10.0, 2.0, 0.1
ORDER, SAFETY, GROWTH = 8, 0.85, 1.5
MOST_ITERATIONS, SLOW_ITERATIONS = 30, 16  # after slow ones, a longer step would not pay
PREDICTION = 0.03  # the accuracy of the path along which the noise of `Emitters` takes its size
FEWEST_STEPS = 8

# What a step leaves out of the fields, in units of tol: the variance of the quiver that it would
# cause, over that of a coherent state, and the angle that its light shift would add over the run.
QUIVER, LIGHT_SHIFT = 4.0, 2.0
NOISE_SHRINKING = 0.7
RESOLVED_TURN = 4.0  # the radians that a mode may turn in a step, if the step must follow it
# In radians a step: about the most that the system turns, and that a line turns without aliasing.
SYSTEM_TURN, UNALIASED_TURN = 2.0, 25.0
FIXED_STEP_WARNING = 10  # times what an adaptive step may have
# Noise is drawn in cells for this share of the step, and serves steps between these multiples.
CELLED_SHARE, STEPS_SERVED = 0.5, (0.6, 8.0)

LEAST_COHERENT = 1e-3  # j − |<S>|, which counts the atoms that point elsewhere
LEAST_GAUSSIAN = 1e-3  # the relative entropy to the nearest Gaussian state
# Moments of order n are about jⁿ, and their cumulant about j^(n/2). Rounding must not drown it.
LARGEST_CANCELLATION = 1e14

FEWEST_ATOMS, FEWEST_QUANTA = 100, 20


def of_few_atoms(spin: Space) -> str:
    return (
        f"nh.Semiclassical may be far off for under about {FEWEST_ATOMS} atoms a clump, and "
        f"{spin.name!r} has {2 * spin.spin_length:g}; leave method out"
    )


def of_few_quanta(boson: Space) -> str:
    return (
        f"nh.Semiclassical may be far off for a nonlinear boson of few quanta, and {boson.name!r} "
        f"stays below {FEWEST_QUANTA}; leave method out"
    )
