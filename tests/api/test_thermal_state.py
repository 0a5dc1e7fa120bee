"""Thermal states against exact diagonalisation, free fermions and closed forms."""

from functools import reduce
from itertools import product

import numpy as np
import pytest
import scipy.linalg
import scipy.special

import nuhops_tn as nh
from nuhops_tn.accuracy import thermal

QUIET = {"seed": 1, "workers": 1, "progress": False}


def matrix_of(A, sites, **options):
    return np.asarray(nh.to_mpo(A, sites, **options).to_dense())


def gibbs(H, sites, temperature, **options):
    energies, vectors = np.linalg.eigh(matrix_of(H, sites, **options))
    weights = np.exp((energies[0] - energies) / temperature)
    return (vectors * weights) @ vectors.conj().T / weights.sum()


def root_of(state):
    whole = reduce(lambda a, b: np.tensordot(a, b, 1), state.tensors)[0, ..., 0]
    whole = whole.transpose(np.arange(whole.ndim).reshape(-1, 2).T.ravel())
    return whole.reshape(round(whole.size**0.5), -1)


def twisted():
    """Complex, with a distant coupling and a term on three sites."""
    sites = a, b, c, d = [nh.Spin("a"), nh.Spin("b", 1), nh.Spin("c"), nh.Spin("d")]
    H = a.x * b.y - 0.7 * b.z * c.z + 0.6 * c.x + a.y * d.z + 2 * a.z * c.x * d.y + 0.3 * d.y + 5
    return H, sites


@pytest.mark.parametrize(
    ("temperature", "tol"), [(5, 1e-3), (0.3, 1e-3), (0.3, 1e-6), (0.01, 1e-3)]
)
@pytest.mark.parametrize("largest_diagonalised", [0, 1024])
def test_it_is_the_gibbs_state(temperature, tol, largest_diagonalised, monkeypatch):
    monkeypatch.setattr(thermal, "LARGEST_DIAGONALISED", largest_diagonalised)
    H, sites = twisted()
    root = root_of(nh.thermal_state(H, temperature, order=sites, tol=tol))
    assert np.linalg.norm(root @ root.conj().T - gibbs(H, sites, temperature), "nuc") < 2 * tol


def test_a_long_chain_has_the_occupations_of_free_fermions():
    field = np.linspace(-1, 1, 20)
    state = nh.thermal_state(nh.models.xxz_chain(20, delta=0, field=field), 1.0)
    h = np.diag(field) + (np.eye(20, k=1) + np.eye(20, k=-1)) / 2
    exact = np.linalg.inv(np.eye(20) + scipy.linalg.expm(h)).diagonal()
    assert abs([rho[0, 0] for rho in state.site_states()] - exact).max() < 1e-3


def all_to_all(count, power, temperature, **options):
    """The first spin's chance to be up, and its exact value."""
    spins, ups = [nh.Spin(f"s{i:02}") for i in range(count)], np.arange(count + 1)
    m, values = sum(s.z for s in spins) * (2 / count), 2 * ups / count - 1
    state = nh.thermal_state(-0.3 * count * m**power - m, temperature, order=spins, **options)
    weights = scipy.special.comb(count, ups) * np.exp(
        (0.3 * count * values**power + values) / temperature
    )
    return next(state.site_states())[0, 0], weights @ ups / count / weights.sum()


@pytest.mark.parametrize(("count", "tol"), [(2, 1e-3), (16, 1e-3), (16, 0.1)])
def test_the_square_of_a_sum_of_spins_hides_a_constant(count, tol):
    found, exact = all_to_all(count, 2, 2.0, tol=tol)
    assert abs(found - exact) < tol


def test_errors_that_a_transition_amplifies_are_reported():
    with pytest.warns(nh.AccuracyWarning, match="amplifies"):
        found, exact = all_to_all(24, 3, 0.5)
    assert abs(found - exact) > 1e-3


def test_bosons_get_enough_fock_states_and_idle_sites_are_mixed():
    mode, idle = nh.Boson("mode"), nh.Spin("idle")
    state = nh.thermal_state(mode.n + 0.5 * (mode.a + mode.a.dag()), 1.5, order=[mode, idle])
    rho, mixed = state.site_states()
    assert abs(rho.diagonal() @ np.arange(len(rho)) - 1 / np.expm1(1 / 1.5) - 0.25) < 1e-3
    assert abs(mixed - np.eye(2) / 2).max() < 1e-9


