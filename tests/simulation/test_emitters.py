"""`Emitters` against PIQS, a site per atom and closed forms, and what they refuse."""

import numpy as np
import pytest
import qutip
from lossy_atoms import (
    RATES,
    coherent,
    in_cavity,
    in_cavity_by_piqs,
    local_liouvillian,
    master_equation,
)
from qutip import piqs
from qutip.solver.heom import BosonicBath, HEOMSolver
from solver_checks import assert_within_error_bars, solve

import nuhops_tn as nh
from nuhops_tn.api.correlation import Correlation
from nuhops_tn.api.plan import planned

TIMES = np.linspace(0, 2, 3)


@pytest.mark.parametrize(("n", "ntraj"), [(1, 650), (2, 650), (3, 650), (24, 300)])
def test_the_channels_alone_are_those_of_piqs(n, ntraj):
    """With two atoms j reaches 0, and with 24 the frame moves."""
    rates = {"decay": 0.7, "pump": 0.2, "dephasing": 0.9}
    atoms = nh.Emitters("atoms", n, **rates)

    def observables(x, y, z):
        return {"x": x, "zz": z * z, "xz": x * z + z * x + n, "total": x * x + y * y + z * z}

    e_ops, model = observables(atoms.x, atoms.y, atoms.z), nh.Model(0 * atoms.z)
    result = solve(model, {atoms: atoms.coherent(1.0)}, TIMES, e_ops=e_ops, ntraj=ntraj)
    theirs = observables(*(piqs.jspin(n, a) for a in "xyz"))
    exact = master_equation(local_liouvillian(n, **rates), coherent(n, 1.0), TIMES, theirs)
    assert_within_error_bars(result, exact)


def test_atoms_in_a_cavity_agree_with_piqs():
    model, state, e_ops = in_cavity(nh.Emitters("atoms", 4, **RATES))
    local, rest, start, theirs = in_cavity_by_piqs(4, 8, **RATES)
    result = solve(model, state, TIMES, e_ops=e_ops, ntraj=700, tol=1e-2)
    assert_within_error_bars(result, master_equation(local + rest, start, TIMES, theirs))


def test_a_total_error_is_met_in_a_bath_with_memory():
    """Against the same atoms as a site each, whose channels HEOM takes as Lindblad terms."""
    atoms, G, W = nh.Emitters("atoms", 2, decay=0.6, dephasing=0.8), 0.5, 1.5
    model, e_ops = nh.Model(2 * atoms.x, [nh.Bath(atoms.z, [G], [W])]), {"z": atoms.z}
    result = solve(model, {atoms: atoms.up}, TIMES, e_ops=e_ops, target_error=0.06)

    x, y, z = ([qutip.expand_operator(s, [2, 2], i) for i in (0, 1)] for s in qutip.jmat(0.5))
    c_ops = [c for i in (0, 1) for c in (0.6**0.5 * (x[i] - 1j * y[i]), 0.8**0.5 * z[i])]
    bath = BosonicBath(sum(z), [G], [W], [], [])
    heom = HEOMSolver(qutip.liouvillian(2 * sum(x), c_ops), bath, 6, options={"progress_bar": ""})
    exact = heom.run(qutip.fock_dm([2, 2], [0, 0]), TIMES, e_ops=[sum(z)]).expect[0]
    assert abs(result.expect["z"] - exact).max() < 2 * 0.06


def test_the_correlation_of_the_light_agrees_with_piqs():
    model, state, _ = in_cavity(nh.Emitters("atoms", 3, **RATES))
    a, options = model.baths[0].a, {"seed": 1, "workers": 1, "progress": False, "tol": 1e-2}
    result = nh.correlation(model, state, TIMES / 2, a.dag(), a, t=1.0, ntraj=450, **options)
    local, rest, start, _ = in_cavity_by_piqs(3, 6, **RATES)
    a = qutip.qeye(start.dims[0][0]) & qutip.destroy(6)
    later = qutip.mesolve(local + rest, start, [0, 1]).final_state
    exact = master_equation(local + rest, a * later, TIMES / 2, {"correlation": a.dag()})
    assert_within_error_bars(result, exact)


