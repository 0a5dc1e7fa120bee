"""The compiled sweeps against those in quimb, step by step, and quimb's place in a run."""

import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import quimb.tensor as qtn
from reference import random_array
from solver_checks import assert_within_tol, chain_methods, spins

import nuhops_tn as nh
from nuhops_tn.api.plan import planned
from nuhops_tn.propagators.chain import network
from nuhops_tn.propagators.chain.backends import backend_named
from nuhops_tn.propagators.chain.in_quimb.arrays import exponential
from nuhops_tn.propagators.chain.state import Cutoffs

each_backend = pytest.mark.parametrize("backend", ["numba", "quimb"])


def mixed_chain():
    """With a shared cavity, a local bath, a coupling that skips a site, and one of three sites."""
    a, b, c = spins(3)
    H = a.x * b.x + 0.7 * a.y * c.y + 0.4 * a.z * b.x * c.z + b.z * np.cos
    cavity = nh.Cavity(a.minus + c.minus, g=0.5, omega=1.0, kappa=0.5)
    model = nh.Model(H, [cavity, nh.Bath(b.z, [0.3], [1 + 1j])], order=[a, b, c])
    state = {spin: spin.coherent(0.5 + i) for i, spin in enumerate(model.sites)}
    return model, state, {"z": [a.z, b.z, c.z], "xy": a.x * c.y, "n": cavity.a.dag() * cavity.a}


def under_way(method):
    model, state, e_ops = mixed_chain()
    method = replace(method, dressed=False)
    _, run = planned(model, state, [0, 0.3], e_ops, method=method).follow(1, 0)
    return run.propagator, run.setup.problem


def vector(state):
    return np.asarray(state.mps.to_dense()).ravel()


def angle(first, second):
    first, second = (x / np.linalg.norm(x) for x in (first, second))
    return np.linalg.norm(first - second * np.vdot(second, first))


@pytest.mark.parametrize("scheme", ["tdvp", "tebd"])
@pytest.mark.parametrize(
    ("cutoffs", "allowed"), [(Cutoffs(1e-11, 1e-13, 99), 1e-8), (Cutoffs(1e-4, 1e-9, 3), 1e-3)]
)
def test_each_step_is_the_same(scheme, cutoffs, allowed):
    propagator, problem = under_way(nh.TDVP())
    sweeps = [getattr(backend_named(name), scheme)(problem) for name in ("numba", "quimb")]
    state, first = propagator._state, propagator._variables
    second = first * np.append(1, np.full(len(first) - 1, 1.1))
    for _ in range(4):
        compiled, in_quimb = (x.step(state, first, second, 0.05, cutoffs) for x in sweeps)
        assert angle(vector(compiled), vector(in_quimb)) < allowed
        assert angle(vector(compiled), vector(state)) > 0.01
        assert compiled.mirrored == in_quimb.mirrored
        assert np.allclose(
            *map(np.concatenate, (compiled.populations, in_quimb.populations)), atol=allowed
        )
        for loss in ("discarded", "neglected", "beyond_cap"):
            assert getattr(in_quimb, loss) == pytest.approx(getattr(compiled, loss), 0.1, 1e-15)
        state = in_quimb


@each_backend
def test_what_step_control_asks_of_a_backend(backend):
    propagator, problem = under_way(nh.TEBD())
    backend, state = backend_named(backend), propagator._state
    dims, position = [len(x) for x in state.levels], problem.oscillator_positions[0]
    phi, factors = vector(state).reshape(dims), 0.5 ** np.arange(dims[position])
    expected = np.moveaxis(np.moveaxis(phi, position, -1) * factors, -1, position)
    scaled = backend.scaled(state, {position: factors})
    assert angle(vector(scaled), expected.ravel()) < 1e-12
    assert backend.distance(state, scaled, ()) == pytest.approx(angle(phi.ravel(), vector(scaled)))
    assert backend.distance(state, scaled, {position}) < 1e-12

    seen = {}
    visited = backend.visited(
        state, {position}, lambda p, rho: (seen.update({p: rho}), np.diag(factors))[1]
    )
    rows = np.moveaxis(phi, position, 0).reshape(dims[position], -1)
    assert np.allclose(seen[position], rows @ rows.conj().T)
    assert angle(vector(visited), expected.ravel()) < 1e-12


@chain_methods
@each_backend
def test_the_evolving_state_is_a_tagged_quimb_mps(method, backend):
    propagator, problem = under_way(method(backend=backend))
    mps = propagator._state.mps
    assert isinstance(mps, qtn.MatrixProductState)
    assert mps.H @ mps == pytest.approx(1, abs=1e-6)
    assert mps["site:s1"] is mps[problem.site_positions[1]]
    assert mps["oscillator:1.0"] is mps[problem.oscillator_positions[1]]


