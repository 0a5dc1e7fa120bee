"""The state of a cavity and its Wigner function, against QuTiP and closed forms."""

import numpy as np
import pytest
import qutip

import nuhops_tn as nh
from nuhops_tn.observables.wigner import wigner

QUIET = {"seed": 1, "workers": 1, "progress": False}
X, P, TIMES, FOCK = np.linspace(-3, 3, 7), np.linspace(-2, 2, 5), [0.5, 1.0, 1.7], 22
CAVITIES = {
    "dark": {},
    "lit": {"initial": 0.8 + 0.5j},
    "warm": {"initial": 0.4j, "n_thermal": 0.2, "initial_thermal": 0.1},
}


def test_the_transform_is_qutips():
    rho, x = qutip.rand_dm(14, seed=1), np.array([-30, -2.2, 0, 0.4, 5, 9])
    p = np.array([-4, 0.3, 1.1, 17.7, 35.5])
    assert abs(wigner(rho.full(), x, p) - qutip.wigner(rho, x, p)).max() < 1e-10


def test_a_bright_state_does_not_underflow():
    ket, x = np.asarray(nh.Boson("mode").coherent(28)), 28 * 2**0.5 + np.array([0, 0.5])
    values = wigner(np.outer(ket, ket.conj()), x, np.array([0.3]))
    assert abs(values[0] - np.exp(-0.09 - np.array([0, 0.25])) / np.pi).max() < 1e-9


def jaynes_cummings(**start):
    atom = nh.Spin("atom")
    cavity = nh.Cavity(atom.minus, g=0.9, omega=3.0, kappa=0.1, **start)
    return nh.Model(3.2 * atom.z, [cavity]), atom, cavity


def joint_states(initial=0, n_thermal=0, initial_thermal=0):
    a, minus = qutip.destroy(FOCK) & qutip.qeye(2), qutip.qeye(FOCK) & qutip.sigmam()
    H = 3.2 * minus.dag() * minus + 3 * a.dag() * a + 0.9 * (minus * a.dag() + minus.dag() * a)
    D = qutip.displace(FOCK, initial)
    rho = (D * qutip.thermal_dm(FOCK, initial_thermal) * D.dag()) & qutip.fock_dm(2, 0)
    c_ops = [(0.2 * (1 + n_thermal)) ** 0.5 * a, (0.2 * n_thermal) ** 0.5 * a.dag()]
    return qutip.mesolve(H, rho, TIMES, c_ops).states


@pytest.mark.parametrize(
    ("kind", "method"),
    [
        *((kind, method) for kind in CAVITIES for method in (None, nh.HEOM())),
        ("lit", nh.TDVP()),
        ("dark", nh.HEOM(nh.TDVP())),
    ],
)
def test_against_mesolve(kind, method):
    model, atom, cavity = jaynes_cummings(**CAVITIES[kind])
    e_ops = {
        "rho": nh.ReducedState(cavity, atom, boson_dim=2),
        "W": nh.Wigner(cavity, X, P, at=TIMES),
        "a": cavity.a,
    }
    ntraj = 20 if isinstance(method, nh.TDVP) else 100
    result = nh.solve(
        model, {atom: atom.up}, TIMES, e_ops=e_ops, ntraj=ntraj, method=method, **QUIET
    )
    states = joint_states(**CAVITIES[kind])
    exact = {
        "rho": [rho.full()[:4, :4] for rho in states],
        "W": [qutip.wigner(rho.ptrace(0), X, P) for rho in states],
        "a": [qutip.expect(qutip.destroy(FOCK), rho.ptrace(0)) for rho in states],
    }
    for name, values in exact.items():
        assert (abs(result.expect[name] - values) < 3e-3 + 4 * result.stderr[name]).all()
    assert kind != "dark" or result.expect["W"][-1, 2, 3] < -0.1


def test_one_photon_of_a_boson_is_saved_and_plotted(tmp_path):
    mode = nh.Boson("mode")
    e_ops = {"W": nh.Wigner(mode, X, P)}
    result = nh.solve(nh.Model(mode.n), {mode: mode.fock(1)}, [0, 1], e_ops=e_ops, ntraj=2, **QUIET)
    result.save(tmp_path / "photon.nc")
    loaded, radius = nh.load(tmp_path / "photon.nc"), X**2 + P[:, None] ** 2
    assert abs(loaded.expect["W"][0] - (2 * radius - 1) * np.exp(-radius) / np.pi).max() < 1e-9
    assert (loaded.coords["W"]["p"] == P).all() and loaded.plot().axes[0].get_ylabel() == "p"


@pytest.mark.parametrize("method", [None, nh.HEOM()])
def test_after_a_joint_start(method):
    a, b = sites = nh.Spin("a"), nh.Spin("b")
    cavity = nh.Cavity(a.minus + b.minus, g=0.5**0.5, omega=0, kappa=0)
    model, e_ops = nh.Model(0 * a.z, [cavity], order=sites), [nh.ReducedState(cavity, boson_dim=2)]
    result = nh.solve(model, [0, 1, 1, 0], [0, 1], e_ops=e_ops, ntraj=2, method=method, **QUIET)
    assert abs(result.expect[0][-1] - np.diag([np.cos(1), np.sin(1)]) ** 2).max() < 2e-3


def test_in_the_steady_state():
    atom = nh.Spin("atom")
    cavity = nh.Cavity(atom.minus, g=0.5, omega=0, kappa=0.5, n_thermal=0.3)
    e_ops = [nh.ReducedState(cavity, boson_dim=3), nh.Wigner(cavity, [0], [0])]
    steady = nh.steady_state(nh.Model(0 * atom.z, [cavity]), e_ops=e_ops, progress=False)
    assert abs(steady.expect[0] - np.diag((0.3 / 1.3) ** np.arange(3) / 1.3)).max() < 2e-3
    assert abs(steady.expect[1] - 1 / (1.6 * np.pi)).max() < 2e-3


def test_the_plan_says_that_the_cavity_is_a_site():
    model, atom, cavity = jaynes_cummings()
    plan = nh.plan(model, {atom: atom.up}, TIMES, e_ops=[nh.Wigner(cavity, X, P)])
    assert "sites of their own" in str(plan)


def test_refusals():
    model, atom, cavity = jaynes_cummings(n_thermal=0.1)

    def run(*others, mode=cavity, **options):
        e_ops = [nh.Wigner(mode, X, P), *others]
        return nh.trajectory(model, {atom: atom.up}, [0, 0.1], e_ops=e_ops, seed=1, **options)

    for other in nh.Heat(cavity), nh.Husimi(cavity), lambda t, psi: 1.0:
        with pytest.raises(ValueError, match="two runs"):
            run(other)
    with pytest.raises(ValueError, match="two runs"):
        run(noise={cavity: np.cos})
    with pytest.raises(ValueError, match="no final state"):
        _ = run().final_state
    for method in nh.Gaussian(), nh.Semiclassical():
        with pytest.raises(ValueError, match=method.name):
            run(method=method)
    with pytest.raises(ValueError, match="not in the model"):
        run(mode=jaynes_cummings()[2])
    with pytest.raises(TypeError, match="Cavity or a Boson"):
        run(mode=atom)
    with pytest.raises(ValueError, match="boson_dim"):
        nh.ReducedState(cavity)
