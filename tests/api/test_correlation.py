import numpy as np
import pytest
import qutip

import nuhops_tn as nh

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
    A, B = pair(minus, a)
    rho = qutip.mesolve(H, rho, [0, t], jumps).states[-1]
    options = {"normalize_output": False}
    return np.array(
        [(A * x).tr() for x in qutip.mesolve(H, B * rho, TAUS, jumps, options=options).states]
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
        ("'B'", (TAUS, s.z, nh.Spin("other").z), {}),
    ]:
        with pytest.raises(ValueError, match=match):
            nh.correlation(model, {s: s.up}, *arguments, **options)
