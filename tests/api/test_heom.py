"""`nh.HEOM` on the dense state, against QuTiP, closed forms and our own trajectories."""

import pickle

import numpy as np
import pytest
import qutip
from qutip.solver.heom import BosonicBath, HEOMSolver

import nuhops_tn as nh
from nuhops_tn.api.plan import planned

TIMES = np.linspace(0, 3, 7)
EXACT = {"atol": 1e-11, "rtol": 1e-9, "progress_bar": False}


def heom(model, state, e_ops, times=TIMES, tol=1e-5, **options):
    options = {"method": nh.HEOM(nh.Dense()), "workers": 1, "progress": False} | options
    return nh.solve(model, state, times, e_ops=e_ops, tol=tol, **options)


def correlation(model, state, A, B, tol=1e-5, **options):
    options |= {"method": nh.HEOM(nh.Dense()), "tol": tol, "workers": 1, "progress": False}
    return nh.correlation(model, state, TIMES, A, B, **options).expect["correlation"]


def mesolve(H, rho, c_ops, e_ops, times=TIMES):
    return np.array(qutip.mesolve(H, rho, times, c_ops, e_ops=e_ops, options=EXACT).expect)


def random_matrix(rng, dim, hermitian=False):
    matrix = (rng.normal(size=(dim, dim)) + 1j * rng.normal(size=(dim, dim))) / np.sqrt(2 * dim)
    return (matrix + matrix.conj().T) / 2 if hermitian else matrix


def random_density(rng, dim):
    factor = random_matrix(rng, dim)
    return factor @ factor.conj().T / np.linalg.norm(factor) ** 2


@pytest.mark.parametrize("seed", range(3))
def test_lindblad_equation_with_drives_and_an_entangled_mixed_start(seed):
    rng, sites, dims = np.random.default_rng(seed), [nh.Spin("a"), nh.Site("b", 3)], [[2, 3]] * 2
    H, V, C, A = (random_matrix(rng, 6, hermitian=k < 1) for k in range(4))
    rho = random_density(rng, 6) if seed else random_matrix(rng, 6)[0]

    def pulse(t):
        return np.exp(2j * t - t)

    drive = nh.operator(V, sites) * pulse
    model = nh.Model(
        nh.operator(H, sites) + drive + drive.dag(),
        c_ops=[nh.operator(C, sites) * pulse, 0.5 * sites[0].minus],
        order=sites,
    )
    result = heom(model, rho, {"A": nh.operator(A, sites), "rho": nh.ReducedState(*sites[::-1])})

    H, V, C, A = (qutip.Qobj(x, dims) for x in (H, V, C, A))
    start = qutip.Qobj(rho, dims) if seed else qutip.Qobj(rho, [[2, 3], [1, 1]]).unit().proj()
    driven = qutip.QobjEvo([V, pulse])
    c_ops = [qutip.QobjEvo([C, pulse]), 0.5 * qutip.sigmam() & qutip.qeye(3)]
    states = qutip.mesolve(H + driven + driven.dag(), start, TIMES, c_ops, options=EXACT).states
    assert np.allclose(result.expect["A"], qutip.expect(A, states), atol=3e-5)
    assert np.allclose(result.expect["rho"], [x.permute([1, 0]).full() for x in states], atol=3e-5)


@pytest.mark.parametrize("seed", range(3))
def test_two_baths_against_qutips_heom(seed):
    """Among the rates are a real one and a conjugate pair, whose oscillators merge."""
    rng, site = np.random.default_rng(seed), nh.Site("s", 3)
    H, *couplings = (random_matrix(rng, 3, hermitian=True) for _ in range(3))
    exponentials = [([0.3 - 0.01j], [2.0]), ([0.3, 0.1], [1 + 1.5j, 1 - 1.5j])]
    baths = [nh.Bath(site.op(L), *x) for L, x in zip(couplings, exponentials, strict=True)]
    model, rho = nh.Model(site.op(H), baths), random_density(rng, 3)
    result = heom(model, rho, [nh.ReducedState(site)])

    theirs = []
    for L, (G, W) in zip(couplings, exponentials, strict=True):
        G, rates = np.array(G), [*W, *np.conj(W)]
        real, imaginary = np.append(G, G.conj()) / 2, np.append(G, -G.conj()) / 2j
        theirs.append(BosonicBath(qutip.Qobj(L), list(real), rates, list(imaginary), rates))
    states = HEOMSolver(qutip.Qobj(H), theirs, 5, options=EXACT).run(qutip.Qobj(rho), TIMES).states
    assert np.allclose(result.expect[0], [x.full() for x in states], atol=5e-5)
    plan = nh.plan(model, rho, TIMES, method=nh.HEOM())
    assert ("oscillators", "3") in [row[:2] for row in plan.choices]