def test_two_driven_clumps_agree_with_a_site_per_atom():
    a, b = nh.Emitters("a", 2, decay=0.8, dephasing=1), nh.Emitters("b", 2, pump=0.9)
    each = [[qutip.expand_operator(s, [2] * 4, i) for i in range(4)] for s in qutip.jmat(0.5)]
    lower, z = [x - 1j * y for x, y in zip(*each[:2], strict=True)], each[2]
    A, B = lower[0] + lower[1], lower[2] + lower[3]

    H = 0.5 * (a.plus * b.minus + a.minus * b.plus) + 2 * a.x * np.cos
    model = nh.Model(H, c_ops=[0.5 * (a.minus + b.minus)])
    e_ops = {"a": a.z, "b": b.z, "both": a.plus * a.minus * b.plus * b.minus}
    result = solve(model, {a: a.up, b: b.up}, TIMES, e_ops=e_ops, ntraj=300, tol=3e-2)

    c_ops = [0.5 * (A + B), *z[:2], *(0.8**0.5 * s for s in lower[:2])]
    c_ops += [0.9**0.5 * s.dag() for s in lower[2:]]
    theirs = {"a": z[0] + z[1], "b": z[2] + z[3], "both": A.dag() * A * B.dag() * B}
    H = [0.5 * (A.dag() * B + A * B.dag()), [A + A.dag(), lambda t: np.cos(t)]]
    start = qutip.basis([2] * 4, [0] * 4)
    exact = qutip.mesolve(H, start, TIMES, c_ops, e_ops=theirs).e_data
    assert_within_error_bars(result, exact)


@pytest.mark.parametrize(("theta", "ntraj"), [(0.0, 300), (0.3, 60)])
def test_free_decay_through_the_shortest_spins(theta, ntraj):
    """On the way down j falls to about √N. The atoms stay independent."""
    n, times = 1000, np.array([0, np.log(2), 2])
    atoms = nh.Emitters("atoms", n, decay=1)
    e_ops = {"z": atoms.z, "x": atoms.x, "pairs": atoms.plus * atoms.minus}
    model, state = nh.Model(0 * atoms.z), {atoms: atoms.coherent(theta)}
    result = solve(model, state, times, e_ops=e_ops, ntraj=ntraj)
    p, x = np.cos(theta / 2) ** 2 * np.exp(-times), np.sin(theta) / 2 * np.exp(-times / 2)
    exact = {"z": n * (p - 0.5), "pairs": n * p + n * (n - 1) * x**2}
    assert_within_error_bars(result, exact | ({"x": n * x} if theta else {}))


def test_free_decay_has_the_variance_of_independent_atoms():
    """A variance needs about 2000 trajectories, so this run is shorter and has fewer atoms."""
    n, times = 100, np.array([0, np.log(2)])
    atoms = nh.Emitters("atoms", n, decay=1)
    model, e_ops = nh.Model(0 * atoms.z), [nh.Cumulant(atoms.z, atoms.z)]
    result = solve(model, {atoms: atoms.coherent(0.3)}, times, e_ops=e_ops, ntraj=2100, tol=1e-2)
    p = np.cos(0.15) ** 2 * np.exp(-times)
    assert_within_error_bars(result, {0: n * p * (1 - p)})


