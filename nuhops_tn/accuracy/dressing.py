"""Dressed sites, and the cuts of TEBD. The benchmark `dressed_sites` measures these factors."""

# What half an on-site step may get wrong, and what its new basis may lose, in units of the norm
# that a bond may lose in a step.
ON_SITE_ERROR, BASIS_LOSS = 1.0, 0.5
SUBSTEP_SAFETY, SUBSTEP_GROWTH = 0.9, 4.0  # within an on-site step. Not tuned

# Which sites the plan dresses. Cost only.
LARGEST_DRESSED_SITE = 8  # levels
LIKELY_JOINT_STATES = 1500  # at the depth that is expected
MOST_JOINT_STATES = 6000  # a trajectory that needs more is repeated with a site for each oscillator
LIMIT_OF_JOINT_STATES = 300_000  # for `dressed=True`; their tables take minutes

# A cut without a full SVD. Cost only, since the norm that it loses is measured.
FINEST_PARTIAL_CUT = 1e-6  # weights below its square drown in the rounding of M M†
FEWEST_ROWS_FOR_PARTIAL_CUT = 8
SHARE_OUTSIDE_SUBSPACE = 0.5  # of the weight that the cut may lose
SHARE_OF_OVERLAPS = 0.05  # the same, where a cut is prepared from a factor of M M†
OVERSAMPLING = 1.25, 4  # the subspace has at most this multiple of max_bond, and so many more

# A gate splits a dressed site's basis off by a QR. For cuts above the first number that QR may be
# partial, and may take the second as its share of the weight that the cut loses. Not tuned.
FINEST_PARTIAL_ASIDE, SHARE_LOST_ASIDE = 1e-5, 0.01

LARGEST_COMPILED_GATE = 16  # in levels; a larger one is cheaper to apply than to form. Cost only