class WarmCavity:
    """A qubit and a cavity that is lit, and colder than its reservoir."""

    def __init__(self, drive):
        self.atom = atom = nh.Spin("atom")
        start = {"initial": 0.5j, "n_thermal": 0.2, "initial_thermal": 0.05}
        self.cavity = nh.Cavity(atom.minus, g=-0.6, omega=1.3, kappa=0.4, **start)
        self.model, self.state = nh.Model(atom.z + drive * atom.x, [self.cavity]), {atom: [1, 0.5]}
        a, s = qutip.qeye(2) & qutip.destroy(14), qutip.sigmam() & qutip.qeye(14)
        self.a, self.s = a, s
        self.H = s.dag() * s + drive * (s + s.dag()) / 2 + 1.3 * a.dag() * a
        self.H -= 0.6 * (s * a.dag() + s.dag() * a)
        self.c_ops = [np.sqrt(0.8 * 1.2) * a, np.sqrt(0.8 * 0.2) * a.dag()]
        shift = qutip.displace(14, 0.5j)
        field = shift * qutip.thermal_dm(14, 0.05) * shift.dag()
        self.rho = qutip.Qobj([1, 0.5]).unit().proj() & field


@pytest.mark.parametrize("drive", [0, 0.7])  # without one, the picture rotates
def test_moments_of_a_warm_lit_cavity(drive):
    x = WarmCavity(drive)
    a, s = x.cavity.a, x.atom.minus
    e_ops = {
        "means": [a, a * a.dag(), s.dag() * a, a.dag() * a * a],
        "g2": nh.G2(x.cavity),
        "cumulant": nh.Cumulant(a.dag(), a),
        "ratio": nh.Derived(lambda n, p: n / p, x.cavity.n, s.dag() * s),
        "rho": nh.ReducedState(x.atom),
    }
    result = heom(x.model, x.state, e_ops)
    a, s = x.a, x.s
    operators = [a, a * a.dag(), s.dag() * a, a.dag() * a * a, a.dag() ** 2 * a**2, s.dag() * s, s]
    exact = mesolve(x.H, x.rho, x.c_ops, operators)
    n = exact[1] - 1
    assert np.allclose(result.expect["means"], exact[:4], atol=2e-4)
    assert np.allclose(result.expect["g2"], exact[4] / n**2, atol=2e-3)
    assert np.allclose(result.expect["cumulant"], n - abs(exact[0]) ** 2, atol=2e-4)
    assert np.allclose(result.expect["ratio"], n / exact[5], atol=2e-3)
    assert np.allclose(result.expect["rho"][:, 0, 1], exact[6], atol=2e-4)
    assert result.ntraj == 1 and result.method == "HEOM"
    assert not any(error.any() for error in result.stderr.values())


@pytest.mark.parametrize("drive", [0, 0.7])
def test_correlations_of_a_warm_lit_cavity(drive):
    x = WarmCavity(drive)
    rho = qutip.mesolve(x.H, x.rho, [0, 1], x.c_ops, options=EXACT).states[-1]
    options = EXACT | {"normalize_output": False}

    def choices(a, s):
        return [(a, a.dag(), None), (a.dag() * a, a, a.dag()), (s.dag(), s * a, a + s.dag())]

    pairs = zip(choices(x.cavity.a, x.atom.minus), choices(x.a, x.s), strict=True)
    for (A, B, C), (their_A, their_B, their_C) in pairs:
        start = their_B * rho * (1 if their_C is None else their_C)
        states = qutip.mesolve(x.H, start, TIMES, x.c_ops, options=options).states
        exact = [(their_A * state).tr() for state in states]
        assert np.allclose(correlation(x.model, x.state, A, B, t=1, left=C), exact, atol=2e-4)


