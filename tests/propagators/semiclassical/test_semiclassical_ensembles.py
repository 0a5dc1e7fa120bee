"""Where truncated Wigner is exact, what it refuses, and how it owns up to being approximate."""

import numpy as np
import pytest
import qutip
from scipy.linalg import expm

import nuhops_tn as nh

WIGNER = nh.Semiclassical()
TIMES = np.array([0, 1.0, 2.0])
COPIES = 20  # independent ones in one model, which is cheaper than so many more trajectories


def solve(model, state, e_ops, ntraj=100, times=TIMES, **options):
    options = {"method": WIGNER, "seed": 2, "workers": 1, "progress": False} | options
    return nh.solve(model, state, times, e_ops=e_ops, ntraj=ntraj, **options)


def assert_agrees(result, right, largest_stderr):
    for name, values in right.items():
        error, scale = abs(result.stderr[name]), max(1, abs(np.array(values)).max())
        assert error.max() < largest_stderr * scale, name
        assert (abs(result.expect[name] - values) < 4 * error + 3e-3 * scale).all(), name


def mean(operators):
    return sum(operators) / COPIES


@pytest.mark.parametrize(("counter_rotating", "temperature"), [(0, 1.5), (1, 0), (1, 1.5)])
def test_exact_for_a_linear_boson_in_an_ohmic_bath(counter_rotating, temperature):
    def J(omega):
        return 0.1 * omega * np.exp(-omega / 2)

    bosons = [nh.Boson(f"b{k:02}") for k in range(COPIES)]
    baths = [
        nh.Bath.from_spectral_density(
            b.a + counter_rotating * b.a.dag(), J, temperature=temperature, t_max=2, tol=1e-2
        )
        for b in bosons
    ]
    model = nh.Model(sum(1.5 * b.n for b in bosons), baths, order=bosons)
    e_ops = {"n": mean(b.n for b in bosons), "aa": mean(b.a**2 for b in bosons)}
    result = solve(model, {b: b.coherent(0.5) for b in bosons}, e_ops, ntraj=110, tol=3e-3)

    # Heisenberg's equations for (a, the bath's modes, and their conjugates).
    omega = (np.arange(60) + 0.5) / 3
    rotating, pairs = np.diag([1.5, *omega]), np.zeros((61, 61))
    rotating[0, 1:] = rotating[1:, 0] = np.sqrt(J(omega) / 3)
    pairs[0, 1:] = pairs[1:, 0] = counter_rotating * rotating[0, 1:]
    step = expm(-1j * np.block([[rotating, pairs], [-pairs, -rotating]]))
    n = np.append(0, 1 / np.expm1(omega / temperature) if temperature else 0 * omega)
    u, v = np.split(np.array([np.eye(122)[0], step[0], step[0] @ step]), 2, axis=1)
    a = 0.5 * (u[:, 0] + v[:, 0])
    right = {"n": abs(a) ** 2 + abs(u) ** 2 @ n + abs(v) ** 2 @ (n + 1)}
    assert_agrees(result, right | {"aa": a**2 + (u * v) @ (2 * n + 1)}, 0.05)


def test_exact_for_a_driven_boson_with_a_warm_cavity_and_c_ops():
    def drive(t):
        return 0.4 * np.cos(t)

    bosons = [nh.Boson(f"b{k:02}") for k in range(COPIES)]
    options = {"g": -0.5, "omega": 1.2, "kappa": 0.4, "n_thermal": 0.2, "initial_thermal": 0}
    cavities = [nh.Cavity(b.a + 0.3 * b.a.dag(), initial=0.4j, **options) for b in bosons]
    H = sum(b.n + (b.a + b.a.dag()) * drive for b in bosons)
    model = nh.Model(H, cavities, c_ops=[0.6 * b.a for b in bosons], order=bosons)
    start = qutip.squeeze(9, 0.2j) * qutip.thermal_dm(9, 0.1) * qutip.squeeze(9, 0.2j).dag()

    def observed(b, a):
        return [b * b.dag(), b * b, a * a.dag(), a.dag() * b, a.dag() * a.dag() * a * a, a]

    rows = zip(*(observed(b.a, c.a) for b, c in zip(bosons, cavities, strict=True)), strict=True)
    result = solve(model, dict.fromkeys(bosons, start), [*map(mean, rows)], tol=3e-3)

    b, a = qutip.destroy(9) & qutip.qeye(8), qutip.qeye(9) & qutip.destroy(8)
    coupling = -0.5 * (b + 0.3 * b.dag()) * a.dag()
    H = [b.dag() * b + 1.2 * a.dag() * a + coupling + coupling.dag(), [b + b.dag(), drive]]
    c_ops = [0.6 * b, np.sqrt(0.8 * 1.2) * a, np.sqrt(0.8 * 0.2) * a.dag()]
    rho = start & qutip.coherent_dm(8, 0.4j)
    right = qutip.mesolve(H, rho, TIMES, c_ops, e_ops=observed(b, a)).expect
    assert_agrees(result, dict(enumerate(right)), 0.08)


