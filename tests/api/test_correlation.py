import numpy as np
import pytest
import qutip
from solver_checks import assert_within_error_bars

import nuhops_tn as nh
from nuhops_tn.api.correlation import Correlation

TAUS = np.linspace(0, 2, 5)
QUIET = {"seed": 3, "workers": 1, "progress": False}


def fluorescence(**cavity_state):
    s = nh.Spin("s")
    cavity = nh.Cavity(s.minus, g=0.8, omega=0.3, kappa=0.6, **cavity_state)
    return s, cavity, nh.Model(0.2 * s.z + 1.5 * s.x, [cavity])


def master_equation(pair, t, n_thermal=0.0, initial=0.0):
    fock = 14
    a, minus = qutip.qeye(2) & qutip.destroy(fock), qutip.sigmam() & qutip.qeye(fock)
    H = 0.2 * minus.dag() * minus + 0.75 * (minus + minus.dag()) + 0.3 * a.dag() * a
    H += 0.8 * (minus * a.dag() + minus.dag() * a)
    jumps = [np.sqrt(1.2 * (1 + n_thermal)) * a, np.sqrt(1.2 * n_thermal) * a.dag()]
    shift = qutip.displace(fock, initial)
    rho = qutip.fock_dm(2, 1) & shift * qutip.thermal_dm(fock, n_thermal) * shift.dag()
    A, B, C = (*pair(minus, a), 1)[:3]
    rho = qutip.mesolve(H, rho, [0, t], jumps).states[-1]
    options = {"normalize_output": False}
    return np.array(
        [(A * x).tr() for x in qutip.mesolve(H, B * rho * C, TAUS, jumps, options=options).states]
    )


PAIRS = {
    "emitter": lambda minus, a: (minus.dag(), minus),
    "field": lambda minus, a: (a.dag(), a),
    "antinormal": lambda minus, a: (a, a.dag()),
    "intensity": lambda minus, a: (a.dag() * a, a.dag() * a),
    "mixed": lambda minus, a: (minus + a, minus * a.dag() + 0.5),
}


@pytest.mark.parametrize(
    ("name", "method", "ntraj", "cavity_state"),
    [
        *((name, nh.Dense, 500, {}) for name in PAIRS),
        ("mixed", nh.Dense, 500, {"n_thermal": 0.3, "initial": 0.6j}),
        ("mixed", nh.TDVP, 40, {}),
    ],
)
def test_against_the_master_equation(name, method, ntraj, cavity_state):
    s, cavity, model = fluorescence(**cavity_state)
    pair = PAIRS[name](s.minus, cavity.a)
    result = nh.correlation(
        model, {s: s.down}, TAUS, *pair, t=1.5, ntraj=ntraj, method=method(), **QUIET
    )
    error = abs(result.expect["correlation"] - master_equation(PAIRS[name], 1.5, **cavity_state))
    assert (error < 4 * result.stderr["correlation"] + 2e-3).all()
    assert result.stderr["correlation"].max() < 3 / np.sqrt(ntraj)


@pytest.mark.parametrize("name", ["field", "mixed"])
def test_every_propagator_follows_the_same_paths(name):
    s, cavity, model = fluorescence()
    pair = PAIRS[name](s.minus, cavity.a)
    dense, *others = (
        nh.correlation(
            model, {s: s.down}, TAUS, *pair, t=1, ntraj=2, method=method(), **QUIET
        ).expect["correlation"]
        for method in (nh.Dense, nh.TDVP, nh.TEBD)
    )
    for other in others:
        assert abs(other - dense).max() < 5e-3 * abs(dense).max()


@pytest.mark.parametrize("method", [nh.Dense, nh.TDVP])
def test_a_closed_entangled_system_is_exact(method):
    a, b = nh.Spin("a"), nh.Spin("b")
    taus = np.array([0.5, 1.0, 3.0])
    result = nh.correlation(
        nh.Model(a.z + 2 * b.z),
        [0, 0.6, 0.8, 0],
        taus,
        a.plus,
        b.minus,
        t=0.7,
        ntraj=2,
        method=method(),
        **QUIET,
    )
    assert np.array_equal(result.times, taus)
    assert np.allclose(result.expect["correlation"], 0.48 * np.exp(1j * (taus - 0.7)), atol=1e-3)


def test_a_million_emitters_precess():
    s = nh.Spin("s", 5e5)
    result = nh.correlation(
        nh.Model(s.z + 1e-9 * s.x), {s: s.down}, TAUS, s.minus, s.plus, ntraj=2, **QUIET
    )
    assert np.allclose(result.expect["correlation"] / 1e6, np.exp(-1j * TAUS), atol=1e-3)


def test_mistakes_name_their_argument():
    s, _, model = fluorescence()
    for match, arguments, options in [
        ("taus", ([-1, 0], s.z, s.z), {}),
        ("t must", (TAUS, s.z, s.z), {"t": -1}),
        ("t must", (TAUS, s.z, s.z), {"t": [2, 1]}),
        ("left", (TAUS, s.z, s.z), {"left": nh.Spin("other").z}),
        ("'B'", (TAUS, s.z, nh.Spin("other").z), {}),
    ]:
        with pytest.raises(ValueError, match=match):
            nh.correlation(model, {s: s.up}, *arguments, **options)


TRIPLES = {
    "photon pairs": lambda minus, a: (a.dag() * a, a, a.dag()),
    "three copies": lambda minus, a: (minus + a.dag(), minus + 0.3, a + 1j * minus.dag()),
}


