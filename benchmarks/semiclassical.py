"""nh.Semiclassical: its cost, the error of its steps, and its own error against exact methods."""

import warnings

import numpy as np

import nuhops_tn as nh

from . import workloads
from .measure import Job, Row, in_own_process, timed

WIGNER = nh.Semiclassical()
SAMPLES, REFERENCE_SECONDS = 2000, 5
DECAY = 0.02
FAR, NARROW = 5000, 17  # the frequency and the loss of a weakly monitored mode


def cost(job, ntraj=20):
    """Of one more trajectory."""
    job.solve(1, method=WIGNER)
    few, many = (timed(lambda n=n: job.solve(n, method=WIGNER))[0] for n in (1, 1 + ntraj))
    return (many - few) / ntraj


def hundred_clumps():
    return workloads.confocal_glass(100).cost(5, method=WIGNER)[0]


def speed():
    job = workloads.confocal_glass()
    peer_seconds, _ = workloads.glass(25, 10**7).cost(1, method=nh.Gaussian())
    yield Row("confocal_glass", cost(job, 50), "", "Gaussian on 25 clumps of 10⁷", peer_seconds)
    for name, value in ("atoms", 400), ("atoms", 10**7), ("omega", 500), ("omega", 50_000):
        yield Row(f"the same with {name}={value}", cost(workloads.confocal_glass(**{name: value})))
    seconds, memory = in_own_process(hundred_clumps)
    yield Row("100 clumps in 100 modes", seconds, f"{memory:.0f} MB")


def clumps_of(count, atoms, decay):
    clumps = [nh.Emitters(f"c{i}", atoms, decay=decay) for i in range(count)]
    H = sum((1 + 0.2 * i) * clump.z for i, clump in enumerate(clumps))
    L = sum(clump.x for clump in clumps) / np.sqrt(count * atoms)
    return clumps, H, L, {"z": clumps[0].z / clumps[0].j}


def strong_loss(count, atoms, decay):
    """The open Dicke model above threshold, from a tilted state."""
    clumps, H, L, e_ops = clumps_of(count, atoms, decay)
    model = nh.Model(H, [nh.Cavity(L, g=2, omega=1, kappa=1)])
    job = Job(model, {c: c.coherent(np.pi / 4) for c in clumps}, np.linspace(0, 6, 7), e_ops)
    return job, job


def weak_loss(count, atoms, decay):
    """A ramp through threshold. No exact method can follow the mode, so the reference drops it.

    It then leaves an interaction and a Lindblad operator, which err by about 1 / FAR.
    """
    clumps, H, L, e_ops = clumps_of(count, atoms, decay)

    def pump(t):
        return np.sqrt(3) * np.sin(np.pi / 2 * t / 20)

    L, g = L * pump, np.sqrt((FAR**2 + NARROW**2) / FAR)
    whole = nh.Model(H, [nh.Cavity(L, g=g, omega=FAR, kappa=NARROW)])
    dropped = nh.Model(H - L * L, c_ops=[np.sqrt(2 * NARROW / FAR) * L])
    rest = {c: c.down for c in clumps}, np.linspace(0, 20, 11), e_ops
    return Job(whole, *rest), Job(dropped, *rest)


def cat_state(atoms=100):
    spin = nh.Spin("s", atoms / 2)
    times, e_ops = np.linspace(0, np.pi, 9), {"x": spin.x / spin.j}
    job = Job(nh.Model(spin.z * spin.z), {spin: spin.coherent(np.pi / 2)}, times, e_ops)
    return job, job


def blockade():
    b = nh.Boson("b")
    model = nh.Model(2 * b.a.dag() ** 2 * b.a**2 + b.a + b.a.dag(), c_ops=[b.a])
    job = Job(model, {b: b.fock(0)}, np.linspace(0, 4, 9), {"n": b.n})
    return job, job


def compared(name, job, reference, method, samples, reference_seconds=REFERENCE_SECONDS):
    """Sampled references get a fixed time, so their error bar is shown too."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nh.AccuracyWarning)
        seconds, ours = job.cost(samples, method=WIGNER)
    exact = reference.solve(1, method=method, tol=3e-3)
    if method is None:
        each = reference.cost(2, tol=3e-3)[0]  # now that its kernels are loaded
        exact = reference.solve(max(10, int(reference_seconds / each)), tol=3e-3, seed=2)
    (key,) = job.e_ops
    errors = abs(ours.expect[key] - exact.expect[key])
    bar = np.hypot(ours.stderr[key], exact.stderr[key])[errors.argmax()]
    remark = f"largest error {errors.max():.4f} ± {bar:.4f}, by {exact.method} ({exact.ntraj})"
    return Row(name, seconds, remark + ", warns" * bool(ours.losses))


CASES = [  # the model, its clumps, their decay, and the atoms in each
    (strong_loss, 1, 0, (10, 100, 10**3, 10**4)),
    (strong_loss, 1, DECAY, (10, 100, 10**4)),
    (strong_loss, 2, 0, (10, 10**4)),
    (strong_loss, 2, DECAY, (10,)),
    (weak_loss, 1, 0, (10, 30, 100)),
    (weak_loss, 1, DECAY, (10, 100)),
    (weak_loss, 2, 0, (10,)),
    (weak_loss, 2, DECAY, (10,)),
]


def own_error(model, count, decay, atoms):
    """HEOM has no sampling error, so it is the reference wherever it is affordable."""
    is_small = atoms == 10 and count == 1
    is_small |= atoms <= 100 and model is weak_loss and not decay
    name = f"{model.__name__}, {count} × {atoms} atoms, decay={decay}"
    samples = 5 * SAMPLES if atoms == 100 else SAMPLES if atoms < 100 else SAMPLES // 5
    method, seconds = (
        nh.HEOM() if is_small else None,
        REFERENCE_SECONDS * (6 if atoms == 100 else 1),
    )
    return compared(name, *model(count, atoms, decay), method, samples, seconds)


def own_errors():
    for *case, sizes in CASES:
        yield from (own_error(*case, atoms) for atoms in sizes)
    yield compared("100 atoms twisted until they revive", *cat_state(), nh.HEOM(), 200)
    yield compared("photon blockade", *blockade(), nh.HEOM(), 500)


def step_errors():
    """Each path against itself at a tighter tol, which also draws the noise more finely."""
    jobs = [strong_loss(n, atoms, d)[0] for n in (1, 2) for atoms in (100, 10**6) for d in (0, 0.2)]
    tight = [job.trajectory(method=WIGNER, tol=1e-6).expect["z"] for job in jobs]
    for tol in 1e-2, 1e-3:
        runs = [timed(lambda j=job, tol=tol: j.trajectory(method=WIGNER, tol=tol)) for job in jobs]
        ratios = [abs(x.expect["z"] - y).max() / tol for (_, x), y in zip(runs, tight, strict=True)]
        remark = f"error over tol: median {np.median(ratios):.2g}, largest {max(ratios):.2g}"
        yield Row(f"{len(jobs)} paths, tol={tol:g}", sum(t for t, _ in runs), remark)


def rows():
    yield from speed()
    yield from step_errors()
    yield from own_errors()