@pytest.mark.parametrize(
    ("counter_rotating", "start"), [(0, {"initial": 1.5}), (1, {"initial": 1j, "n_thermal": 0.2})]
)
@pytest.mark.parametrize("is_explicit", [True, False])
def test_a_narrow_cavity_meets_tol(counter_rotating, start, is_explicit, monkeypatch):
    """As a bath, its faint tiers matter. As a site, it stays stable for long."""
    if not is_explicit:
        monkeypatch.setattr("nuhops_tn.accuracy.heom.MOST_EXPLICIT", 0)
    atom, times = (
        nh.Spin("atom"),
        np.linspace(0, 20 if is_explicit or not counter_rotating else 4, 5),
    )
    L = atom.minus + counter_rotating * atom.plus
    cavity = nh.Cavity(L, g=0.7, omega=1.5, kappa=0.02, **start)
    model, e_ops = nh.Model(atom.z + 0.2 * atom.x, [cavity]), [[atom.z, cavity.n]]
    result = heom(model, {atom: atom.up}, e_ops, times, tol=1e-3)
    assert ("unravelling" in result.settings) == is_explicit

    a, s, n = qutip.qeye(2) & qutip.destroy(24), qutip.sigmam() & qutip.qeye(24), cavity.n_thermal
    hop = 0.7 * (s + counter_rotating * s.dag()) * a.dag() + 0.1 * s
    H, shift = s.dag() * s + 1.5 * a.dag() * a + hop + hop.dag(), qutip.displace(24, cavity.initial)
    rho = qutip.fock_dm(2, 0) & (shift * qutip.thermal_dm(24, n) * shift.dag())
    c_ops = [0.2 * np.sqrt(n + 1) * a, 0.2 * np.sqrt(n) * a.dag()]
    exact = mesolve(H, rho, c_ops, [s.dag() * s - 0.5, a.dag() * a], times)
    assert np.allclose(result.expect[0], exact, atol=2e-3)


@pytest.mark.parametrize("kappa", [0.4, 0.7])
def test_a_damped_mode_meets_tol(kappa):
    s, times = nh.Spin("s"), np.linspace(0, 8, 9)
    model = nh.Model(s.z + 0.4 * s.x, [nh.Bath(s.minus, [1], [kappa + 1.3j])])
    a, minus = qutip.qeye(2) & qutip.destroy(8), qutip.sigmam() & qutip.qeye(8)
    hop, z = minus * (a.dag() + 0.2), minus.dag() * minus - 0.5
    H, start = z + 1.3 * a.dag() * a + hop + hop.dag(), qutip.basis([2, 8])
    exact = mesolve(H, start, [np.sqrt(2 * kappa) * a], [z], times)
    assert abs(heom(model, {s: s.up}, [s.z], times, tol=1e-3).expect[0] - exact[0]).max() < 5e-4


def test_coincidences_of_an_explicit_cavity_after_an_entangled_start(monkeypatch):
    a, b = nh.Spin("a"), nh.Spin("b")
    cavity = nh.Cavity(a.minus + b.minus, g=2, omega=1, kappa=0.01)
    model, state = nh.Model(a.z + 2 * b.z, [cavity]), [1, 0, 0, 1]
    options = {"A": cavity.n, "B": cavity.a, "left": cavity.a.dag(), "t": 0.5, "tol": 1e-4}
    assert "sites of their own" in repr(nh.plan(model, state, TIMES, method=nh.HEOM()))
    explicit = correlation(model, state, **options)
    monkeypatch.setattr("nuhops_tn.accuracy.heom.MOST_EXPLICIT", 0)
    assert np.allclose(explicit, correlation(model, state, **options), atol=3e-4)
    assert explicit.real.max() > 0.1


@pytest.mark.parametrize("pump", [1e-3, 1e-6])
def test_correlation_of_a_faintly_pumped_atom(pump):
    atom = nh.Spin("atom")
    model = nh.Model(5 * atom.z + 1e-9 * atom.x, c_ops=[atom.minus, np.sqrt(pump) * atom.plus])
    excited = pump / (1 + pump)
    state = {atom: np.diag([excited, 1 - excited])}
    values = correlation(model, state, atom.plus, atom.minus, tol=1e-3)
    assert np.allclose(values / excited, np.exp((5j - (1 + pump) / 2) * TIMES), atol=3e-3)


