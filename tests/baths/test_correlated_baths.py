"""Baths that several operators share, against answers that know nothing of their parts."""

import pickle

import numpy as np
import pytest
import qutip
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import nuhops_tn as nh
from nuhops_tn.noise import Process

A, B = nh.Spin("a", 0.5), nh.Spin("b", 0.5)
LOWERING, TIMES = [A.minus, B.minus], np.linspace(0, 3, 4)
START = {A: A.up, B: B.down}
QUIET = {"seed": 1, "workers": 1, "progress": False}

# Two coupled, lossy modes c, with B = COUPLING c. Their G are far from Hermitian.
HOPPING, LOSS = np.array([[0.3, 0.8], [0.8, -0.4]]), np.array([1.6, 0.5])
COUPLING, DRIFT = np.array([[0.6, 0.2j], [0.1, 0.5]]), 1j * HOPPING + np.diag(LOSS)


def two_modes(L=LOWERING, coupling=COUPLING):
    W, vectors = np.linalg.eig(DRIFT)
    G = np.einsum("aj,jb->jab", coupling @ vectors, np.linalg.solve(vectors, coupling.conj().T))
    return nh.Bath(L, G, W)


def waveguide(omega, delay=0.6):
    phases = np.exp(1j * omega * delay * np.array([[0, -1], [1, 0]]))
    return 0.02 * omega**3 * np.exp(-(omega**2) / 4) * (0.8 * phases + 0.2 * phases.conj())


OMEGA = np.arange(0.02, 10, 0.04)
MASSES = 0.04 * np.array([waveguide(w) for w in OMEGA])


def fitted(L=LOWERING, J=waveguide, **options):
    return nh.Bath.from_spectral_density(L, J, t_max=3, **options)


def test_heom_agrees_with_the_modes_that_make_the_bath():
    model = nh.Model(0.7 * A.x + 0.4 * B.z, [two_modes()])
    e_ops = {"z": B.z, "c": A.plus * B.minus}
    result = nh.solve(model, START, TIMES, e_ops=e_ops, method=nh.HEOM(), tol=1e-5, **QUIET)

    dims = [2, 2, 4, 4]
    singles = [qutip.sigmam(), qutip.sigmam(), qutip.destroy(4), qutip.destroy(4)]
    a, b, *c = (qutip.expand_operator(x, dims, k).to("csr") for k, x in enumerate(singles))
    pairs = list(np.ndindex(2, 2))
    absorb = sum(COUPLING[i, k] * (a, b)[i].dag() * c[k] for i, k in pairs)
    H = 0.35 * (a + a.dag()) + 0.4 * b.dag() * b + absorb + absorb.dag()
    H += sum(HOPPING[i, k] * c[i].dag() * c[k] for i, k in pairs)
    losses = [np.sqrt(2 * rate) * x for rate, x in zip(LOSS, c, strict=True)]
    start = qutip.basis(dims, [0, 1, 0, 0])
    z, coherence = qutip.mesolve(
        H, start, TIMES, losses, e_ops=[b.dag() * b - 0.5, a.dag() * b]
    ).expect
    np.testing.assert_allclose(result.expect["z"], z, atol=1e-4)
    np.testing.assert_allclose(result.expect["c"], coherence, atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"method": nh.Dense()},
        {"method": nh.Dense(), "shift": "none"},
        {"method": nh.Dense(), "shift": "optimal"},
        {"method": nh.TDVP()},
        {"method": nh.TEBD()},
    ],
    ids=str,
)
def test_a_trajectory_with_one_excitation_follows_its_closed_equation(options):
    bath = two_modes()
    for port in bath.ports:
        port.noise = Process(1.0, 0.0, [])

    def slope(t, y):
        ground, excited, field, memory = y[0], y[1:3], y[3:5], y[5:]
        mean = ground.conjugate() * excited / np.vdot(y[:3], y[:3])
        pushed = np.vdot(COUPLING @ memory, excited) + np.vdot(mean, COUPLING @ field)
        fed = [COUPLING.conj().T @ x - DRIFT @ own for x, own in ((excited, field), (mean, memory))]
        return np.concatenate([[pushed], -COUPLING @ field, *fed])

    first = np.array([0.6, 0.8, 0, 0, 0, 0, 0], complex)
    psi = solve_ivp(slope, (0, 3), first, t_eval=TIMES, rtol=1e-9, atol=1e-11).y[:3]
    model, start = nh.Model(0 * A.z, [bath]), {A: [0.8, 0.6], B: B.down}
    run = nh.trajectory(model, start, TIMES, e_ops={"L": LOWERING}, seed=1, **options)
    exact = psi[0].conj() * psi[1:] / (abs(psi) ** 2).sum(axis=0)
    np.testing.assert_allclose(np.reshape(run.expect["L"], exact.shape), exact, atol=2e-3)


