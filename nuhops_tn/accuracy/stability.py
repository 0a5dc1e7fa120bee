"""When a hierarchy of density operators counts as unstable, and how it is then deepened."""

# ρ is examined so many times in a run, and after so many steps. An instability does not pass.
CHECKS, MOST_STEPS_UNCHECKED = 32, 500

# How far ρ lies outside the density matrices is a lower bound on its error. This is in units of
# tol, or of the tol of a bath's fit if that is looser.
NOTICED_DEFECT = 3.0
NEVER_NOTICED, ALWAYS_NOTICED = 1e-6, 0.3  # whatever the tol
FATAL_DEFECT = 0.03  # a smaller one that is noticed only warns
# A correlation's R is no density operator, but its parts are scaled to a norm of about one.
LARGEST_BRANCHED_NORM = 30.0

# An unstable run is repeated so many times, each with this factor on tol.
DEEPENINGS, DEEPENING = 2, 1 / 3


def noticed_defect(tol: float) -> float:
    return min(max(NOTICED_DEFECT * tol, NEVER_NOTICED), ALWAYS_NOTICED)
