"""An XXZ chain with a warm Ohmic bath of five exponentials on every spin, t = 0 to 5.

The release gives each oscillator a site. Each side runs at the first of `TOLS` that meets `ERROR`.
"""

import nuhops_tn as nh

from .baseline import RELEASE, release_process
from .measure import Row, in_own_process, largest, load_kernels, timed
from .workloads import ohmic_chain, ohmic_noise

ERROR, TOLS, REFERENCE_TOL = 0.015, (0.06, 0.045, 0.03, 0.02, 0.015, 0.01), 4e-3
ROUNDS = 2  # the least time counts


def path(tol):
    job = ohmic_chain()
    noise = {bath: ohmic_noise(i) for i, bath in enumerate(job.model.baths)}
    seconds, run = timed(lambda: job.trajectory(noise=noise, tol=tol, progress=False))
    return seconds, run.expect["z"]


def to_error(run, exact):
    for tol in TOLS:
        if (error := abs(run(tol)[1] - exact).max()) <= ERROR:
            break
    return tol, error


def cost(n):
    ohmic_chain(2).cost(1, tol=0.03, method=nh.TEBD())  # loads the kernels of dressed sites
    seconds, result = ohmic_chain(n).cost(1, tol=0.03)
    return seconds, largest(result, "bond_dim")


def rows():
    exact = path(REFERENCE_TOL)[1]
    with release_process() as release:
        release.submit(load_kernels).result()

        def before(tol):
            return release.submit(path, tol).result()

        (tol, error), (old_tol, old_error) = to_error(path, exact), to_error(before, exact)
        times = [(path(tol)[0], before(old_tol)[0]) for _ in range(ROUNDS)]
    ours, theirs = map(min, zip(*times, strict=True))
    remark = f"error {error:.3f} at tol {tol}; the release's {old_error:.3f} at {old_tol}"
    yield Row(f"16 dressed spins, a path to {ERROR}", ours, remark, RELEASE, theirs)
    for n in (16, 64, 256):
        (seconds, bond), memory = in_own_process(cost, n)
        yield Row(f"{n} dressed spins, tol 0.03", seconds, f"bond {bond}, {memory:.0f} MB")