def test_g2_of_faint_light():
    """To leading order in the drive, the state is a ket with at most two quanta."""
    atom, drive = nh.Spin("atom"), 1e-3
    cavity = nh.Cavity(atom.minus, g=1.0, omega=0.5, kappa=0.6)
    other = nh.Spin("other")
    H = drive * (atom.x + other.x) + 0.3 * (atom.plus * other.minus + other.plus * atom.minus)
    state, times = {atom: atom.down, other: other.down}, np.array([0, 2, 4, 6.0])
    result = heom(nh.Model(H, [cavity]), state, [nh.G2(cavity), cavity.n], times, tol=1e-3)

    a, s, u = (
        qutip.expand_operator(x, [3, 2, 2], k)
        for k, x in enumerate([qutip.destroy(3), qutip.destroy(2), qutip.destroy(2)])
    )
    hops = drive * (s + u) / 2 + 0.3 * s.dag() * u + s.dag() * a
    K = -1j * (hops + hops.dag()) - (0.6 + 0.5j) * a.dag() * a
    kets = [(K * t).expm() * qutip.basis([3, 2, 2]) for t in times[1:]]
    n, pairs = (np.array([(x * ket).norm() ** 2 for ket in kets]) for x in (a, a * a))
    assert np.allclose(result.expect[1][1:], n, rtol=3e-3, atol=0)
    assert np.allclose(result.expect[0][1:], pairs / n**2, rtol=3e-3)


@pytest.mark.filterwarnings("ignore:.*still drifts")
@pytest.mark.parametrize("temperature", [0, 0.8])
def test_dephasing_and_heat_at_any_temperature(temperature):
    s, J = nh.Spin("s"), nh.densities.power_law(alpha=0.2, s=1, cutoff=2.0)
    bath = nh.Bath.from_spectral_density(s.z, J, temperature=temperature, t_max=3)
    e_ops = {"x": 2 * s.x, "heat": nh.Heat(bath), "mean": nh.TimeAverage(nh.Heat(bath))}
    result = heom(nh.Model(0 * s.z, [bath]), {s: [1, 1]}, e_ops, tol=1e-3)
    omega = np.linspace(0, 60, 6001)[1:] - 0.005
    spread = 0.01 * J(omega) * (1 - np.cos(np.outer(TIMES, omega))) / omega
    warmth = 1 / np.tanh(omega / (2 * temperature)) if temperature else 1
    assert np.allclose(result.expect["x"], np.exp(-spread @ (warmth / omega)), atol=2e-3)
    assert np.allclose(result.expect["heat"], spread.sum(axis=1) / 2, atol=1e-3)
    assert np.allclose(result.expect["mean"][1:], result.expect["heat"][1:] / TIMES[1:], atol=1e-3)


def test_a_boson_in_a_warm_bath_that_couples_by_a():
    """The model is linear, so a discretised bath solves it."""
    mode, J = nh.Boson("mode"), nh.densities.power_law(alpha=0.05, s=1, cutoff=1.5)
    bath = nh.Bath.from_spectral_density(mode.a, J, temperature=1, t_max=3, tol=3e-3)
    e_ops = {"n": mode.n, "heat": nh.Heat(bath)}
    result = heom(nh.Model(mode.n, [bath]), {mode: mode.fock(1)}, e_ops, tol=3e-3)
    omega = np.append(1, np.linspace(0, 16, 321)[1:] - 0.025)
    h = np.diag(omega)
    h[0, 1:] = h[1:, 0] = np.sqrt(0.05 * J(omega[1:]))
    energies, modes = np.linalg.eigh(h)
    first = np.append(1, 1 / np.expm1(omega[1:]))
    n = np.array([abs(modes * np.exp(-1j * energies * t) @ modes.T) ** 2 @ first for t in TIMES])
    assert np.allclose(result.expect["n"], n[:, 0], atol=5e-3)
    assert np.allclose(result.expect["heat"], (n - first)[:, 1:] @ omega[1:], atol=5e-3)


def test_emitters_against_single_atoms():
    clump = nh.Emitters("clump", 4, decay=0.3, pump=0.1, dephasing=0.4)
    model = nh.Model(clump.x + 0.3 * clump.z**2, c_ops=[0.4 * clump.minus])
    result = heom(model, {clump: clump.up}, [[clump.z, clump.minus, clump.x**2]])
    atoms = [qutip.expand_operator(qutip.sigmam(), [2] * 4, k) for k in range(4)]
    minus, zs = sum(atoms), [s.dag() * s - 0.5 for s in atoms]
    x, z = (minus + minus.dag()) / 2, sum(zs)
    c_ops = [0.4 * minus, *(np.sqrt(0.4) * own for own in zs)]
    c_ops += [C for s in atoms for C in (np.sqrt(0.3) * s, np.sqrt(0.1) * s.dag())]
    exact = mesolve(x + 0.3 * z**2, qutip.basis([2] * 4), c_ops, [z, minus, x**2])
    assert np.allclose(result.expect[0], exact, atol=1e-4)


