"""The Gaussian frame against Dense and closed forms, and what it does outside its domain."""

import warnings

import numpy as np
import pytest
from reference import wave
from scipy.linalg import expm
from solver_checks import assert_within_tol, solve, spins

import nuhops_tn as nh
from benchmarks import domain

TIMES = np.linspace(0, 3, 4)


def agree(model, state, e_ops, dt=None, **options):
    """With the same noise. A fixed step also gives both the same part of a rough one."""
    exact, found = (
        nh.trajectory(
            model, state, TIMES, e_ops=e_ops, seed=1, method=method(dt=dt), tol=tol, **options
        )
        for method, tol in ((nh.Dense, 1e-3 if dt else 1e-5), (nh.Gaussian, 1e-3))
    )
    assert_within_tol(found, exact.expect)


def dicke(N, g=1.0, **cavity):
    s = nh.Spin("s", N / 2)
    mode = nh.Cavity(s.minus + 0.5j * s.plus, g=g / N**0.5, omega=2, kappa=0.7, **cavity)
    spread = s.x * (2 / N**0.5)
    e_ops = {"S": [s.x, s.y, s.z], "a": mode.a, "variance": nh.Cumulant(spread, spread)}
    return s, mode, e_ops


def test_a_lit_cavity_twisting_and_a_drive():
    s, cavity, e_ops = dicke(2000, initial=3 - 2j)
    a, H = cavity.a, s.z + s.z**2 / 2000 + 0.3 * s.x * np.cos
    e_ops |= {"g2": nh.G2(cavity), "aa": nh.Cumulant(a, a), "mixed": nh.Cumulant(a.dag(), s.y / 30)}
    agree(nh.Model(H, [cavity]), {s: s.coherent(2.2, 1)}, e_ops, noise={cavity: wave(0.02)})


def test_third_cumulants_are_resolved_though_they_vanish_with_the_size():
    s, cavity, _ = dicke(10**5)
    e_ops = {"C3": nh.C3(cavity), "skew": nh.Cumulant(*[s.x / 300] * 3)}
    exact, found = (
        nh.trajectory(
            nh.Model(s.z, [cavity]),
            {s: s.coherent(2)},
            TIMES,
            e_ops=e_ops,
            method=method,
            tol=1e-5,
            noise={cavity: wave(0.003)},
        ).expect
        for method in (nh.Dense(), nh.Gaussian())
    )
    for name, values in exact.items():
        assert abs(found[name] - values).max() < 0.01 * abs(values).max()


def test_temperature_and_collective_decay():
    s, cavity, e_ops = dicke(3000, n_thermal=0.5, initial_thermal=1)
    model = nh.Model(s.z + 0.5 * s.x, [cavity], c_ops=[s.minus / 100, s.z / 200])
    agree(model, {s: s.coherent(2.5)}, e_ops | {"n": cavity.n}, dt=0.02)


def test_a_fitted_bath_with_fast_exponentials():
    s = nh.Spin("s", 2000)
    J = nh.densities.power_law(alpha=0.1, s=1, cutoff=5)
    bath = nh.Bath.from_spectral_density(s.x / 60, J, temperature=0.5, t_max=3, tol=1e-2)
    e_ops = {"S": [s.x, s.z], "variance": nh.Cumulant(s.y, s.y)}
    agree(nh.Model(s.z, [bath]), {s: s.coherent(2.5)}, e_ops, dt=0.02)


def test_two_spins_and_a_squeezed_boson_coupled_directly():
    (p, q), b = spins(2, 500), nh.Boson("b")
    H = p.z + 1.3 * q.z + (p.x * q.y + 0.3 * p.z * q.z) / 1000 + b.n + (b.a + b.a.dag()) * q.x / 150
    a = np.diag(np.sqrt(np.arange(1, 30)), 1)
    state = {p: p.down, q: q.coherent(3.1, 1), b: expm(0.1j * (a @ a + a.T @ a.T))[:, 0]}
    e_ops = {"pq": nh.Cumulant(p.x, q.y), "aa": b.a * b.a, "n": b.n, "x": q.x}
    agree(nh.Model(H), state, e_ops)