def test_exact_for_the_means_and_variances_of_free_lossy_atoms():
    N, rates = 10**4, {"decay": 0.5, "pump": 0.1, "dephasing": 0.3}
    clumps = [nh.Emitters(f"c{k:02}", N, **rates) for k in range(COPIES)]
    x, z = (sum(getattr(c, axis) for c in clumps) / np.sqrt(N * COPIES) for axis in "xz")
    model = nh.Model(sum(c.z + 0.5 * c.x for c in clumps), order=clumps)
    e_ops = {"S": [[c.x, c.z] for c in clumps], "z": z}
    start = {c: c.coherent(1.0) for c in clumps}
    result = solve(model, start, e_ops | {"x": x}, keep_trajectories=True)

    s = qutip.jmat(0.5)
    c_ops = [np.sqrt(0.5) * qutip.sigmam(), np.sqrt(0.1) * qutip.sigmap(), np.sqrt(0.3) * s[2]]
    one = qutip.mesolve(s[2] + 0.5 * s[0], qutip.spin_coherent(0.5, 1.0, 0), TIMES, c_ops, e_ops=s)
    one = np.array(one.expect)[::2]
    deviations = (result.trajectories["S"].reshape(-1, 2, 3) - N * one) / np.sqrt(N)
    assert abs(deviations.mean(axis=0)).max() < 0.04
    covariances = np.einsum("kat,kbt->abt", deviations, deviations) / len(deviations)
    right = np.eye(2)[..., None] / 4 - one[:, None] * one
    assert abs(covariances - right).max() < 0.025


def test_collective_decay_of_many_atoms():
    spin, times = nh.Spin("s", 50), np.linspace(0, 8, 5)
    model = nh.Model(0.3 * spin.z, c_ops=[0.1 * spin.minus])
    result = solve(model, {spin: spin.up}, {"z": spin.z}, 300, times)
    # The populations follow a chain of rates.
    k = np.arange(101)
    rates = 0.01 * (k + 1) * (100 - k)
    generator = np.diag(rates[:-1], -1) - np.diag(rates)
    assert_agrees(result, {"z": [(50 - k) @ expm(generator * t)[:, 0] for t in times]}, 0.04)


def test_functions_of_means_and_time_averages_keep_the_order_of_operators():
    b = nh.Boson("b")
    cavity = nh.Cavity(b.a, g=0, omega=1, kappa=1, initial=2)
    e_ops = {
        "normal": nh.Cumulant(b.a.dag(), b.a),
        "antinormal": nh.Cumulant(b.a, b.a.dag()),
        "g2": nh.G2(b.a),
        "commutator": nh.Derived(lambda x, y: x - y, b.a * b.a.dag(), b.n),
        "average": nh.TimeAverage(b.n),
        "idle": cavity.n,
    }
    result = solve(nh.Model(b.n, [cavity]), {b: b.coherent(1.5)}, e_ops, tol=1e-2)
    right = {"normal": 0, "antinormal": 1, "g2": 1, "commutator": 1, "average": 2.25}
    assert_agrees(result, right | {"idle": 4 * np.exp(-2 * TIMES)}, 0.15)


