"""Frustrated clumps, each coupled to as many modes, ramped through threshold until t = 20."""

import nuhops_tn as nh

from .measure import Row, in_own_process, largest, relative_error, timed
from .workloads import cavity_twisting, glass

# Clumps, and the atoms in each.
SIZES = (2, 1e3), (2, 1e7), (4, 1e3), (4, 1e4), (8, 1e5), (8, 1e7), (16, 1e6), (25, 1e7)
CHAINED, LOOSE = (2, 1e3), 1e-2  # with more clumps or atoms, TDVP takes minutes


def cost(clumps, atoms):
    glass(2, 1e7).trajectory(progress=False)  # loads what only clumps need
    seconds, result = timed(lambda: glass(clumps, atoms).trajectory(progress=False))
    return seconds, result.method, largest(result, "site_dim") - 1, result.expect


def rows():
    for clumps, atoms in SIZES:
        (seconds, method, degree, expect), memory = in_own_process(cost, clumps, atoms)
        tight = glass(clumps, atoms).trajectory(tol=2e-4, method=nh.Gaussian(), progress=False)
        error = max(
            abs(expect[k] - v).max() / max(0.5, abs(v).max()) for k, v in tight.expect.items()
        )
        remark = f"{method}, degree {degree}, {memory:.0f} MB, error {error:.0e}"
        yield Row(f"{clumps} clumps of {atoms:.0e} atoms", seconds, remark)
    job = glass(*CHAINED)
    options = {"tol": LOOSE, "progress": False}
    ours, gaussian = timed(lambda: job.trajectory(method=nh.Gaussian(), **options))
    theirs, chain = timed(lambda: job.trajectory(method=nh.TDVP(), **options))
    difference = relative_error(gaussian, chain)
    remark = f"bond {largest(chain, 'bond_dim')}; they differ by {difference:.0e}"
    work = f"{CHAINED[0]} clumps of {CHAINED[1]:.0e} atoms, tol={LOOSE:g}"
    yield Row(work, ours, remark, "TDVP", theirs)

    seconds, result = timed(lambda: cavity_twisting().solve(2))
    first, _ = timed(lambda: cavity_twisting().solve(1))
    remark = f"{result.settings.get('unravelling')}, degree {largest(result, 'site_dim') - 1}"
    yield Row("cavity_twisting, a further path", seconds - first, remark)
    yield Row("cavity_twisting, the first path with the trials", first)