def test_a_linear_model_needs_no_quanta_and_meets_a_tight_tol():
    b = nh.Boson("b")
    cavity = nh.Cavity(b.a, g=0.8, omega=1.5, kappa=0.4, initial=1j)
    arguments = nh.Model(b.n, [cavity]), {b: b.coherent(300)}, TIMES
    result = nh.trajectory(*arguments, e_ops=[[b.a, cavity.a]], seed=1, tol=1e-8)
    flow = -1j * np.array([[1, 0.8], [0.8, 1.5 - 0.4j]])
    assert result.method == "Gaussian" and result.diagnostics["site_dim"].max() == 3
    assert_within_tol(result, {0: np.transpose([expm(flow * t) @ [300, 1j] for t in TIMES])})


def test_clumps_that_are_independent_in_disguise():
    """An orthogonal mixing of equal modes leaves each clump its own trajectory."""
    count, N, times = 5, 10**5, np.linspace(0, 6, 4)
    mixing = np.linalg.qr(np.random.default_rng(0).normal(size=(count, count)))[0]
    g, clumps = np.linspace(2.2, 2.6, count) / N**0.5, spins(count, N / 2)
    own = [wave(1, i) for i in range(count)]

    def run(clumps, couplings, noises, method):
        modes = [
            nh.Cavity(
                sum(u * s.x for u, s in zip(row, clumps, strict=True)), g=1, omega=3, kappa=1.5
            )
            for row in couplings
        ]
        model = nh.Model(sum(s.z for s in clumps), modes)
        e_ops = {"x": clumps[-1].x, "variance": nh.Cumulant(clumps[-1].x, clumps[-1].x)}
        noise = dict(zip(modes, noises, strict=True))
        return nh.trajectory(
            model, {s: s.down for s in clumps}, times, e_ops=e_ops, noise=noise, method=method
        )

    mixed = [lambda t, row=row: row @ np.array([z(t) for z in own]) for row in mixing]
    together = run(clumps, mixing * g, mixed, None)
    assert together.method == "Gaussian"
    assert_within_tol(together, run(clumps[-1:], [g[-1:]], own[-1:], nh.Dense()).expect)


@pytest.mark.parametrize("which", ["cavity", "spin", "creation", "quadratic"])
def test_correlations_agree_with_dense(which):
    s, cavity, _ = dicke(4000)
    a = cavity.a
    A, B = {
        "cavity": (a.dag(), a),
        "spin": (s.x, s.minus),
        "creation": (a, a.dag()),
        "quadratic": (a.dag() ** 2, a * a),
    }[which]
    options = {"t": 1, "ntraj": 2, "seed": 1, "workers": 1, "progress": False}
    exact, found = (
        nh.correlation(nh.Model(s.z, [cavity]), {s: s.down}, TIMES, A, B, method=m, **options)
        for m in (nh.Dense(dt=0.05), nh.Gaussian(dt=0.05))
    )
    assert_within_tol(found, exact.expect)


INSIDE, AT_THE_EDGE, OUTSIDE = [4, 10, 24, 27, 32, 46], [6, 25, 31, 60, 79, 123], [56, 120]


@pytest.mark.parametrize("number", INSIDE + AT_THE_EDGE + OUTSIDE)
def test_on_either_side_of_its_domain_it_is_right_or_warns(number):
    """Inside it must not warn. Outside it is really wrong, so the warning is needed."""
    for error, has_warned, _ in domain.trial(number):
        assert np.isfinite(error) and (has_warned or error < 3)
        if number in INSIDE:
            assert not has_warned
        if number in OUTSIDE:
            assert error > 3


def test_early_errors_that_an_instability_amplifies():
    ((error, has_warned, _),) = domain.trial(128, tols=[1e-3])
    assert error < 3 and not has_warned


