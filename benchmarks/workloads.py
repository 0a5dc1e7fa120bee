"""Research problems at their real size. Every observable is of order 1."""

from functools import partial
from itertools import pairwise

import numpy as np

import nuhops_tn as nh

from .measure import Job, neel

# Adolphs and Renger, Biophys. J. 91, 2778 (2006), in 1/cm.
FMO = np.array(
    [
        [410, -87.7, 5.5, -5.9, 6.7, -13.7, -9.9],
        [0, 530, 30.8, 8.2, 0.7, 11.8, 4.3],
        [0, 0, 210, -53.5, -2.2, -9.6, 6.0],
        [0, 0, 0, 320, -70.7, -17.0, -63.3],
        [0, 0, 0, 0, 480, 81.1, -1.3],
        [0, 0, 0, 0, 0, 630, 39.7],
        [0, 0, 0, 0, 0, 0, 440],
    ]
)
FMO += np.triu(FMO, 1).T
FMO_REORGANIZATION, FMO_RATE = 35, 1 / (106 * nh.units.fs)


def spins(n):
    return [nh.Spin(f"s{i}") for i in range(n)]


def aggregate(hamiltonian, bath, start, t_max):
    model = nh.models.holstein(hamiltonian, bath=bath)
    state = {model.sites[0]: np.eye(len(hamiltonian))[start]}
    return Job(model, state, np.linspace(0, t_max, 21), {"p": [b.L for b in model.baths]})


def fmo(kelvin=300):
    u = nh.units
    density = nh.densities.drude(reorganization=FMO_REORGANIZATION, rate=FMO_RATE)
    options = {"temperature": kelvin * u.kelvin, "t_max": u.ps, "omega_max": 500}
    return aggregate(FMO, lambda L: nh.Bath.from_spectral_density(L, density, **options), 0, u.ps)