@chain_methods
@pytest.mark.parametrize("backend", ["numpy", "autoray", "torch"])
def test_other_names_and_libraries(method, backend):
    if backend == "torch":
        pytest.importorskip("torch")
    model, state, e_ops = mixed_chain()
    model = nh.Model(model.H, [*model.baths, nh.Bath(model.sites[0].z, [20], [400])])
    options = {"e_ops": e_ops, "seed": 1, "shift": "optimal"}
    found, compiled = (
        nh.trajectory(model, state, [0, 0.05], method=method(backend=name), **options)
        for name in (backend, "numba")
    )
    assert_within_tol(found, compiled.expect, 0.01)
    assert abs(found.final_state.H @ compiled.final_state) == pytest.approx(1)


def test_large_gates_are_applied_without_being_formed():
    a, b = spins(2, j=4)
    problem = nh.Model(a.x * b.x / 4 + a.z), {a: a.coherent(1), b: b.coherent(2)}, [0, 0.3]
    exact = nh.trajectory(*problem, e_ops=[a.x], method=nh.Dense(), tol=1e-6)
    method = nh.TEBD(backend="quimb", fock_states=2)
    assert_within_tol(nh.trajectory(*problem, e_ops=[a.x], method=method), exact.expect)


@chain_methods
def test_a_step_that_overflows_in_quimb_is_tried_again(method):
    propagator, _ = under_way(method(backend="quimb"))
    state = propagator._state
    propagator._state = replace(state, form=[np.nan * tensor for tensor in state.tensors])
    wanted = propagator._control.wanted
    propagator.t = 0.2
    propagator.advance(0.3, 0, True)
    assert propagator.t == 0.2
    assert propagator._control.wanted < wanted


@pytest.mark.parametrize("time", [0.05, -6.0])
def test_the_series_in_quimb_is_the_exponential(time):
    K, start = random_array(0, 6, 6), random_array(1, 6)
    cutoffs = Cutoffs(0.0, 1e-12, 1)
    found = exponential(lambda x: x.gate(K, "k"), qtn.Tensor(start, ["k"]), time, cutoffs)
    values, vectors = np.linalg.eig(K)
    assert (
        angle(found.data, vectors @ (np.exp(time * values) * np.linalg.solve(vectors, start)))
        < 1e-9
    )


def test_the_canonical_form_of_a_chain_whose_norm_underflows():
    tensor = 1e-3 * random_array(0, 2, 2, 2)
    mps = network.canonical(network.mps_of([tensor[:1], *[tensor] * 200, tensor[..., :1]]), 70)
    assert mps[70].norm() == pytest.approx(1)
    assert mps.calc_current_orthog_center() == (70, 70)


@chain_methods
@each_backend
def test_a_trajectory_can_be_pickled(method, backend):
    model, state, e_ops = mixed_chain()
    run = nh.trajectory(
        model, state, [0, 0.05], e_ops=e_ops, method=method(backend=backend), seed=1
    )
    copy = pickle.loads(pickle.dumps(run))
    assert np.array_equal(copy.expect["z"], run.expect["z"])
    assert copy.final_state.H @ run.final_state == pytest.approx(1)
    assert "oscillator:0.0" in copy.final_hierarchy.state.tags


def test_a_gaussian_trajectory_with_lambdas_can_be_pickled():
    a = nh.Boson("a")
    model = nh.Model(a.n + (a.a + a.a.dag()) * (lambda t: t))
    e_ops = [nh.Derived(lambda n: 2 * n, a.n)]
    run = nh.trajectory(model, {a: a.fock(0)}, [0, 1], e_ops=e_ops, seed=1)
    final = pickle.loads(pickle.dumps(run)).final_state.to_dense().ravel()
    field = np.exp(-1j) * (1 - np.exp(1j) * (1 - 1j))
    assert run.method == "Gaussian"
    assert abs(final[0]) ** 2 == pytest.approx(np.exp(-(abs(field) ** 2)), abs=1e-3)


def test_dense_does_not_import_quimb():
    script = """
import sys
import nuhops_tn as nh
a, b = nh.Spin("a"), nh.Spin("b")
model = nh.Model(a.x * b.x, [nh.Bath(a.z, [1], [1])])
e_ops = [a.z, nh.ReducedState(b), nh.Entropy(), nh.Entropy(b), nh.SpinQ(a)]
for method in (nh.Dense(), None):
    result = nh.solve(model, [1, 0, 0, 1j], [0, 1], e_ops=e_ops, ntraj=2, workers=1, method=method)
    assert result.method == "Dense"
assert "quimb" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)
