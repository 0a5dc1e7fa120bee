"""nh.HEOM beside QuTiP's HEOM at equal error, and the error that its tol yields.

Each side is timed at its cheapest setting that meets the error: QuTiP at the least depth, and we
at the loosest tol, and with `target_error`, which also measures it.
Neither time includes making the bath, but ours includes fitting it again.
"""

import numpy as np
import qutip
from qutip.solver.heom import BosonicBath, DrudeLorentzBath, HEOMSolver

import nuhops_tn as nh
from nuhops_tn.accuracy.heom import FIT_SHARE
from nuhops_tn.baths import memory

from . import workloads
from .measure import Job, Row, relative_error, timed

ERROR, TOLS, REFERENCE_TOL = 0.01, (0.1, 0.03, 0.01), 5e-4
DEPTHS = range(2, 9)
QUIET = {"progress_bar": False}


def fmo_by_qutip(job, depth):
    """One exponential for each bath, and the terminator for the rest."""
    levels = [qutip.fock_dm(7, n) for n in range(7)]
    spectrum = workloads.FMO_REORGANIZATION, workloads.FMO_RATE, 300 * nh.units.kelvin
    baths = [DrudeLorentzBath(level, *spectrum, Nk=0) for level in levels]
    generator = qutip.liouvillian(qutip.Qobj(workloads.FMO)) + sum(b.terminator()[1] for b in baths)
    solver = HEOMSolver(generator, baths, depth, options=QUIET)
    return np.real(solver.run(levels[0], job.times, e_ops=levels).expect)


def ohmic_by_qutip(job, depth):
    """With our own paired fit, which halves its exponentials."""
    (bath,), z = job.model.baths, qutip.jmat(0.5, "z")
    _, rates, kets, bras = zip(
        *memory.memories_of(bath, bath.W, True, FIT_SHARE * ERROR, False), strict=True
    )
    real, imaginary = np.add(kets, bras) / 2, np.subtract(kets, bras) / 2j
    assert np.isfinite(rates).all()
    environment = BosonicBath(z, list(real), list(rates), list(imaginary), list(rates))
    solver = HEOMSolver(qutip.jmat(0.5, "x"), environment, depth, options=QUIET)
    return np.real(solver.run(qutip.fock_dm(2, 0), job.times, e_ops=[2 * z]).expect[0])


def by_us(job, tol):
    """Without a tol, to `target_error`."""
    memory._paired.cache_clear()
    method = nh.HEOM()
    result = job.solve(1, tol=tol, method=method) if tol else job.solve_to(ERROR, method=method)
    (values,) = result.expect.values()
    return values


def beside_qutip(workload, peer):
    job = workload()
    exact = by_us(job, REFERENCE_TOL)

    def measured(solver, setting):
        seconds, values = timed(lambda: solver(job, setting))
        return setting, seconds, abs(values - exact).max()

    runs = (measured(peer, depth) for depth in DEPTHS)
    depth, peer_seconds, peer_error = next(run for run in runs if run[2] <= ERROR)
    ours = [measured(by_us, tol) for tol in TOLS]
    cheapest = next(x for x in ours if x[2] <= ERROR)
    for tol, seconds, error in cheapest, measured(by_us, None):
        yield Row(
            f"{workload.__name__} by HEOM, " + (f"tol={tol:g}" if tol else f"to {ERROR}"),
            seconds,
            f"errors {error:.2g} and {peer_error:.2g}",
            f"QuTiP's HEOM at depth {depth}",
            peer_seconds,
        )


def small_models():
    """From weak to strong coupling, and from lossless to overdamped."""
    s, large, mode = nh.Spin("s"), nh.Spin("large", 5), nh.Boson("mode")
    times, spin = np.linspace(0, 10, 21), {"z": 2 * s.z, "x": 2 * s.x}
    for G, W in (0.1, 1 + 1j), (8, 0.4), (4, 0.3 + 1j), (8, 2):
        yield Job(nh.Model(s.x + 0.3 * s.z, [nh.Bath(s.z, [G], [W])]), {s: s.up}, times, spin)
    cavities = [
        *(nh.Cavity(2 * s.x, g=g, omega=1, kappa=k) for g, k in ((0.3, 0), (0.5, 0.02), (2, 5))),
        nh.Cavity(s.minus, g=1, omega=1, kappa=0.05, initial=1.5),
        nh.Cavity(s.minus, g=1, omega=0, kappa=0.3, n_thermal=1),
    ]
    for cavity in cavities:
        yield Job(nh.Model(s.z + 0.2 * s.x, [cavity]), {s: s.up}, times, spin | {"n": cavity.n})
    cavity = nh.Cavity(large.x, g=0.4, omega=1, kappa=1)
    yield Job(nh.Model(large.z, [cavity]), {large: large.coherent(2.5)}, times, {"z": large.z})
    model = nh.Model(mode.n + 0.05 * mode.n**2, [nh.Bath(mode.a + mode.a.dag(), [0.1], [1 + 1j])])
    yield Job(model, {mode: mode.coherent(1.5)}, times, {"n": mode.n, "a": mode.a})


def errors():
    jobs = list(small_models())
    exact = [job.solve(1, tol=1e-6, method=nh.HEOM()) for job in jobs]
    for tol in 1e-2, 1e-3:
        runs = [timed(lambda: job.solve(1, tol=tol, method=nh.HEOM())) for job in jobs]  # noqa: B023
        ratios = [relative_error(x, y) / tol for (_, x), y in zip(runs, exact, strict=True)]
        remark = f"error over tol: median {np.median(ratios):.2g}, largest {max(ratios):.2g}"
        yield Row(f"{len(jobs)} small models by HEOM, tol={tol:g}", sum(t for t, _ in runs), remark)


def rows():
    yield from errors()
    yield from beside_qutip(workloads.fmo, fmo_by_qutip)
    yield from beside_qutip(workloads.ohmic_spin_boson, ohmic_by_qutip)