def test_twisting_under_dephasing():
    n, chi, times = 400, 0.02, np.linspace(0, 0.6, 3)
    atoms = nh.Emitters("atoms", n, dephasing=1)
    model, state = nh.Model(chi * atoms.z**2), {atoms: atoms.coherent(np.pi / 2)}
    result = solve(model, state, times, e_ops={"x": atoms.x, "yy": atoms.y**2}, ntraj=550, tol=1e-2)
    sheared = (n - 1) / 2 * np.exp(-times) * (1 - np.cos(2 * chi * times) ** (n - 2))
    x = n / 2 * np.exp(-times / 2) * np.cos(chi * times) ** (n - 1)
    assert_within_error_bars(result, {"x": x, "yy": n / 4 * (1 + sheared)})


def test_a_correlation_at_an_optical_frequency():
    """The carrier removes the frequency, which would otherwise take a million stretches."""
    n, omega, taus = 6, 1e5, np.linspace(0, 2, 5)
    atoms = nh.Emitters("atoms", n, **RATES)
    model, options = nh.Model(omega * atoms.z), {"seed": 1, "workers": 1, "progress": False}
    result = nh.correlation(
        model, {atoms: atoms.up}, taus, atoms.plus, atoms.minus, t=1.0, ntraj=400, **options
    )
    excited = 1 / 3 + 2 / 3 * np.exp(-0.45)
    exact = n * excited * np.exp((1j * omega - 0.85 / 2) * taus)
    assert_within_error_bars(result, {"correlation": exact})


@pytest.mark.parametrize(("n", "method"), [(3, nh.Dense()), (3, nh.TDVP()), (10**5, None)])
def test_without_rates_they_are_a_spin(n, method):
    runs = []
    for site in (nh.Emitters("atoms", n), nh.Spin("atoms", n / 2)):
        model, state, e_ops = in_cavity(site)
        runs.append(nh.trajectory(model, state, TIMES, e_ops=e_ops, seed=1, method=method).expect)
    assert all(np.array_equal(runs[0][name], runs[1][name]) for name in e_ops)


def test_workers_and_checkpoints_keep_the_jumps(tmp_path):
    def run(ntraj, workers=1, checkpoint=None, **rates):
        model, state, e_ops = in_cavity(nh.Emitters("atoms", 30, **rates))
        options = {"seed": 1, "workers": workers, "progress": False, "checkpoint": checkpoint}
        return nh.solve(model, state, TIMES, e_ops=e_ops, ntraj=ntraj, **options).expect["z"]

    path = tmp_path / "run.nc"
    run(2, checkpoint=path, decay=0.3)
    assert np.array_equal(run(4, checkpoint=path, decay=0.3), run(4, workers=2, decay=0.3))
    for other in ({}, {"decay": 0.31}, {"pump": 0.3}):
        with pytest.raises(ValueError, match="model"):
            run(5, checkpoint=path, **other)


def test_what_needs_a_fixed_j_is_refused_by_name():
    atoms, qubit = nh.Emitters("atoms", 2, decay=1), nh.Spin("qubit")
    model, state = nh.Model(atoms.z * qubit.z), {atoms: atoms.up, qubit: qubit.up}
    for entry in (nh.SpinQ(atoms), nh.ReducedState(atoms), nh.Entropy(), lambda t, psi: 1.0):
        with pytest.raises(ValueError, match=r"e_ops\['mine'\].*fixed j.*'atoms'"):
            solve(model, state, TIMES, e_ops={"mine": entry})
    with pytest.raises(ValueError, match="a matrix needs a spin of one fixed j"):
        atoms.op(np.eye(3))
    run = nh.trajectory(model, state, TIMES, e_ops=[nh.ReducedState(qubit)], seed=1)
    assert np.allclose(run.expect[0][-1], np.diag([1, 0]))
    for name in ("final_state", "final_hierarchy"):
        with pytest.raises(ValueError, match="final state needs a spin of one fixed j"):
            getattr(run, name)


def test_the_gaussian_frame_refuses_and_is_not_chosen():
    model, state, e_ops = in_cavity(nh.Emitters("atoms", 10**5, decay=1e-3))
    with pytest.raises(ValueError, match=r"Gaussian.*'atoms'.* jumps"):
        solve(model, state, TIMES, e_ops=e_ops, method=nh.Gaussian())
    assert solve(model, state, TIMES, e_ops=e_ops, ntraj=1).settings["method"] == "Dense"


