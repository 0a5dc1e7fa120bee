"""Kinds of model that span what users run, each small enough to solve far more exactly.

Each observable is divided by its natural size, such as j for a component of a spin, so that its
scale is 1, or its largest value if that is more.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

import nuhops_tn as nh

from .measure import Job, neel


class Trial(NamedTuple):
    paths: int
    tols: tuple[float, ...] = (1e-2, 1e-3, 1e-4)


class Kind(NamedTuple):
    job: Callable[[], Job]
    trials: dict[str, Trial]  # by the name of each method that suits it
    reference_tol: float = 1e-6  # of the reference, which is by Dense
    exact: Callable[[Job], dict] | None = None  # a closed form, in place of that reference


def directions(spins):
    """The components of each spin, over its length."""
    return {axis: [getattr(s, axis) / s.j for s in spins] for axis in "xyz"}


def photons(model):
    return {"photons": [cavity.a.dag() * cavity.a for cavity in model.baths]}


def qubit_in_cavity():
    """A driven Jaynes–Cummings model."""
    s = nh.Spin("s")
    model = nh.Model(s.z + 0.4 * s.x, [nh.Cavity(s.minus, g=1, omega=1.3, kappa=0.4)])
    return Job(model, {s: s.up}, np.linspace(0, 8, 9), directions([s]) | photons(model))


def driven_qutrit():
    """A periodic drive, and exponentials with complex and negative weights."""
    q = nh.Site("q", 3)
    lower, number = q.op(np.diag([1, np.sqrt(2)], 1)), q.op(np.diag([0, 1, 2]))
    H = q.op(np.diag([0, 1, 1.8])) + (lower + lower.dag()) * (lambda t: 0.6 * np.cos(1.7 * t))
    G, W = [0.5 - 0.2j, 0.2 + 0.2j, -0.05], [0.8 + 1.2j, 1.5 - 0.4j, 4]
    model = nh.Model(H, [nh.Bath(lower + 0.3j * number, G, W)])
    e_ops = {"populations": [q.op(np.diag(row)) for row in np.eye(3)], "lower": lower}
    return Job(model, {q: [0.6, 0, 0.8j]}, np.linspace(0, 6, 7), e_ops)


def fitted(density, temperature, t_max):
    return lambda L: nh.Bath.from_spectral_density(L, density, temperature=temperature, t_max=t_max)


def warm_ohmic():
    """The spin-boson model, whose fit has exponentials much faster than the spin."""
    bath = fitted(nh.densities.power_law(alpha=0.3, cutoff=4), 0.8, 5)
    model = nh.models.spin_boson(tunneling=1, bias=0.3, bath=bath)
    (s,) = model.sites
    return Job(model, {s: s.up}, np.linspace(0, 5, 6), directions([s]))


def drude_trimer():
    """One excitation on three molecules, whose warm Drude baths are nearly white."""
    bath = fitted(nh.densities.drude(reorganization=0.3, rate=1), 2, 3)
    model = nh.models.holstein([[1, 0.8, 0.1], [0.8, 0.5, 0.6], [0.1, 0.6, 0]], bath=bath)
    e_ops = {"populations": [bath.L for bath in model.baths]}
    return Job(model, {model.sites[0]: [1, 0, 0]}, np.linspace(0, 3, 4), e_ops)


def dicke(emitters, g):
    """A large spin in its co-moving frame. The threshold is at g = 1.61."""
    model = nh.models.dicke(emitters, g=g, omega=2.5, kappa=0.5)
    (s,) = model.sites
    e_ops = directions([s]) | photons(model)
    return Job(model, {s: s.coherent(np.pi / 4, 0)}, np.linspace(0, 10, 11), e_ops)


def dicke_variance():
    """A cumulant of a million emitters, which must be resolved on the scale of j, not of j²."""
    job = dicke(10**6, 1.129)
    (s,) = job.model.sites
    spread = s.x * np.sqrt(2 / s.j)
    return job._replace(e_ops={"variance": nh.Cumulant(spread, spread)})


def dephasing_spin():
    """A spin of 101 levels, spread around the equator and so at rest, whose window narrows."""
    s = nh.Spin("s", 50)
    model = nh.Model(s.z, [nh.Bath(s.z, [0.05], [1 + 1j])])
    cat = s.coherent(np.pi / 2 - 0.2, 0) + s.coherent(np.pi / 2 + 0.2, 2.5)
    return Job(model, {s: cat}, np.linspace(0, 5, 6), directions([s]))


def two_clumps():
    """Two clumps of a million emitters in two modes, whose signal is their fluctuations."""
    g = [[1.2, -0.4], [0.5, 1.1]]
    model = nh.models.clumps_in_modes(
        [10**6] * 2, g=g, omega=[2, 2.75], kappa=0.5, omega_atom=[1, 1.2]
    )
    e_ops = {"xx": [s.x**2 * (2 / s.j) for s in model.sites]} | photons(model)
    return Job(model, {s: s.down for s in model.sites}, np.linspace(0, 4, 5), e_ops)


def clumps_through_threshold():
    """Two clumps of 100 emitters, whose couplings to two modes rise to 1.5 times the threshold."""
    emitters, omega, kappa = 100, np.array([3, 3.15]), 1.5
    k, i = np.ogrid[1:3, 1:3]
    g = np.sin(2.399 * k**2 * i + 1.618 * i**2)  # of mixed sign
    exchange = (g.T * (omega / (omega**2 + kappa**2))) @ g / 2
    model = nh.models.clumps_in_modes(
        [emitters] * 2,
        g=g / np.sqrt(np.linalg.eigvalsh(exchange)[-1]),
        omega=omega,
        kappa=kappa,
        omega_atom=[1, 1.025],
        ramp=lambda t: 1.5 * np.tanh(t / 3),
    )
    state = {s: s.down for s in model.sites}
    return Job(model, state, np.linspace(0, 20, 11), directions(model.sites))


def kerr_boson():
    """A driven, damped Kerr oscillator as a site of the system."""
    b = nh.Boson("b")
    H = 0.5 * b.n + 0.1 * b.n**2 + 0.8 * (b.a + b.a.dag())
    model = nh.Model(H, [nh.Bath(b.a, [0.3], [1 + 1j])])
    return Job(model, {b: b.coherent(2)}, np.linspace(0, 6, 7), {"a": b.a, "n": b.n})


def closed_chain():
    """An XX chain of 16 spins from the Néel state."""
    model = nh.models.xxz_chain(16, delta=0)
    e_ops = {"z": [2 * s.z for s in model.sites]}
    return Job(model, neel(model.sites), np.linspace(0, 4, 5), e_ops)


def free_fermions(job):
    """The closed form for `closed_chain`: each up spin is a fermion that hops on its own."""
    n = len(job.model.sites)
    hopping = (np.eye(n, k=1) + np.eye(n, k=-1)) / 2
    filling = [(abs(expm(-1j * t * hopping)[:, ::2]) ** 2).sum(axis=1) for t in job.times]
    return {"z": 2 * np.transpose(filling) - 1}


def chain_with_baths():
    """An XXZ chain of six spins, each of which decays into a bath of its own."""
    bath = partial(nh.Bath, G=[0.5], W=[1 + 1j])
    model = nh.models.xxz_chain(6, delta=0.5, field=1, bath=bath, coupling="minus")
    return Job(model, neel(model.sites), np.linspace(0, 4, 5), directions(model.sites))


def shared_modes():
    """Six inverted emitters that all couple to two modes, with counter-rotation."""
    spins = [nh.Spin(f"s{i}") for i in range(6)]
    couplings = [sum(np.cos(k * (i + 0.3)) * s.x for i, s in enumerate(spins)) for k in (1, 2)]
    modes = [nh.Cavity(L, g=0.77, omega=1 + k, kappa=0.5) for k, L in enumerate(couplings)]
    model = nh.Model(sum(s.z for s in spins), modes)
    e_ops = directions(spins) | photons(model)
    return Job(model, {s: s.up for s in spins}, np.linspace(0, 4, 5), e_ops)


def lindblad():
    """Three driven emitters in a cavity, with decay and a collective dephasing as `c_ops`."""
    lossy = nh.models.emitters_in_cavity([0.2, 0.5, 0.7], g=0.5, omega=[1], kappa=0.4, decay=0.2)
    spins = lossy.sites
    c_ops = [*lossy.c_ops, 0.5 * (spins[0].z + spins[2].z)]
    model = nh.Model(lossy.H + 0.5 * sum(s.x for s in spins), lossy.baths, c_ops=c_ops)
    e_ops = directions(spins) | photons(model)
    return Job(model, {s: s.up for s in spins}, np.linspace(0, 3, 4), e_ops)


def each(paths, methods=("Dense", "TDVP")):
    return dict.fromkeys(methods, Trial(paths))


ALL = "Dense", "TDVP", "TEBD"
LOOSE = 3e-2, 1e-2, 1e-3  # where 1e-4 would take minutes

KINDS = {
    "qubit_in_cavity": Kind(qubit_in_cavity, each(4, ALL)),
    "driven_qutrit": Kind(driven_qutrit, each(4)),
    "warm_ohmic": Kind(warm_ohmic, each(4)),
    "drude_trimer": Kind(drude_trimer, {"Dense": Trial(8), "TDVP": Trial(2)}),
    "dicke_below": Kind(partial(dicke, 1000, 1.129), {"Dense": Trial(4), "TDVP": Trial(2)}),
    "dicke_above": Kind(
        partial(dicke, 10**6, 2.258),
        {"Gaussian": Trial(2), "Dense": Trial(2), "TDVP": Trial(1, LOOSE)},
    ),
    "dicke_variance": Kind(
        dicke_variance, {"Gaussian": Trial(4), "Dense": Trial(4), "TDVP": Trial(1)}
    ),
    "dephasing_spin": Kind(dephasing_spin, each(3)),
    "two_clumps": Kind(two_clumps, each(2)),
    "clumps_through_threshold": Kind(
        clumps_through_threshold, {"Dense": Trial(1, LOOSE), "TDVP": Trial(1, LOOSE[:2])}, 1e-4
    ),
    "kerr_boson": Kind(kerr_boson, each(4)),
    "closed_chain": Kind(closed_chain, each(1, ("TDVP", "TEBD")), exact=free_fermions),
    "chain_with_baths": Kind(chain_with_baths, each(2, ALL), 3e-6),
    "shared_modes": Kind(shared_modes, each(2) | {"TEBD": Trial(1, LOOSE)}),
    "lindblad": Kind(lindblad, {"Dense": Trial(400, LOOSE), "TDVP": Trial(40, LOOSE)}, 1e-4),
}
