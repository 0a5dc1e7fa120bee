"""The factors of `thermal_state`. `python -m benchmarks thermal` measures the error they yield."""

# The whole of imaginary time may add this much of tol to the state, for each site, by the length of
# its steps. A short step may take the share LEAST_SHARE of that, or the first would be many.
STEP_ERROR, LEAST_SHARE = 0.5, 0.02
BOND_ERROR = 0.2  # the same for what each bond loses
SERIES_ERROR = 0.01  # the same for each local exponential
FIRST_STEP = 0.05  # over the largest term of H
SAFETY, MOST_GROWTH, MOST_SHRINKING = 0.8, 2.0, 0.25  # of the next step
MOST_STEPS = 20_000
LARGEST_BOND = 512
# Up to so many levels in all, H is diagonalised. On eight spins that all couple, sweeps are slow.
LARGEST_DIAGONALISED = 1024
# Likewise if all sites but the largest have at most so many levels together. Cost only: the sweeps
# gain nothing from so few, and a large site needs many steps.
FEW_OTHER_LEVELS = 4
DIAGONALISED_CUT = 0.02  # the share of tol that each bond then loses
COLDEST = 1e-4  # the temperature, over the largest term of H; below it the steps would be too many

# If H couples sites farther apart than LOCAL_RANGE, a second run has a tol so many times LOOSER.
# It warns if the two differ by MOST_APART times that tol, times the root of the number of sites.
# Chains of 12 to 64 spins stayed below 0.4, or else exceeded 2 and mostly missed their tol.
LOCAL_RANGE, LOOSER, MOST_APART = 3, 10, 1.0

# A boson's Fock states grow until their number times the weight at their edge is this much of tol.
FOCK_TAIL = 0.1
FOCK_STATES = 8, 12, 18, 27, 40, 60, 90, 135, 200, 300

# For nh.HEOM, the bonds of ρ lose the first of these shares of tol that keeps every site's state
# within DENSITY_ERROR times tol.
DENSITY_CUTS, DENSITY_ERROR = (1e-2, 1e-3, 1e-5, 1e-7), 0.1
