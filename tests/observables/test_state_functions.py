"""Functions f(t, psi) in e_ops."""

import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import quimb.tensor as qtn
import qutip
from solver_checks import Need, each_method_for, solve, spins

import nuhops_tn as nh
from nuhops_tn.api.plan import planned
from nuhops_tn.results.fingerprint import Sketch

a, b = spins(2)
MODEL = nh.Model(a.x * b.x + a.x + 30 * b.z, [nh.Bath(a.z, [0.5], [1 + 1j])], order=[a, b])
STATE, TIMES = {a: a.up, b: b.up}, np.linspace(1, 1.6, 4)


def mean_of(operator, sites=MODEL.sites):
    mpo = nh.to_mpo(operator, sites)
    return lambda t, psi: psi.H @ mpo.apply(psi)


def weights(t, psi):
    return abs(psi.to_dense().reshape(2, 2)) ** 2


def snapshot(t, psi, rng):
    return psi.sample_configuration(seed=rng)[0]


@each_method_for(Need.NON_GAUSSIAN | Need.STATES)
def test_a_function_measures_what_operators_do(method):
    def clock(t, psi):
        assert isinstance(psi, qtn.MatrixProductState)
        assert psi["site:s1"] is psi[1]
        psi[0].data[...] = 0  # its own copy
        return t

    e_ops = {"t": clock, "f": mean_of(a.minus), "op": a.minus, "p": weights}
    e_ops |= {"rho": nh.ReducedState(a, b), "cube": lambda t, psi: np.ones((2, 3, 4), bool)}
    run = nh.trajectory(MODEL, STATE, TIMES, e_ops=e_ops, seed=1, method=method())
    assert np.array_equal(run.expect["t"], TIMES)
    # It starts at 0, which quimb returns as a real number.
    assert np.allclose(run.expect["f"], run.expect["op"], atol=1e-12)
    assert abs(run.expect["f"].imag).max() > 0.1
    assert run.expect["p"].dtype == float
    assert np.allclose(run.expect["p"].reshape(4, -1), np.einsum("tii->it", run.expect["rho"]))
    assert run.expect["cube"].shape == (2, 3, 4, 4)


@pytest.mark.parametrize("method", [nh.Dense, nh.TDVP])
def test_the_state_is_that_of_the_laboratory(method):
    """A large spin moves in a frame, and a boson turns with a carrier."""
    spin, mode = nh.Spin("spin", 100), nh.Boson("mode")
    model = nh.Model(spin.x + 500 * mode.a.dag() * mode.a, order=[spin, mode])
    state = {spin: spin.coherent(0.3), mode: mode.coherent(1.0)}

    def means(t, psi):
        dim = psi.phys_dim(1)
        mpos = (nh.to_mpo(A, model.sites, boson_dim=dim) for A in (spin.y, mode.a))
        return [psi.H @ mpo.apply(psi) for mpo in mpos]

    run = nh.trajectory(model, state, [0, 0.5], e_ops=means, method=method(), tol=1e-5)
    exact = [-100 * np.cos(0.3) * np.sin(0.5), np.exp(-250j)]
    assert np.allclose(run.expect[0][:, -1], exact, rtol=1e-3)


def test_snapshots_follow_the_born_rule_and_the_seed():
    model, state = nh.Model(0 * a.z + b.z, order=[a, b]), [0.8, 0, 0, 0.6]
    options = {"e_ops": [snapshot], "keep_trajectories": True}
    result = solve(model, state, [0, 1], ntraj=100, **options)
    shots = result.trajectories[0]
    assert np.array_equal(shots[:, 0], shots[:, 1])
    assert abs(shots.mean() - 0.36) < 4 * 0.48 / np.sqrt(200)
    assert (shots[:, 0, 0] != shots[:, 0, 1]).any()
    assert np.array_equal(
        solve(model, state, [0, 1], ntraj=9, **options).trajectories[0], shots[:9]
    )