def test_an_absurd_number_of_jumps_is_refused_with_the_count():
    model, state, e_ops = in_cavity(nh.Emitters("atoms", 10**9, decay=3))
    with pytest.raises(ValueError, match=r"'atoms'.*6e\+09 jumps"):
        solve(model, state, TIMES, e_ops=e_ops)


@pytest.mark.parametrize(
    "bad", [{"N": 0}, {"N": 2.5}, {"decay": -1}, {"pump": np.nan}, {"dephasing": 1j}]
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        nh.Emitters("atoms", **{"N": 4} | bad)


def test_steady_means_and_photon_pairs_of_disordered_atoms():
    """The atoms are independent, and a common detuning does not change their populations."""
    atoms, taus = nh.Emitters("atoms", 2, decay=1, pump=1), np.array([0, 0.1, 0.25])
    model = nh.Model(nh.Disorder(lambda rng: rng.normal(0, 0.3)) * atoms.z)
    start, options = {atoms: atoms.up}, {"ntraj": 60, "tol": 1e-2}
    with pytest.warns(nh.AccuracyWarning, match="drifts"):
        result = solve(model, start, [0, 1], e_ops=[nh.TimeAverage(atoms.z)], **options)
    assert abs(result.expect[0][-1] + np.expm1(-2) / 2) < 4 * result.stderr[0][-1] < 0.25
    options |= {"t": [0.05, 0.1], "left": atoms.plus, "seed": 1, "workers": 1, "progress": False}
    options["ntraj"] = 950
    result = nh.correlation(model, start, taus, atoms.z + 1, atoms.minus, **options)
    # One atom has just emitted, the other is excited with probability p, and both relax to 1/2.
    p = (1 + np.exp(-2 * np.array([[0.05], [0.1]]))) / 2
    exact = (2 * p * (1 + (p - 1) * np.exp(-2 * taus))).mean(axis=0)
    assert_within_error_bars(result, {"correlation": exact})


def test_a_cavity_that_a_jump_has_emptied_is_not_faint_light():
    """Its remainder is the steps' error, and resolving that took a thousand times as many."""
    atom = nh.Emitters("atom", 1, decay=1)
    cavity = nh.Cavity(atom.minus, g=0.7, omega=0, kappa=1)
    options = {"e_ops": [cavity.n], "ntraj": 6, "keep_trajectories": True}
    result = solve(nh.Model(0 * atom.z, [cavity]), {atom: atom.up}, [0, 3], **options)
    assert result.trajectories[0][:, -1].min() < 1e-10
    assert result.diagnostics["steps"][-1] < 300


def test_faint_light_is_still_resolved_between_jumps():
    atom = nh.Emitters("atom", 1, dephasing=8)
    cavity = nh.Cavity(atom.minus, g=0.7, omega=0, kappa=1)
    model = nh.Model(0.02 * atom.x, [cavity])
    _, run = planned(model, {atom: atom.down}, [0, 1], [cavity.n], tol=0.1).follow(1, 0)
    assert run.jumps.photons > 0 and run.attempt.refinement < 0.1


def test_a_correlation_is_not_scaled_by_one_dark_trial():
    """The first trial of this atom decays early, and made the copy 3000 times too large."""
    atom = nh.Emitters("a", 1, decay=1)
    cavity = nh.Cavity(atom.minus, g=1, omega=0, kappa=0.3)
    model, a = nh.Model(0 * atom.z, [cavity]), cavity.a
    correlation = Correlation(model, {atom: atom.up}, [0, 0.5], a.dag(), a, 1, tol=1e-2)
    assert correlation._squares(0) == [0]
    assert 0.2 < correlation._sizes[0] < 0.9  # the mean of a†a is 0.32