def exciton_chain(n=32):
    hopping = 50.0 * (np.eye(n, k=1) + np.eye(n, k=-1))
    return aggregate(hopping, lambda L: nh.Bath(L, [20851 - 2500j], [50]), n // 2, nh.units.ps)


def protein_dimer(femtoseconds=300):
    """Two pigments at 77 K. A bath has 26 exponentials: two for a Drude part, two for each mode."""
    u = nh.units
    omega = np.array([70, 117, 173, 185, 195, 237, 260, 284, 327, 365, 381, 479])
    huang_rhys = 1e-3 * np.array([20, 11, 16, 16, 22, 10, 5, 10, 6, 4, 4, 2])
    kT, rate, damping = 77 * u.kelvin, 1 / (100 * u.fs), 1 / u.ps
    quanta, matsubara, squares = 1 / np.expm1(omega / kT), 2 * np.pi * kT, huang_rhys * omega**2
    drude = [1 / np.tan(rate / (2 * kT)) - 1j, 4 * kT * matsubara / (matsubara**2 - rate**2)]
    G = [*(35 * rate * np.array(drude)), *(squares * (quanta + 1)), *(squares * quanta)]
    W = [rate, matsubara, *(damping + 1j * omega), *(damping - 1j * omega)]
    hamiltonian = [[120, -87.7], [-87.7, 0]]
    return aggregate(hamiltonian, lambda L: nh.Bath(L, G, W), 0, femtoseconds * u.fs)


def slow_aggregate(n=2, reorganization=500, femtoseconds=1000):
    """Molecules at room temperature, whose strong Drude baths relax in 500 fs."""
    u = nh.units
    density = nh.densities.drude(reorganization=reorganization, rate=1 / (500 * u.fs))
    options = {"temperature": 300 * u.kelvin, "t_max": femtoseconds * u.fs}
    H = 100 * (np.eye(n, k=1) + np.eye(n, k=-1) + np.diag(np.arange(n) % 2 == 0))
    bath = partial(nh.Bath.from_spectral_density, J=density, **options)
    return aggregate(H, bath, 0, femtoseconds * u.fs)


def row_of_clusters(n=6, atoms=10):
    """Each mode joins two neighbouring clusters. A quench to 1.5 times the threshold."""
    joins = np.eye(n - 1, n) + np.eye(n - 1, n, 1)
    g = 1.5 * np.sqrt(2 * n) / np.linalg.norm(joins, 2) * joins
    model = nh.models.clumps_in_modes([atoms] * n, g=g, omega=1, kappa=1)
    e_ops = {"z": [s.z / s.j for s in model.sites]}
    return Job(model, {s: s.down for s in model.sites}, np.linspace(0, 20, 11), e_ops)


def ohmic_spin_boson(alpha=0.5):
    """Leggett's alpha: 0.5 is the Toulouse point, and 1.2 is localised."""
    density = nh.densities.power_law(alpha=2 * alpha, s=1, cutoff=10.0)
    s = nh.Spin("s")
    model = nh.Model(s.x, [nh.Bath.from_spectral_density(s.z, density, t_max=10)])
    return Job(model, {s: s.up}, np.linspace(0, 10, 21), {"z": 2 * s.z})


def driven_chain(n=16, t_max=40):
    """An XX chain, pumped at one end and drained at the other. The steady current is 1/4."""
    chain = spins(n)
    H = sum(a.x * b.x + a.y * b.y for a, b in pairwise(chain))
    current = sum(a.x * b.y - a.y * b.x for a, b in pairwise(chain)) / (n - 1)
    model = nh.Model(H, c_ops=[chain[0].plus, chain[-1].minus], order=chain)
    return Job(model, {s: s.down for s in chain}, np.linspace(0, t_max, 11), {"j": 4 * current})


def waveguide(n=12):
    """Inverted atoms that decay into both directions of a waveguide."""
    chain = spins(n)
    sites = list(zip(chain, 0.3 * np.pi * np.arange(n), strict=True))
    H = sum(np.sin(abs(p - q)) / 2 * a.plus * b.minus for a, p in sites for b, q in sites if p != q)
    c_ops = [sum(np.exp(k * 1j * p) / np.sqrt(2) * s.minus for s, p in sites) for k in (1, -1)]
    e_ops = {"excited": sum(s.plus * s.minus for s in chain) / n}
    model = nh.Model(H, c_ops=c_ops, order=chain)
    return Job(model, {s: s.up for s in chain}, np.linspace(0, 2, 11), e_ops)


def ramp(t):
    return 1.5 * np.tanh(t / 3)


def glass(count, atoms, omega=3, kappa=1.5):
    """Frustrated clumps in as many modes.

    The couplings have mixed signs, and the ramp crosses the threshold where it is near 1.
    """
    mode, clump = np.ogrid[1 : count + 1, 1 : count + 1]
    g = np.sin(2.399 * mode**2 * clump + 1.618 * clump**2)
    W = kappa + 1j * omega * (1 + 0.1 * np.arange(count) / count)
    g /= np.sqrt(np.linalg.eigvalsh(atoms * (g.T * (W.imag / abs(W) ** 2)) @ g)[-1])
    clumps = [nh.Spin(f"c{i:02}", atoms / 2) for i in range(count)]
    couplings = [sum(u * s.x for u, s in zip(row, clumps, strict=True)) * ramp for row in g]
    modes = [
        nh.Cavity(L, g=1, omega=w.imag, kappa=w.real) for L, w in zip(couplings, W, strict=True)
    ]
    H = sum((1 + 0.05 * i / count) * s.z for i, s in enumerate(clumps))
    spread = clumps[0].x * (2 / np.sqrt(atoms))
    e_ops = {"x": [s.x / s.j for s in clumps], "variance": nh.Cumulant(spread, spread)}
    state = {s: s.down for s in clumps}
    return Job(nh.Model(H, modes, order=clumps), state, np.linspace(0, 20, 11), e_ops)


def confocal_glass(count=25, atoms=200_000, omega=5000):
    """The same in far-detuned modes of little loss, as in experiments on confocal cavities."""
    job = glass(count, atoms, omega, kappa=17)
    return job._replace(times=np.linspace(0, 60, 11), e_ops={"x": job.e_ops["x"]})


def small_clumps(atoms=60):
    """Four clumps that are too small to be nearly Gaussian."""
    job = glass(4, atoms)
    clumps = job.model.sites
    return job._replace(e_ops={"xx": [clumps[0].x * s.x / s.j**2 for s in clumps]})


def cavity_twisting(n=10**4):
    """Squeezing by exchange through a far-detuned cavity, without loss best near t = 26."""
    s = nh.Spin("s", n / 2)
    cavity = nh.Cavity(s.minus, g=10 / np.sqrt(n), omega=100, kappa=0.5)
    e_ops = {"x": s.x / s.j, "z": s.z / s.j}
    state = {s: s.coherent(np.pi / 2, 0)}
    return Job(nh.Model(0 * s.z, [cavity]), state, np.linspace(0, 30, 16), e_ops)


def polaritons(n=20, femtoseconds=100):
    """Disordered molecules, each with a vibration, share one photon.

    The levels are the molecules, the photon and the ground state.
    """
    u = nh.units
    site, level, mode = nh.Site("x", n + 2), np.eye(n + 2), 0.17 * u.eV
    H = np.diag([*(70 * u.meV * np.sin(2.399 * np.arange(n))), 0, 0])
    H[n, :n] = H[:n, n] = 0.15 * u.eV / np.sqrt(n)
    vibration = [mode**2 / 2], [0.5 / u.ps + 1j * mode]
    baths = [nh.Bath(site.op(np.diag(p)), *vibration) for p in level[:n]]
    loss = site.op(np.outer(level[n + 1], level[n])) / np.sqrt(50 * u.fs)
    model = nh.Model(site.op(H), baths, c_ops=[loss])
    times = np.linspace(0, femtoseconds * u.fs, 21)
    return Job(model, {site: level[n]}, times, {"photon": site.op(np.diag(level[n]))})


# Five exponentials that fit J = 0.2 ω exp(−ω/4) at T = 0.5.
OHMIC_G = np.array(
    [0.0266 - 0.0414j, -0.5678 - 1.0707j, 2.9308 - 1.9287j, 1.6949 + 2.9048j, -0.7452 + 0.1307j]
)
OHMIC_W = np.array(
    [0.693 - 0.118j, 2.521 + 0.306j, 5.624 + 2.496j, 10.315 + 7.886j, 16.355 + 18.882j]
)


def xxz(chain, delta):
    return sum(a.x * b.x + a.y * b.y + delta * a.z * b.z for a, b in pairwise(chain))


def ohmic_chain(n=16):
    """Spins that each have a warm Ohmic bath, from the Néel state."""
    chain = spins(n)
    model = nh.Model(xxz(chain, 0.5), [nh.Bath(s.z, OHMIC_G, OHMIC_W) for s in chain], order=chain)
    return Job(model, neel(chain), np.linspace(0, 5, 11), {"z": [2 * s.z for s in chain]})


def thermal_chain(n=16, t_max=30):
    """A polarised chain in a field relaxes in warm Ohmic baths. The ends feel half the field."""
    chain = spins(n)
    H = xxz(chain, 0.5) + sum(a.z + b.z for a, b in pairwise(chain)) / 2
    model = nh.Model(H, [nh.Bath(s.x, OHMIC_G / 2, OHMIC_W) for s in chain], order=chain)
    times = np.linspace(0, t_max, 7)
    return Job(model, {s: s.up for s in chain}, times, {"z": [2 * s.z for s in chain]})


def ohmic_noise(site):
    """A fixed stand-in for the noise of that bath."""
    omega = np.arange(-6, 24, 0.25) + 0.125
    spectrum = np.maximum(0, 2 * (OHMIC_G / (OHMIC_W - 1j * omega[:, None])).sum(1).real)
    phase = 1.618 * (np.arange(len(omega)) + 7 * site) ** 2 * (1 + site / 9)
    amplitude = np.sqrt(spectrum * 0.25 / (2 * np.pi)) * np.exp(1j * phase)
    return lambda t: np.exp(-1j * np.multiply.outer(t, omega)) @ amplitude
