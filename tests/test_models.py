"""The ready-made models against matrices written out from their docstrings."""

from functools import partial, reduce

import numpy as np
import pytest
import qutip

import nuhops_tn as nh
from nuhops_tn import models

BATH = partial(nh.Bath, G=[0.5], W=[1 + 2j])


def matrix(operator, model, t=0.0):
    terms = {}
    for product, value in operator.terms.items():
        drives = np.prod([drive.function(t) for drive in product.drives])
        terms[product._replace(drives=())] = value * drives
    return np.asarray(nh.to_mpo(nh.Operator(terms), model.sites).to_dense())


def spin_matrices(lengths, component):
    """One component of each spin, on the product of them all."""
    eyes = [np.eye(round(2 * j + 1)) for j in lengths]
    return np.array(
        [
            reduce(np.kron, [*eyes[:i], qutip.jmat(j, component).full(), *eyes[i + 1 :]])
            for i, j in enumerate(lengths)
        ]
    )


def weighted(weights, matrices):
    return np.tensordot(weights, matrices, 1)


def same(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("ratio", [1, 0.4, 0])
def test_dicke(ratio):
    model = models.dicke(5, g=1.2, omega=2.5, kappa=0.5, omega_atom=0.7, counter_rotating=ratio)
    (cavity,) = model.baths
    z, minus, plus = (qutip.jmat(2.5, name).full() for name in "z-+")
    same(matrix(model.H, model), 0.7 * z)
    same(matrix(cavity.L, model), (minus + ratio * plus) / 2)
    same([cavity.G, cavity.W], [[1.2**2 / 5], [0.5 + 2.5j]])


def test_dicke_follows_its_master_equation():
    model = models.dicke(3, g=1.2, omega=1.5, kappa=0.5, counter_rotating=0.4)
    (atoms,), (cavity,) = model.sites, model.baths
    times = np.linspace(0, 3, 4)
    e_ops = [atoms.z, cavity.a.dag() * cavity.a]
    result = nh.solve(
        model, {atoms: atoms.up}, times, e_ops=e_ops, ntraj=150, seed=1, workers=1, progress=False
    )
    a = qutip.qeye(4) & qutip.destroy(10)
    z, minus = (qutip.jmat(1.5, name) & qutip.qeye(10) for name in "z-")
    emission = 1.2 / np.sqrt(3) * (minus + 0.4 * minus.dag()) / 2 * a.dag()
    H = z + 1.5 * a.dag() * a + emission + emission.dag()
    exact = qutip.mesolve(H, qutip.basis([4, 10], [0, 0]), times, [a], e_ops=[z, a.dag() * a])
    for k in range(2):
        assert (abs(result.expect[k] - exact.expect[k]) < 4 * result.stderr[k] + 2e-3).all()


@pytest.mark.parametrize("ramp", [None, np.tanh])
def test_clumps_in_modes(ramp):
    g = np.array([[1.0, -0.5, 0.0], [0.3, 0.2, -2.0]])
    model = models.clumps_in_modes(
        [3, 1, 2], g=g, omega=[2, 3], kappa=0.5, omega_atom=[1, 1.1, 1.2], ramp=ramp
    )
    x, z = (spin_matrices([1.5, 0.5, 1], name) for name in "xz")
    same(matrix(model.H, model), weighted([1, 1.1, 1.2], z))
    for mode, row, omega in zip(model.baths, g, [2, 3], strict=True):
        expected = weighted(row, x) / np.sqrt(6) * (ramp(0.4) if ramp else 1)
        same(mode.g * matrix(mode.L, model, t=0.4), expected)
        same(mode.W, [0.5 + 1j * omega])


def test_emitters_in_cavity():
    positions = np.array([0.8, 0.15, 0.4])
    model = models.emitters_in_cavity(
        positions, g=[0.3, 0.4], omega=[1, 2], kappa=[0.5, 0.6], omega_atom=1.5, decay=[4, 0, 9]
    )
    minus, z = (spin_matrices([0.5] * 3, name) for name in "-z")
    same(matrix(model.H, model), 1.5 * z.sum(axis=0))
    for k, mode in enumerate(model.baths, start=1):
        same(matrix(mode.L, model), weighted(np.sin(np.pi * k * positions), minus))
    same([(mode.g, *mode.W) for mode in model.baths], [(0.3, 0.5 + 1j), (0.4, 0.6 + 2j)])
    same([matrix(C, model) for C in model.c_ops], [2 * minus[0], 3 * minus[2]])


@pytest.mark.parametrize("n", [1, 2, 4])
def test_chain_hamiltonians(n):
    x, y, z = (spin_matrices([0.5] * n, name) for name in "xyz")
    xx, yy, zz = ((S[:-1] @ S[1:]).sum(axis=0) for S in (x, y, z))
    field = np.linspace(0.2, 1, n)
    xxz = models.xxz_chain(n, J=0.7, delta=-0.4, field=field)
    same(matrix(xxz.H, xxz), 0.7 * (xx + yy - 0.4 * zz) + weighted(field, z))
    ising = models.ising_chain(n, J=0.7, field=field)
    same(matrix(ising.H, ising), -0.7 * zz - weighted(field, x))
    assert xxz.baths == ising.baths == ()


@pytest.mark.parametrize("chain", [models.xxz_chain, models.ising_chain])
def test_chain_baths(chain):
    local = chain(3, field=0.5, bath=BATH)
    same([matrix(bath.L, local) for bath in local.baths], spin_matrices([0.5] * 3, "z"))
    shared = chain(3, field=0.5, bath=BATH, coupling="minus", shared=True)
    (bath,) = shared.baths
    same(matrix(bath.L, shared), spin_matrices([0.5] * 3, "-").sum(axis=0))


def test_sites_come_in_the_order_of_the_chain():
    names = [site.name for site in models.xxz_chain(12, bath=BATH).sites]
    assert names == [f"spin{i}" for i in range(12)]


def test_spin_boson():
    model = models.spin_boson(tunneling=2, bias=0.6, bath=BATH)
    same(matrix(model.H, model), [[0.3, 1], [1, -0.3]])
    same(matrix(model.baths[0].L, model), np.diag([0.5, -0.5]))


@pytest.mark.parametrize("along", [0, 1])
def test_two_dipoles_follow_their_closed_form(along):
    model = models.dipole_array([[0, 0, 0], [0.2, 0, 0]], dipole=[2 * along, 1 - along, 0], decay=2)
    (a, b), times, xi = model.sites, np.linspace(0, 1, 5), 0.4 * np.pi
    sin, cos = np.sin(xi), np.cos(xi)
    if along:
        J, rate = -3 * (cos / xi**3 + sin / xi**2), 6 * (sin / xi**3 - cos / xi**2)
    else:
        J = -1.5 * (cos / xi - sin / xi**2 - cos / xi**3)
        rate = 3 * (sin / xi + cos / xi**2 - sin / xi**3)
    e_ops = [a.plus * a.minus, a.plus * b.minus]
    result = nh.solve(model, {a: a.up, b: b.down}, times, e_ops=e_ops, method=nh.HEOM(), tol=1e-5)
    bright, dark = (np.exp(-(1 + s * (rate / 2 + 1j * J)) * times) for s in (1, -1))
    first, second = (bright + dark) / 2, (bright - dark) / 2
    assert abs(result.expect[0] - abs(first) ** 2).max() < 1e-4
    assert abs(result.expect[1] - first.conj() * second).max() < 1e-4


@pytest.mark.parametrize("method", [None, nh.HEOM()])
def test_four_dipoles_follow_their_master_equation(method):
    places, d = np.random.default_rng(1).random((4, 3)) / 2, np.array([1, 1j, 1]) / 3**0.5
    detunings, times = [0, 0.3, -0.2, 1], [0, 0.5, 1]
    minus = [qutip.Qobj(x) for x in spin_matrices([0.5] * 4, "-")]
    generator = qutip.liouvillian(
        sum(w * s.dag() * s for w, s in zip(detunings, minus, strict=True))
    )
    for i, k in np.ndindex(4, 4):
        coupling = -0.5j
        if i != k:
            r = 2 * np.pi * (places[i] - places[k])
            xi = np.linalg.norm(r)
            green = (xi**2 + 1j * xi - 1) * np.eye(3) + (3 - 3j * xi - xi**2) * np.outer(
                r, r
            ) / xi**2
            coupling = -0.75 * np.exp(1j * xi) / xi**3 * (d.conj() @ green @ d)
        generator += qutip.liouvillian(coupling.real * minus[i].dag() * minus[k])
        generator -= 2 * coupling.imag * qutip.lindblad_dissipator(minus[k], minus[i])
    observed = [minus[0].dag() * s for s in minus]
    exact = qutip.mesolve(generator, qutip.fock_dm(16, 1), times, e_ops=observed).expect

    model = models.dipole_array(places, dipole=[1, 1j, 1], omega_atom=detunings)
    e_ops = [[model.sites[0].plus * atom.minus for atom in model.sites]]
    result = nh.solve(model, np.eye(16)[1], times, e_ops=e_ops, method=method, seed=1, workers=1)
    assert (abs(result.expect[0] - exact) < 2e-3 + 4 * result.stderr[0]).all()


def test_holstein():
    hamiltonian = [[1, 0.5j, 0], [-0.5j, 2, 0.1], [0, 0.1, 3]]
    model = models.holstein(hamiltonian, bath=BATH)
    same(matrix(model.H, model), hamiltonian)
    same([matrix(bath.L, model) for bath in model.baths], [np.diag(row) for row in np.eye(3)])


MODE = {"g": 1, "omega": 1, "kappa": 1}
CLUMPS = partial(models.clumps_in_modes, g=[[1, 1]], omega=1, kappa=1)


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: models.dicke(2.5, **MODE), ValueError, "N must be a whole"),
        (lambda: models.dicke(2, g=1, omega=1, kappa=-1), ValueError, "kappa"),
        (lambda: CLUMPS([2, 0]), ValueError, "sizes"),
        (lambda: CLUMPS([2, 2, 2]), ValueError, "g must be .* 3 columns"),
        (lambda: CLUMPS([2, 2], omega=[1, 2]), ValueError, "omega must be .* per mode"),
        (lambda: CLUMPS([2, 2], ramp=0.5), TypeError, "ramp"),
        (lambda: models.emitters_in_cavity([0.5, 2], **MODE), ValueError, "positions"),
        (lambda: models.emitters_in_cavity([0.5], decay=-1, **MODE), ValueError, "decay"),
        (lambda: models.dipole_array([0, 1, 2]), ValueError, "positions must have"),
        (lambda: models.dipole_array([[0, 0, 1]] * 2), ValueError, "0 and 1 coincide"),
        (lambda: models.dipole_array([[0, 0, 1]], dipole=[0, 0, 0]), ValueError, "dipole"),
        (lambda: models.xxz_chain(0), ValueError, "n must be"),
        (lambda: models.xxz_chain(3, field=[1, 2]), ValueError, "field"),
        (lambda: models.xxz_chain(3, bath=BATH, coupling="Z"), ValueError, "coupling"),
        (lambda: models.xxz_chain(3, bath=BATH, shared="no"), TypeError, "shared"),
        (lambda: models.xxz_chain(3, bath=BATH(nh.Spin("s").z)), TypeError, "bath must be"),
        (lambda: models.holstein([[0, 1], [0, 0]], bath=BATH), ValueError, "hamiltonian"),
        (lambda: models.holstein([1, 2], bath=BATH), ValueError, "hamiltonian"),
    ],
)
def test_bad_input_is_named(build, error, message):
    with pytest.raises(error, match=message):
        build()