@pytest.mark.parametrize("quanta", [3, 4, 5])
@pytest.mark.parametrize("as_matrix", [False, True])
def test_fock_states_suffice_where_a_term_skips_levels(quanta, as_matrix):
    mode, n = nh.Boson("mode"), np.arange(40)
    jump = np.linalg.matrix_power(np.diag(np.sqrt(n[1:]), 1), quanta)
    term = mode.op(jump) if as_matrix else mode.a**quanta
    H = mode.n + 0.01 * mode.n**3 + 0.3**quanta * 3 * (term + term.dag())
    exact = np.linalg.eigh(np.diag(n + 0.01 * n**3) + 0.3**quanta * 3 * (jump + jump.T))[1][:, 0]
    (rho,) = nh.thermal_state(H, 0.02, tol=1e-5).site_states()
    ket = np.asarray(nh.ground_state(H, tol=1e-5).to_dense()).ravel()
    for found in rho.diagonal().real, abs(ket) ** 2:
        assert found @ np.arange(len(found)) == pytest.approx(exact**2 @ n, abs=1e-6)


def test_a_large_spin_is_diagonalised(monkeypatch):
    monkeypatch.setattr(thermal, "LARGEST_DIAGONALISED", 0)
    sites = big, small = nh.Spin("big", 10), nh.Spin("small")
    H = big.z + big.x**2 / 10 + big.x * small.x + small.z
    root = root_of(nh.thermal_state(H, 2, order=sites, tol=1e-6))
    assert abs(root @ root.conj().T - gibbs(H, sites, 2)).max() < 1e-12


def test_the_drawn_kets_average_to_it():
    a, b = sites = nh.Spin("a"), nh.Spin("b")
    H = a.x * b.y + 0.8 * a.z + 0.5 * b.y + a.z * b.z
    state, grid = nh.thermal_state(H, 0.5, order=sites), (np.arange(40) + 0.5) / 40
    kets = np.array([np.tensordot(*state.ket(u), 1).ravel() for u in product(grid, grid)])
    assert abs(kets.T @ kets.conj() / len(kets) - gibbs(H, sites, 0.5)).max() < 0.01


@pytest.mark.parametrize("method", [None, nh.TDVP(), nh.HEOM(), nh.HEOM(nh.TDVP())])
def test_a_quench_from_it(method):
    H, sites = twisted()
    after, A = H + sites[0].y, sites[0].x * sites[1].y + sites[3].y
    state, model = nh.thermal_state(H, 0.4, order=sites), nh.Model(after, order=sites)
    result = nh.solve(model, state, [0, 0.3], e_ops=[A], ntraj=30, method=method, **QUIET)
    U, rho = scipy.linalg.expm(-0.3j * matrix_of(after, sites)), gibbs(H, sites, 0.4)
    exact = [np.trace(matrix_of(A, sites) @ x).real for x in (rho, U @ rho @ U.conj().T)]
    assert (abs(result.expect[0] - exact) < 3e-3 + 3.5 * result.stderr[0]).all()


def test_a_correlation_in_it():
    H, sites = twisted()
    state, A = nh.thermal_state(H, 0.4, order=sites), sites[0].x
    model = nh.Model(H, order=sites)
    result = nh.correlation(model, state, [0, 1], A, A, t=0, method=nh.HEOM(), **QUIET)
    U, X = scipy.linalg.expm(-1j * matrix_of(H, sites)), matrix_of(A, sites)
    exact = np.trace(U.conj().T @ X @ U @ X @ gibbs(H, sites, 0.4))
    assert abs(result.expect["correlation"][-1] - exact) < 2e-3


def test_one_site_may_be_thermal_beside_others():
    a, b = nh.Spin("a"), nh.Spin("b")
    state = {a: nh.thermal_state(a.y, 0.5), b: b.up}
    result = nh.solve(nh.Model(a.z * b.z), state, [0, 1], e_ops=[a.y], method=nh.HEOM(), **QUIET)
    assert abs(result.expect[0][0] + np.tanh(1) / 2) < 1e-3