@pytest.mark.parametrize("name", TRIPLES)
def test_three_operators_against_the_master_equation(name):
    s, cavity, model = fluorescence(n_thermal=0.1, initial=1)
    A, B, C = TRIPLES[name](s.minus, cavity.a)
    options = {"t": 0.5, "left": C, "ntraj": 1350, "tol": 1e-2}
    result = nh.correlation(model, {s: s.down}, TAUS, A, B, **options, **QUIET)
    exact = master_equation(TRIPLES[name], 0.5, n_thermal=0.1, initial=1)
    assert_within_error_bars(result, {"correlation": exact})


def test_a_driven_atom_is_antibunched_as_in_the_closed_form():
    s, rabi = nh.Spin("s"), 3.0
    model, n = nh.Model(rabi * s.x, c_ops=[s.minus]), s.plus * s.minus
    options = {"t": [8, 10, 12], "left": s.plus, "ntraj": 250, "tol": 1e-2}
    result = nh.correlation(model, {s: s.down}, TAUS, n, s.minus, **options, **QUIET)
    mu = np.sqrt(rabi**2 - 1 / 16)
    g2 = 1 - np.exp(-0.75 * TAUS) * (np.cos(mu * TAUS) + 0.75 / mu * np.sin(mu * TAUS))
    assert_within_error_bars(result, {"correlation": g2 * (rabi**2 / (1 + 2 * rabi**2)) ** 2})
    assert abs(result.expect["correlation"][0]) < 1e-12


def test_pairs_of_very_faint_light():
    s = nh.Spin("s")
    cavity = nh.Cavity(s.minus, g=0.8, omega=0.3, kappa=0.6)
    model, a = nh.Model(2e-3 * s.x, [cavity]), cavity.a
    result = nh.correlation(
        model, {s: s.down}, TAUS, cavity.n, a, t=3, left=a.dag(), ntraj=4, **QUIET
    )
    a, minus = qutip.qeye(2) & qutip.destroy(4), qutip.sigmam() & qutip.qeye(4)
    H = (1e-3 + 0.8 * a.dag()) * minus + 0.15 * a.dag() * a
    decay = -1j * (H + H.dag()) - 0.6 * a.dag() * a  # a jump is too rare to count
    psi = a * (3 * decay).expm() * (qutip.basis(2, 1) & qutip.basis(4, 0))
    exact = np.array([(a * (tau * decay).expm() * psi).norm() ** 2 for tau in TAUS])
    assert abs(result.expect["correlation"] - exact).max() < 1e-2 * exact.max()


@pytest.mark.parametrize("method", [nh.Dense, nh.TDVP, nh.TEBD, nh.Gaussian])
def test_several_origins_give_the_mean_of_single_ones(method):
    """With three copies of the state, and against Dense along the same noise."""
    s = nh.Spin("s", 2000 if method is nh.Gaussian else 0.5)
    minus = s.minus / np.sqrt(2 * s.j)
    cavity = nh.Cavity(minus, g=0.8, omega=0.3, kappa=0.6)
    model = nh.Model(0.2 * s.z + minus + minus.dag(), [cavity])
    A, B, C = TRIPLES["three copies"](minus, cavity.a)

    def values(t, method):
        simulation = Correlation(model, {s: s.down}, TAUS / 2, A, B, t, C, method=method())
        simulation._sizes = [1.0, 1.0]  # they would differ with t, and the noise's shift with them
        return simulation.run(3, 0).samples[0]

    mean = np.mean([values(t, nh.Dense) for t in (0.5, 0.8, 2)], axis=0)
    assert abs(values([0.5, 0.8, 2], method) - mean).max() < 5e-3 * abs(mean).max()


def test_a_checkpoint_knows_the_origins_and_the_third_operator(tmp_path):
    s, _, model = fluorescence()

    def run(**options):
        options |= {"checkpoint": tmp_path / "run.nc"} | QUIET
        return nh.correlation(model, {s: s.down}, TAUS, s.z, s.minus, **options)

    run(t=[1, 2], left=s.plus, ntraj=1)
    assert run(t=[1, 2], left=s.plus, ntraj=2).settings["t"] == [1, 2]
    for changed in ({"t": [1, 2]}, {"t": [1.5, 2], "left": s.plus}, {"t": [1, 2], "left": s.x}):
        with pytest.raises(ValueError, match="differ"):
            run(ntraj=3, **changed)


def test_three_operators_keep_the_phases_of_an_optical_energy():
    """Against the same path in the rotating frame. Each operator has a part that turns."""
    s, carrier, t = nh.Spin("s", 1), 500.0, 0.7
    A, B, C = s.plus + s.z, s.minus + 0.5, s.plus * s.plus + 2

    def turned(X, time):
        U = np.diag(np.exp(1j * carrier * time * np.array([1, 0, -1])))
        return U @ X @ U.conj().T

    plus, z = np.diag([2**0.5, 2**0.5], 1), np.diag([1.0, 0, -1])
    psi, model = np.array([0.6, 0.48j, 0.64]), nh.Model(carrier * s.z)
    result = nh.correlation(model, {s: psi}, TAUS, A, B, t=[t, 2 * t], left=C, ntraj=1, **QUIET)
    exact = [
        [
            psi.conj()
            @ turned(plus @ plus + 2 * np.eye(3), origin)
            @ turned(plus + z, origin + tau)
            @ turned(plus.T + 0.5 * np.eye(3), origin)
            @ psi
            for tau in TAUS
        ]
        for origin in (t, 2 * t)
    ]
    assert result.expect["correlation"] == pytest.approx(np.mean(exact, axis=0), abs=1e-6)
    assert result.diagnostics["steps"][-1] < 100