def test_a_large_spin_and_its_q_function():
    spin = nh.Spin("spin", 12)
    model = nh.Model(spin.x, c_ops=[0.1 * spin.minus])
    e_ops = {"z": spin.z, "Q": nh.SpinQ(spin, theta=[0.0, 2.5], phi=[-1.5])}
    result = heom(model, {spin: spin.up}, e_ops)
    x, z, minus = (qutip.jmat(12, which) for which in "xz-")
    states = qutip.mesolve(x, qutip.basis(25, 0), TIMES, [0.1 * minus], options=EXACT).states
    assert np.allclose(result.expect["z"], qutip.expect(z, states), atol=4e-4)
    Q = [qutip.expect(states[-1], qutip.spin_coherent(12, theta, -1.5)) for theta in (0, 2.5)]
    assert np.allclose(result.expect["Q"].ravel(), np.array(Q) * 25 / (4 * np.pi), atol=1e-4)


def test_a_shared_bath_that_is_not_hermitian_against_trajectories():
    a, b = nh.Spin("a"), nh.Spin("b")
    bath = nh.Bath(a.minus + 0.7j * b.minus + 0.3 * a.z, [0.5 - 0.05j, 0.2 + 0.05j], [1 + 1j, 2])
    model = nh.Model(a.x + b.z + a.z * b.x, [bath], c_ops=[0.3 * b.minus])
    state, e_ops = {a: a.up, b: np.diag([0.7, 0.3])}, {"means": [a.z, b.z, a.plus * b.minus]}
    exact = heom(model, state, e_ops).expect["means"]
    sampled = heom(model, state, e_ops, method=None, tol=1e-2, ntraj=150, seed=1)
    assert (abs(sampled.expect["means"] - exact) <= 4 * sampled.stderr["means"] + 2e-3).all()


def test_ntraj_counts_the_draws_of_disorder():
    s, shift = nh.Spin("s"), nh.Disorder(lambda rng: rng.normal())
    model = nh.Model(shift * s.z, c_ops=[s.z])
    e_ops = {"plus": 2 * s.plus, "shift": shift}
    result = heom(model, {s: [1, 1]}, e_ops, ntraj=5, seed=2, keep_trajectories=True)
    drawn = result.trajectories["shift"]
    assert len(set(drawn[:, 0])) == result.ntraj == 5 and result.stderr["plus"][1:].all()
    assert np.allclose(result.trajectories["plus"], np.exp((1j * drawn - 0.5) * TIMES), atol=3e-5)


def test_a_result_is_saved_with_its_zero_stderr(tmp_path):
    s = nh.Spin("s")
    result = heom(nh.Model(s.x, c_ops=[s.minus]), {s: s.up}, {"z": s.z}, ntraj=50)
    result.save(tmp_path / "result.nc")
    loaded = nh.load(tmp_path / "result.nc")
    assert loaded.ntraj == 1 and loaded.method == "HEOM" and not loaded.stderr["z"].any()
    assert np.array_equal(loaded.expect["z"], result.expect["z"])


def test_a_boson_that_leaves_its_fock_states_gives_a_warning(monkeypatch):
    monkeypatch.setattr("nuhops_tn.accuracy.heom.FEWEST_FOCK_STATES", 12)
    mode = nh.Boson("mode")
    model = nh.Model(4 * (mode.a + mode.a.dag()))
    with pytest.warns(nh.AccuracyWarning, match="last Fock state"):
        heom(model, {mode: mode.fock(0)}, [mode.n], [0, 1], tol=0.1)


def test_what_belongs_to_trajectories_is_refused():
    a, b = nh.Spin("a"), nh.Spin("b")
    bath = nh.Bath(a.z, [1], [1])
    model, state = nh.Model(a.x * b.x, [bath]), {a: a.up, b: b.up}
    for entry in nh.Entropy(a), nh.Husimi(bath), lambda t, psi: 1.0:
        with pytest.raises(ValueError, match=r"e_ops\['x'\].*single trajectories.*leave method"):
            heom(model, state, {"x": entry})
    with pytest.raises(ValueError, match="shift belongs to single trajectories"):
        heom(model, state, [a.z], shift="none")
    with pytest.raises(ValueError, match=r"no single trajectories; use nh\.solve"):
        nh.trajectory(model, state, TIMES, method=nh.HEOM())
    with pytest.raises(TypeError, match=r"method of nh\.HEOM"):
        nh.HEOM(nh.Gaussian())