def test_the_gaussian_frame_follows_the_dense_trajectory():
    spins = nh.Spin("a", 100), nh.Spin("b", 100)
    model = nh.Model(spins[0].x, [two_modes([s.minus for s in spins], COUPLING / 16)])
    start = {s: s.coherent(2.0, k) for k, s in enumerate(spins)}
    e_ops = {"z": [s.z / 100 for s in spins]}
    dense, gaussian = (
        nh.trajectory(model, start, [0, 1.5], e_ops=e_ops, method=method, seed=2).expect["z"]
        for method in (nh.Dense(), nh.Gaussian())
    )
    np.testing.assert_allclose(gaussian, dense, atol=2e-3)


def test_the_noises_of_exponentials_have_their_correlations():
    bath, count = two_modes(), 1500
    seeds = np.random.SeedSequence(0).spawn(count)
    paths = [[port.noise.sample(seed) for port in bath.ports] for seed in seeds]
    _, width, _ = paths[0][0].cells(0, 1, 0.05)
    z = np.array([[path.cells(0, 1, 0.05)[2] for path in own] for own in paths])
    for lag in (0, z.shape[2] - 1):
        found = z[:, :, lag].T @ z[:, :, 0].conj() / count
        np.testing.assert_allclose(found, bath.correlation(lag * width), atol=0.03)
    middles = paths[0][1].cells(0.5, 0.5, 1e-4)
    assert abs(paths[0][1].values(0.5) - middles[2][0]) < 0.03


@pytest.mark.parametrize("kind", ["noise", "thermal_noise"])
def test_the_noises_of_a_fit_follow_J(kind):
    times, occupation = np.array([0, 1.3, 3]), 1 / np.expm1(OMEGA / 1.5)
    rows = []  # what each independent number adds to z_a(t)
    for port in fitted(temperature=1.5).ports:
        (lines,), unit = getattr(port, kind).parts, getattr(port, kind).unit
        phases = np.exp(-1j * np.outer(times / unit, lines.frequencies))
        phases = phases.reshape(3, *lines._mixtures.shape[:2])
        rows.append(np.einsum("tnk,nkr->tnr", phases, lines._mixtures).reshape(3, -1))
    phases = np.exp(-1j * np.subtract.outer(times, times)[..., None] * OMEGA)
    exact = np.tensordot(phases * (1 if kind == "noise" else occupation), MASSES, 1)
    np.testing.assert_allclose(np.einsum("atr,bsr->tsab", rows, np.conj(rows)), exact, atol=1e-5)


def test_warm_bosons_on_a_waveguide_follow_the_linear_equations():
    modes, T = [nh.Boson("a"), nh.Boson("b")], 0.7
    bath = fitted([x.a for x in modes], temperature=T, tol=3e-3)
    model = nh.Model(2 * modes[0].n + 2 * modes[1].n, [bath])
    e_ops = {"n": modes[1].n, "c": modes[0].a.dag() * modes[1].a}
    start = {x: x.coherent(0) for x in modes}
    result = nh.solve(model, start, [0, 3], e_ops=e_ops, method=nh.HEOM(), tol=3e-3, **QUIET)

    values, vectors = np.linalg.eigh(MASSES[1::3] * 3)
    couplings = np.hstack(vectors * np.sqrt(values)[:, None])
    omega = np.repeat(OMEGA[1::3], 2)
    h = np.block([[2 * np.eye(2), couplings], [couplings.conj().T, np.diag(omega)]])
    gained = expm(-3j * h)[:2, 2:] / np.sqrt(np.expm1(omega / T))
    exact = gained.conj() @ gained.T
    assert abs(exact[0, 1].imag) > 0.002
    np.testing.assert_allclose([result.expect[x][1] for x in "nc"], exact[::-1, 1], atol=5e-4)