def test_draws_follow_the_index_and_files_tell_states_apart(tmp_path):
    H, sites = twisted()

    def run(H0=H, temperature=1.0, **options):
        state, model = nh.thermal_state(H0, temperature, order=sites), nh.Model(H, order=sites)
        return nh.solve(model, state, [0, 0.1], e_ops=[sites[0].z], **options, **QUIET)

    first = run(ntraj=3, checkpoint=tmp_path / "run.nc")
    merged, whole = nh.merge([first, run(ntraj=3, first_index=3)]), run(ntraj=6)
    assert abs(merged.expect[0] - whole.expect[0]).max() < 1e-12 < whole.stderr[0].min()
    for other in {"temperature": 1.001}, {"H0": H + 1e-4 * sites[0].z}:
        with pytest.raises(ValueError, match="state"):
            nh.merge([first, run(ntraj=3, first_index=3, **other)])
        with pytest.raises(ValueError, match="state"):
            run(ntraj=6, checkpoint=tmp_path / "run.nc", **other)


def test_refusals():
    a, b = sites = nh.Spin("a", 10), nh.Spin("b", 10)
    H = a.z + b.z
    state = nh.thermal_state(H, 0.1, order=sites)
    with pytest.raises(ValueError, match=r"order=model\.sites"):
        nh.solve(nh.Model(H, order=[b, a]), state, [0, 1], e_ops=[], **QUIET)
    for method in nh.Gaussian(), nh.Semiclassical():
        with pytest.raises(ValueError, match=method.name):
            nh.solve(nh.Model(H, order=sites), state, [0, 1], e_ops=[], method=method, **QUIET)
    quanta = nh.Boson("c").n + nh.Boson("d").n
    cool = nh.thermal_state(quanta, 0.2)  # most of its draws are the vacuum, which is Gaussian
    with pytest.raises(ValueError, match=r"nh\.Gaussian cannot start from an nh\.thermal_state"):
        nh.trajectory(nh.Model(quanta), cool, [0, 1], e_ops=[], method=nh.Gaussian())
    with pytest.raises(ValueError, match="ground_state"):
        nh.thermal_state(H, 0)
    with pytest.raises(ValueError, match="fixed j"):
        nh.thermal_state(nh.Emitters("atoms", 4, decay=1).z, 1)
    with pytest.raises(ValueError, match="depends on time"):
        nh.thermal_state(a.z * np.cos, 1)


def test_a_deeper_well_at_many_quanta_is_found():
    mode, n = nh.Boson("mode"), np.arange(60)
    weights = np.exp(-0.05 * n * (n - 20) ** 2 + 0.2 * n)
    (rho,) = nh.thermal_state(0.05 * mode.n * (mode.n - 20) ** 2 - 0.2 * mode.n, 1).site_states()
    quanta = rho.diagonal().real @ np.arange(len(rho))
    assert quanta == pytest.approx(weights @ n / weights.sum(), abs=0.02)


@pytest.mark.parametrize("with_spin", [False, True])
def test_a_higher_well_at_many_quanta_is_filled(with_spin):
    mode, spin, n = nh.Boson("mode"), nh.Spin("spin"), np.arange(60)
    H, weights = 0.2 * mode.n * (mode.n - 20) ** 2, np.exp(-0.2 * n * (n - 20) ** 2 / 5)
    if with_spin:  # only the upper level has that well within reach
        H += 10 * mode.n * (0.5 - spin.z) + 10 * (0.5 + spin.z)
        weights *= np.exp(-2 * n) + np.exp(-2)
    else:
        H += 0.5 * mode.n
        weights *= np.exp(-0.1 * n)
    _, rho = nh.thermal_state(H, 5, order=[spin, mode]).site_states()
    quanta = rho.diagonal().real @ np.arange(len(rho))
    assert quanta == pytest.approx(weights @ n / weights.sum(), abs=1e-3)


def test_an_energy_without_lower_bound_is_reported():
    mode = nh.Boson("mode")
    with pytest.warns(nh.AccuracyWarning, match="metastable"):
        nh.thermal_state(mode.n - 0.01 * mode.n**2, 1)