@pytest.mark.parametrize("site", [nh.Spin("s", 1e5), nh.Emitters("s", 10**4, decay=1e-3)])
def test_what_cannot_fit_is_refused(site):
    with pytest.raises(ValueError, match=r"nh\.HEOM, with .* elements.*leave method out"):
        heom(nh.Model(site.x, c_ops=[site.minus]), {site: site.up}, [site.z])


def test_a_large_aggregate_in_slow_baths_is_refused():
    hopping = np.eye(32, k=1) + np.eye(32, k=-1)
    model = nh.models.holstein(hopping, bath=lambda L: nh.Bath(L, [8], [1]))
    with pytest.raises(ValueError, match=r"nh\.HEOM would need roughly.*leave method out"):
        heom(model, {model.sites[0]: np.eye(32)[0]}, [model.H], method=nh.HEOM())


def test_a_lone_site_that_outgrows_its_vector_goes_to_a_chain(monkeypatch):
    s = nh.Spin("s")
    model = nh.Model(s.x, [nh.Bath(s.z, [0.3, 0.2], [1 + 1j, 2])])
    dense = heom(model, {s: s.up}, [s.z])
    monkeypatch.setattr("nuhops_tn.propagators.costs.DENSITY_PATIENCE", 1e-4)
    chain = heom(model, {s: s.up}, [s.z], tol=1e-2, method=nh.HEOM())
    assert chain.diagnostics["bond_dim"].max() > 1
    assert np.allclose(chain.expect[0], dense.expect[0], atol=1e-2)


def test_a_warm_bath_whose_function_is_lost_is_refused():
    s = nh.Spin("s")
    J = nh.densities.power_law(alpha=0.05, s=1, cutoff=1.5)
    bath = nh.Bath.from_spectral_density(s.minus, J, temperature=1, t_max=3, tol=0.1)
    s, bath = pickle.loads(pickle.dumps((s, bath)))
    with pytest.raises(ValueError, match="lost when the bath was pickled"):
        heom(nh.Model(s.z, [bath]), {s: s.up}, [s.z])


def test_the_plan_advises_heom_only_where_it_gains():
    def advises(model, state, **options):
        plan = nh.plan(model, state, TIMES, progress=False, **options)
        assert plan.methods != ("HEOM",)
        return "nh.HEOM()" in repr(plan)

    s, big = nh.Spin("s"), nh.Spin("big", 1000)
    bath = nh.Bath(s.z, [1], [1])
    assert advises(nh.Model(s.x, [bath]), {s: s.up})
    assert not advises(nh.Model(s.x, [bath]), {s: s.up}, e_ops=[nh.Husimi(bath)])
    assert not advises(nh.Model(s.x), {s: s.up})
    assert not advises(nh.Model(big.x, c_ops=[big.minus / 30]), {big: big.up})


def test_several_origins_give_the_mean_of_each():
    s = nh.Spin("s")
    model, state = nh.Model(s.x, [nh.Bath(s.minus, [0.4], [1 + 1j])]), {s: s.up}
    each = [correlation(model, state, s.plus, s.minus, t=t) for t in (0.5, 2)]
    both = correlation(model, state, s.plus, s.minus, t=[0.5, 2])
    assert np.allclose(both, np.mean(each, axis=0), atol=3e-5)


def test_a_plan_survives_the_way_to_a_worker():
    s, J = nh.Spin("s"), nh.densities.power_law(alpha=0.05, s=1, cutoff=1.5)
    bath = nh.Bath.from_spectral_density(s.minus, J, temperature=1, t_max=3, tol=0.1)
    here = planned(nh.Model(s.x, [bath]), {s: s.up}, TIMES, [s.z], tol=0.1, method=nh.HEOM())
    there = pickle.loads(pickle.dumps(here))
    for refined in (lambda x: x), (lambda x: x.at(0.01, None)):
        assert np.allclose(*(refined(x).run(0, 0).samples[0] for x in (here, there)), atol=1e-12)