@pytest.mark.parametrize("as_table", [False, True])
def test_warm_dephasing_has_its_closed_form(as_table):
    grid = np.linspace(0, 10, 201)
    J = (grid, [4 * waveguide(w).real for w in grid]) if as_table else lambda w: 4 * waveguide(w)
    scales = np.array([1.0, 0.5])
    model = nh.Model(0 * A.z, [fitted([A.z, 0.5 * B.z], J, temperature=1.0, tol=3e-3)])
    e_ops = {"both": A.plus * B.plus, "swap": A.plus * B.minus}
    start = {s: np.sqrt([0.5, 0.5]) for s in (A, B)}
    result = nh.solve(model, start, TIMES, e_ops=e_ops, method=nh.HEOM(), tol=3e-3, **QUIET)
    growth = (1 - np.cos(np.outer(TIMES, OMEGA))) / OMEGA**2 / np.tanh(OMEGA / 2)
    for name, change in ("both", scales), ("swap", scales * [1, -1]):
        exact = np.exp(-growth @ (4 * change @ MASSES @ change).real) / 4
        np.testing.assert_allclose(result.expect[name], exact, atol=1.5e-3)


def test_fixed_eigenvectors_give_independent_baths():
    turn = np.array([[0.6, 0.8j], [0.8j, 0.6]])
    weights, W = np.array([[0.5, 0.0], [0.1, 0.3]]), np.array([1 + 1j, 2.0])
    bath = nh.Bath(LOWERING, [turn @ np.diag(x) @ turn.conj().T for x in weights], W)
    L = [x[0] * A.minus + x[1] * B.minus for x in turn.conj().T]
    apart = [nh.Bath(L[0], weights[:, 0], W), nh.Bath(L[1], [0.3], [2.0])]
    assert bath.oscillators == 3
    options = {"e_ops": {"c": A.plus * B.minus}, "method": nh.HEOM(), "tol": 1e-5, **QUIET}
    found, expected = (nh.solve(nh.Model(A.x, x), START, TIMES, **options) for x in (bath, apart))
    np.testing.assert_allclose(found.expect["c"], expected.expect["c"], atol=1e-5)


def test_a_density_of_rank_one_needs_the_oscillators_of_one_bath():
    J, vector = nh.densities.power_law(alpha=0.1, cutoff=2), np.array([0.6, 0.8j])
    bath = fitted(J=lambda w: J(w) * np.outer(vector, vector.conj()))
    (part,) = bath.parts
    assert abs(bath.oscillators - len(fitted(part.L, J).G)) <= 1
    expected = np.multiply.outer(part.correlation([-1, 1]), np.outer(vector, vector.conj()))
    np.testing.assert_allclose(bath.correlation([-1, 1]), expected, atol=1e-12)
    ratio = [x for _, x in sorted(part.L.terms.items(), key=lambda x: x[0].factors[0][0].name)]
    assert ratio[1] / ratio[0] == pytest.approx(-0.8j / 0.6)


def test_lossless_and_independent_terms_need_no_ports():
    G = [np.ones((2, 2)), np.diag([1.0, 0])]
    bath = nh.Bath(LOWERING, G, [1j, 1])
    assert (bath.oscillators, bath.ports) == (2, ())
    mixed = nh.Bath(LOWERING, [G[0], *two_modes().G], [1j, *two_modes().W])
    assert (mixed.oscillators, len(mixed.ports)) == (3, 2)


def test_operators_in_very_different_units_are_all_kept():
    L, G = [A.minus, 1e7 * B.minus], np.diag([1, 1e-14])
    assert nh.Bath(L, [G], [1]).oscillators == 2
    bath = fitted(L, lambda w: waveguide(w)[0, 0] * G, tol=0.01)
    assert bath.correlation(0)[1, 1] * 1e14 == pytest.approx(MASSES.sum(axis=0)[0, 0], rel=0.05)


