"""How often `target_error` and `interval` keep their word, over 100 seeds, beside `mesolve`."""

from unittest.mock import patch

import numpy as np
import qutip

import nuhops_tn as nh
from nuhops_tn.accuracy.multilevel import CAPS, LADDER

from .measure import Job, Row, timed

SEEDS = range(100)
SPIN = nh.Spin("s")
X, Z = qutip.jmat(0.5, "x"), qutip.jmat(0.5, "z")


def in_cavity():
    times, a = np.linspace(0, 4, 21), qutip.qeye(2) & qutip.destroy(10)
    x, z, minus = (op & qutip.qeye(10) for op in (X, Z, qutip.sigmam()))
    H = z + 0.8 * x + a.dag() * a + minus * a.dag() + minus.dag() * a
    exact = qutip.mesolve(H, qutip.basis([2, 10], [0, 0]), times, [a], e_ops=[z + 0.5]).expect[0]
    model = nh.Model(SPIN.z + 0.8 * SPIN.x, [nh.Cavity(SPIN.minus, g=1, omega=1, kappa=0.5)])
    return Job(model, {SPIN: SPIN.up}, times, {"p": SPIN.z + 0.5}), exact


def measured_dimer(hopping, measurement, t_max):
    """The second site's population. A trajectory sits on one site, and now and then hops."""
    times, H, L = np.linspace(0, t_max, 6), hopping * X, measurement * Z
    exact = qutip.mesolve(H, qutip.basis(2, 1), times, [L], e_ops=[Z + 0.5]).expect[0]
    model = nh.Model(hopping * SPIN.x, c_ops=[measurement * SPIN.z])
    return Job(model, {SPIN: SPIN.down}, times, {"p": SPIN.z + 0.5}), exact


def frustrated_spins(n=4, j=1.5):
    """Spins above a threshold. Two measurements make each trajectory pick a pattern of signs."""
    mode, place = np.ogrid[1:3, 1 : n + 1]
    g = np.sin(2.399 * mode**2 * place + 1.618 * place**2)

    def operators(x, z):
        fields = [sum(u * own for u, own in zip(row, x, strict=True)) for row in g]
        H = sum(z) - 0.35 * sum(field * field for field in fields)
        return H, [0.6 * field for field in fields], [own * x[0] / j**2 for own in x]

    times, dims = np.linspace(0, 4, 5), [round(2 * j) + 1] * n
    x, z = (
        [qutip.expand_operator(qutip.jmat(j, axis), dims, i, dtype="csr") for i in range(n)]
        for axis in "xz"
    )
    H, c_ops, e_ops = operators(x, z)
    start = qutip.basis(dims, [round(2 * j)] * n)
    exact = np.real(qutip.mesolve(H, start, times, c_ops, e_ops=e_ops).expect)
    spins = [nh.Spin(f"s{i}", j) for i in range(n)]
    H, c_ops, e_ops = operators([s.x for s in spins], [s.z for s in spins])
    model = nh.Model(H, c_ops=c_ops, order=spins)
    return Job(model, {s: s.down for s in spins}, times, {"p": e_ops}), exact


def capped_row(seeds=range(1, 15)):
    """All caps are a quarter of their size, so that they bind in a model that `mesolve` solves."""
    caps = tuple(cap // 4 for cap in CAPS)
    ladder = LADDER[0]._replace(max_bond=LADDER[0].max_bond // 4), *LADDER[1:]
    with (
        patch("nuhops_tn.accuracy.multilevel.LADDER", ladder),
        patch("nuhops_tn.ensemble.caps.CAPS", caps),
        patch("nuhops_tn.results.statistics.levels._CAPS", (None, *caps)),
    ):
        work = "frustrated spins with capped bonds"
        return target_row(work, *frustrated_spins(), 0.08, seeds, method=nh.TDVP())


def rare_start():
    """The upper level's population, which a weak measurement makes scatter a little."""
    times, H, L, rho = np.linspace(0, 1, 3), 0.05 * X, 0.5 * Z, np.diag([0.02, 0.98])
    exact = qutip.mesolve(H, qutip.Qobj(rho), times, [L], e_ops=[Z + 0.5]).expect[0]
    model = nh.Model(0.05 * SPIN.x, c_ops=[0.5 * SPIN.z])
    return Job(model, {SPIN: rho}, times, {"p": SPIN.z + 0.5}), exact


def rare_jump():
    times, atom = np.linspace(0, 2, 3), nh.Emitters("atom", 1, pump=0.01)
    job = Job(nh.Model(atom.z), {atom: atom.down}, times, {"p": atom.z + 0.5})
    return job, 1 - np.exp(-0.01 * times)


def share_covered(results, exact):
    low, high = np.moveaxis([result.interval("p") for result in results], 1, 0)
    return ((low <= exact) & (exact <= high))[..., 1:].mean()


def target_row(work, job, exact, target, seeds=SEEDS, **options):
    seconds, results = timed(lambda: [job.solve_to(target, seed=k, **options) for k in seeds])
    worst = np.array([abs(result.expect["p"] - exact).max() for result in results]) / target
    count = np.mean([result.ntraj for result in results])
    remark = (
        f"within twice the target at all times in {(worst <= 2).mean():.0%}, "
        f"within the target in {(worst <= 1).mean():.0%}; 95% intervals cover "
        f"{share_covered(results, exact):.0%}; {count:.0f} trajectories"
    )
    return Row(f"{work}, target_error = {target}", seconds / len(seeds), remark)


def interval_row(work, job, exact, ntraj=40):
    seconds, results = timed(lambda: [job.solve(ntraj, seed=seed, tol=0.01) for seed in SEEDS])
    off = np.array([abs(r.expect["p"] - exact)[1:] / r.stderr["p"][1:] for r in results])
    widest = max(np.ptp(result.interval("p"), axis=0).max() for result in results)
    marked = np.array(["(!)" in str(result) for result in results])
    remark = (
        f"±1.96 stderr covers {(off <= 1.96).mean():.0%}, at worst off by {off.max():.0f}; "
        f"95% intervals cover {share_covered(results, exact):.0%}, the widest is {widest:.2f}; "
        f"{marked.mean():.0%} are marked"
    )
    return Row(f"{work}, {ntraj} trajectories", seconds / len(SEEDS), remark)


def rows():
    rare = measured_dimer(0.22, 2, 4)
    yield interval_row("a dimer's population of 0.04", *rare)
    yield interval_row("a rare start", *rare_start())
    yield interval_row("a rare jump", *rare_jump())
    yield target_row("a rare start", *rare_start(), 0.01)
    yield target_row("a rare jump", *rare_jump(), 0.01)
    yield target_row("a driven qubit in a cavity", *in_cavity(), 0.03)
    yield target_row("a dimer whose paths part", *measured_dimer(1, 4, 4), 0.1)
    yield target_row("a dimer's population of 0.04", *rare, 0.01)
    yield capped_row()