def clump(N=200):
    atoms = nh.Emitters("atoms", N, decay=0.1)
    cavity = nh.Cavity(atoms.x, g=1 / np.sqrt(N), omega=1, kappa=1)
    H = atoms.z * nh.Disorder(lambda generator: generator.normal(1, 0.1))
    return nh.Model(H, [cavity]), {atoms: atoms.down}, {"z": atoms.z / atoms.j}


def test_results_say_that_they_are_approximate(tmp_path):
    model, state, e_ops = clump()
    assert "Semiclassical" not in nh.plan(model, state, TIMES, e_ops=e_ops).methods
    assert "truncated Wigner" in repr(nh.plan(model, state, TIMES, e_ops=e_ops, method=WIGNER))
    solve(model, state, e_ops, 4).save(tmp_path / "result.h5")
    opened = nh.load(tmp_path / "result.h5")
    assert opened.settings["approximation"] == "truncated Wigner"
    for text in repr(opened), opened._repr_html_():
        assert "approximate" in text
        assert "bias leave out" in text


def test_checkpoints_resume_and_target_error_is_met(tmp_path):
    model, state, e_ops = clump()
    solve(model, state, e_ops, 3, checkpoint=tmp_path / "run.h5")
    resumed = solve(model, state, e_ops, 6, checkpoint=tmp_path / "run.h5")
    np.testing.assert_array_equal(resumed.expect["z"], solve(model, state, e_ops, 6).expect["z"])
    options = {"method": WIGNER, "seed": 1, "workers": 1, "progress": False}
    result = nh.solve(model, state, TIMES, e_ops=e_ops, target_error=0.01, **options)
    assert (result.stderr["z"] + result.bias["z"]).max() < 0.01
    assert "approximate" in repr(result)


def test_more_atoms_than_could_jump_one_by_one():
    result = solve(*clump(10**9), ntraj=2)
    assert abs(result.expect["z"] + 1).max() < 1e-6


def test_warns_where_it_is_known_to_fail():
    with pytest.warns(nh.AccuracyWarning, match="100 atoms a clump, and 'atoms' has 30"):
        solve(*clump(30), ntraj=2)
    b = nh.Boson("b")
    kerr = nh.Model(0.01 * b.n * b.n)
    with pytest.warns(nh.AccuracyWarning, match="nonlinear boson of few quanta, and 'b'"):
        solve(kerr, {b: b.coherent(1)}, [b.a], 2)
    assert not solve(kerr, {b: b.coherent(10)}, [b.a], 2).losses


def test_refuses_by_name_what_it_cannot_give():
    spin, b, qudit = nh.Spin("s", 100), nh.Boson("b"), nh.Site("qudit", 3)
    cavity = nh.Cavity(spin.x, g=0.1, omega=1, kappa=1)
    model, state = nh.Model(spin.z + b.n, [cavity]), {spin: spin.down, b: b.fock(0)}
    for changes, message in [
        ({"state": state | {b: b.fock(2)}}, "no Fock state"),
        ({"state": state | {b: b.coherent(2) + b.coherent(-2)}}, "cat state"),
        ({"state": state | {spin: spin.level(99)}}, "coherent state of the spin 's'"),
        ({"e_ops": {"S": nh.Entropy(spin)}}, r"e_ops\['S'\], Entropy"),
        ({"e_ops": {"rho": nh.ReducedState(spin)}}, "ReducedState"),
        ({"e_ops": {"f": lambda t, psi: 0}}, "needs a quantum state"),
        ({"e_ops": {"Q": nh.TimeAverage(nh.Heat(cavity))}}, "the Heat in"),
        ({"e_ops": {"P": b.op(np.eye(2))}}, "no polynomial"),
        ({"model": nh.Model(qudit.op(np.eye(3))), "state": [1, 0, 0], "e_ops": {}}, "qudit"),
        ({"shift": "optimal"}, "shift"),
    ]:
        with pytest.raises(ValueError, match=message):
            solve(**{"model": model, "state": state, "e_ops": [spin.z]} | changes)
    with pytest.raises(ValueError, match=r"cannot give nh\.correlation"):
        nh.correlation(model, state, TIMES, b.a.dag(), b.a, t=0, method=WIGNER)
    with pytest.raises(ValueError, match="has no state"):
        _ = nh.trajectory(model, state, TIMES, method=WIGNER).final_state