def strongly_twisted():
    s = nh.Spin("s", 400)
    model = nh.Model(s.z**2 / 60, [nh.Bath(s.z / 50, [0.1, 0.1], [1, 2])])
    return (model, {s: s.coherent(np.pi / 2)}, TIMES), {"e_ops": [s.x], "seed": 1}


def test_outside_its_domain_it_warns_and_the_default_goes_elsewhere():
    arguments, options = strongly_twisted()
    with pytest.warns(nh.AccuracyWarning, match="too far from a Gaussian"):
        assert np.isfinite(
            nh.trajectory(*arguments, **options, method=nh.Gaussian()).expect[0]
        ).all()
    free, dense = (nh.trajectory(*arguments, **options, method=m) for m in (None, nh.Dense()))
    assert free.diagnostics["method_changes"][-1] == 1
    assert np.array_equal(free.expect[0], dense.expect[0])


@pytest.mark.parametrize("N, warns", [(300, True), (10**8, False)])
def test_a_cap_on_the_degree_warns_only_where_it_costs_accuracy(N, warns):
    s, cavity, e_ops = dicke(N)
    with warnings.catch_warnings(record=True, action="always") as caught:
        nh.trajectory(
            nh.Model(s.z, [cavity]),
            {s: s.coherent(2)},
            TIMES,
            e_ops=e_ops,
            seed=1,
            method=nh.Gaussian(degree=2),
        )
    assert ["degree=2" in str(warning.message) for warning in caught] == [True] * warns


def test_states_are_refused_by_name_and_given_by_the_default():
    s, cavity, _ = dicke(10**4)
    arguments = nh.Model(s.z, [cavity]), {s: s.coherent(2)}, TIMES
    with pytest.raises(ValueError, match=r"Gaussian has no state for e_ops\['q'\], SpinQ"):
        solve(*arguments, e_ops={"q": nh.SpinQ(s)}, method=nh.Gaussian())
    with pytest.raises(ValueError, match="Gaussian has no final_state"):
        _ = nh.trajectory(*arguments, method=nh.Gaussian()).final_state
    assert solve(*arguments, e_ops=[nh.SpinQ(s)], ntraj=1).method == "Dense"
    run = nh.trajectory(*arguments, e_ops=[s.z], seed=1)
    populations = abs(np.ravel(run.final_state.to_dense())) ** 2
    assert run.method == "Gaussian"
    assert populations @ (s.j - np.arange(s.dim)) == pytest.approx(
        run.expect[0][-1], abs=3e-3 * s.j
    )


def test_what_it_cannot_hold_is_refused_at_once():
    s, small, b, q = nh.Spin("s", 50), nh.Spin("small"), nh.Boson("b"), nh.Site("q", 2)
    for H, state, reason in [
        (small.x, {small: small.up}, "'small' is too small"),
        (s.z, {s: s.level(0)}, "no mean direction"),
        (b.n, {b: b.fock(1)}, "neither coherent nor squeezed"),
        (b.op(np.diag([0, 1])), {b: b.fock(0)}, "is a matrix"),
        (b.n * q.op(np.diag([0, 1])), {b: b.fock(0), q: [1, 0]}, "'q' is neither"),
    ]:
        with pytest.raises(ValueError, match=reason):
            nh.trajectory(nh.Model(H), state, TIMES, method=nh.Gaussian())
    with pytest.raises(ValueError, match="degree must lie"):
        nh.Gaussian(degree=1)


def test_workers_and_checkpoints_give_the_same_result(tmp_path):
    s, cavity, e_ops = dicke(10**6)
    arguments = nh.Model(s.z, [cavity]), {s: s.coherent(2)}, TIMES
    options = {"e_ops": e_ops, "seed": 1, "progress": False, "checkpoint": tmp_path / "run.nc"}
    nh.solve(*arguments, ntraj=2, workers=1, **options)
    resumed, whole = (
        nh.solve(*arguments, ntraj=5, workers=2, **options),
        solve(*arguments, e_ops=e_ops, ntraj=5),
    )
    assert resumed.method == "Gaussian"
    assert np.array_equal(resumed.expect["variance"], whole.expect["variance"])