def test_a_table_gives_the_correlation_of_its_function():
    grid = np.linspace(0, 10, 201)
    bath = fitted(J=(grid, [waveguide(w) for w in grid]))
    exact = np.tensordot(np.exp(-1j * np.outer([-1, 0.5, 2], OMEGA)), MASSES, 1)
    np.testing.assert_allclose(bath.correlation([-1, 0.5, 2]), exact, atol=2e-3)
    assert bath.fit_error <= 1e-3


def test_it_is_one_bath_to_the_user():
    for bath in two_modes(), fitted(tol=0.03):
        model = nh.Model(A.z, bath)
        assert isinstance(bath, nh.Bath)
        assert f"baths: {bath!r}\n" in repr(model)
        assert "of 1 bath\n" in f"{nh.plan(model, START, TIMES)}\n"


@pytest.mark.parametrize("delay", [0, 0.6])
def test_its_fit_plots_the_eigenvalues(delay):
    matplotlib = pytest.importorskip("matplotlib")
    matplotlib.use("Agg")
    bath = fitted([3 * A.minus, B.minus], lambda w: waveguide(w, delay), tol=0.01)
    figure = bath.fit.plot()
    top, bottom = figure.axes
    omega, largest = top.lines[len(top.lines) // 2 - 1].get_data()
    lines = (2 / 3 / np.pi) / (np.subtract.outer(omega, OMEGA) ** 2 + (2 / 3) ** 2)
    broadened = np.tensordot(lines, [0.04 * waveguide(w, delay) for w in OMEGA], 1)
    np.testing.assert_allclose(largest, np.linalg.eigvalsh(broadened)[:, -1], atol=1e-5)
    np.testing.assert_allclose(top.lines[-1].get_ydata(), largest, atol=0.02 * largest.max())
    assert 0 < bottom.lines[0].get_ydata().max() <= 1.001 * bath.fit.error <= 0.01
    matplotlib.pyplot.close(figure)


def test_files_know_the_bath(tmp_path):
    def run(bath, **options):
        model = nh.Model(2 * A.z, [bath])
        return nh.solve(model, START, [0, 1], e_ops={"z": B.z}, **{"ntraj": 2, **QUIET, **options})

    bath, again, path = fitted(tol=0.03), fitted(tol=0.03), tmp_path / "run.npz"
    assert pickle.loads(pickle.dumps(bath)).oscillators == bath.oscillators
    first = run(bath, checkpoint=path)
    resumed = run(again, checkpoint=path, ntraj=3)
    np.testing.assert_allclose(resumed.expect["z"], run(bath, ntraj=3).expect["z"], atol=1e-12)
    assert nh.merge([first, run(again, seed=2)]).ntraj == 4
    for other in fitted(J=lambda w: waveguide(w).conj(), tol=0.03), two_modes():
        with pytest.raises(ValueError, match="model"):
            nh.merge([first, run(other, seed=2)])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fitted(J=lambda w: np.triu(waveguide(w))), "Hermitian, but at ω = "),
        (lambda: fitted(J=([1, 2, 3], [np.eye(2), 1 - np.eye(2), np.eye(2)])), "ω = 2 it has"),
        (lambda: fitted(J=lambda w: waveguide(w) * (-1 if 2 < w < 3 else 1)), "negative.*ω = 2"),
        (lambda: fitted(J=lambda w: np.eye(3)), "2 × 2"),
        (lambda: fitted(J=lambda w: np.eye(2)), "fallen off"),
        (lambda: fitted(J=lambda w: np.zeros((2, 2))), "all zero"),
        (lambda: nh.Bath(LOWERING, [[[1, 1], [0, 1]]], [1]), "negative, but at ω = "),
        (lambda: nh.Bath(LOWERING, [[[1, 1], [0, 1]]], [2j]), "Hermitian, but at ω = 2"),
        (lambda: nh.Bath(LOWERING, [1, 1], [1, 2]), "2 × 2"),
        (lambda: nh.Bath([], [], []), "at least one"),
        (lambda: nh.Heat(two_modes()), "Heat cannot take a correlated"),
        (lambda: nh.Husimi(two_modes().parts[-1]), "Husimi cannot take a correlated"),
        (lambda: nh.Model(A.z, two_modes().parts[1:]), "only some parts"),
        (
            lambda: nh.plan(nh.Model(A.z, two_modes()), START, TIMES, method=nh.Semiclassical()),
            "Semiclassical cannot take a correlated",
        ),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()