def test_workers_checkpoints_files_and_plots(tmp_path):
    e_ops = {"z": mean_of(a.z), "cube": lambda t, psi, rng: rng.random((2, 2, 2))}
    problem, options = (MODEL, STATE, TIMES), {"e_ops": e_ops, "checkpoint": tmp_path / "run.nc"}
    solve(*problem, ntraj=2, **options)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        resumed = nh.solve(*problem, ntraj=6, seed=1, executor=pool, progress=False, **options)
    straight = solve(*problem, ntraj=6, e_ops=e_ops)
    for name in e_ops:
        assert np.array_equal(resumed.expect[name], straight.expect[name])
        assert np.array_equal(nh.load(options["checkpoint"]).expect[name], straight.expect[name])
    assert straight.plot().axes
    e_ops["z"] = mean_of(1.0001 * a.z)
    with pytest.raises(ValueError, match="e_ops"):
        solve(*problem, ntraj=8, **options)


def sketch_of(function):
    return planned(MODEL, STATE, TIMES, [function]).fingerprint.sketches["e_ops"]


def late(x):
    return lambda t, psi: x * (t > 1.5)


def unseeded(x):
    return lambda t, psi: x * np.random.default_rng().random()


def only_at_the_start(x):
    return lambda t, psi: x * float(weights(t, psi)[0, 0] > 0.999)


def fussy(x):
    return lambda t, psi: x / int(weights(t, psi)[0, 0] > 0.999)


@pytest.mark.parametrize("make", [late, unseeded, only_at_the_start, fussy])
def test_a_changed_function_is_noticed(make):
    assert sketch_of(make(1.0)).matches(sketch_of(make(1.0)))
    assert not sketch_of(make(1.0)).matches(sketch_of(make(1.001)))


def test_a_function_is_the_same_in_another_process_and_spelling():
    script = """
import nuhops_tn as nh, numpy as np
from nuhops_tn.api.plan import planned
a, b = nh.Spin("s0"), nh.Spin("s1")
f = lambda time, mps: np.square(abs(mps.to_dense())).reshape(2, 2) * (1 + 1e-13)
simulation = planned(nh.Model(a.x * b.x), {a: a.up, b: b.up}, np.linspace(1, 1.6, 4), [f])
print(tuple(simulation.fingerprint.sketches["e_ops"]))
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True, timeout=300)
    assert Sketch(*eval(printed)).matches(sketch_of(weights))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t: t, r"f\(t, psi\)"),
        (lambda t, psi: None, "returned NoneType"),
        (lambda t, psi: psi, "returned MatrixProductState"),
        (lambda t, psi: [1, [2, 3]], "returned list"),
        (lambda t, psi: np.ones(1 + (t > 1.1)), "shape"),
        (lambda t, psi: 1j if t > 1.5 else 1.0, "0j"),
        (lambda t, psi: np.nan, "not finite"),
        (nh.Entropy, "must be an operator"),
        (qutip.sigmaz(), "must be an operator"),
    ],
)
def test_a_bad_function_is_named(function, message):
    with pytest.raises(
        (TypeError, ValueError, nh.TrajectoryError), match=rf"e_ops\['f'\].*{message}"
    ):
        solve(MODEL, STATE, TIMES, e_ops={"f": function}, ntraj=1)


def test_its_own_error_is_passed_on():
    with pytest.raises(ZeroDivisionError) as raised:
        nh.trajectory(MODEL, STATE, TIMES, e_ops={"f": lambda t, psi: 1 / (t < 1.3)})
    assert "e_ops['f'] at t=1.4" in raised.value.__notes__[0]


def test_a_state_too_large_to_give_is_refused_at_the_start():
    clumps = spins(4, j=5e7)
    model, state = nh.Model(sum(s.z for s in clumps)), {s: s.coherent(1.0) for s in clumps}
    with pytest.raises(ValueError, match=r"the state for e_ops\[0\].*measure operators"):
        nh.trajectory(model, state, [0, 1], e_ops=[lambda t, psi: pytest.fail("it was called")])
