"""A request is known on any processor and in any later release, and another is told from it."""

import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import portable_requests
import pytest
import quimb.tensor as qtn
from portable_requests import DERIVED, OTHERS
from release_1 import DATA, NTRAJ, run
from threadpoolctl import threadpool_info

import nuhops_tn as nh
from nuhops_tn.api.plan import planned
from nuhops_tn.results.fingerprint import Sketch
from nuhops_tn.simulation import description
from nuhops_tn.support.sketching import sketch
from nuhops_tn.system.states import initial_state

every_request = pytest.mark.parametrize("case", DERIVED + OTHERS, ids=lambda case: case.__name__)
S, Q = nh.Spin("s"), nh.Spin("q")


@pytest.fixture(scope="module")
def elsewhere(tmp_path_factory):
    """Checkpoints from a process with another processor's BLAS kernels."""
    folder = tmp_path_factory.mktemp("elsewhere")
    own = {library.get("architecture") for library in threadpool_info()}
    other = "Haswell" if "SkylakeX" in own else "Nehalem"  # older, so that it runs here
    environment = {"OPENBLAS_CORETYPE": other, "PYTHONPATH": str(Path(nh.__file__).parents[1])}
    command = [sys.executable, portable_requests.__file__, folder]
    subprocess.run(command, env=os.environ | environment, check=True, timeout=600)
    return folder


@every_request
def test_a_run_merges_and_resumes_on_another_processor(case, elsewhere):
    path = elsewhere / f"{case.__name__}.nc"
    assert nh.merge(path, run(case, seed=1, ntraj=1)).ntraj == NTRAJ + 1
    with pytest.raises(ValueError, match=r"differs in (model|state|e_ops)\."):
        run(case, 1.01, checkpoint=path)
    assert run(case, ntraj=NTRAJ + 1, checkpoint=path).ntraj == NTRAJ + 1


@every_request
def test_descriptions_stay_as_files_hold_them(case):
    """The data are the `request` keys of files of release 0.2.0. Never write them again."""
    saved = json.loads((DATA.parent / "sketches.json").read_text())[case.__name__]
    today = run(case, ntraj=1)._tally.layout.fingerprint.sketches
    assert today.keys() == saved.keys() | {"populations"}
    assert [part for part in saved if not today[part].matches(Sketch(*saved[part]))] == []


def test_another_fit_or_phase_of_the_same_request_merges():
    """Not every pair of processors makes these differ, so here they are changed by hand."""

    def refitted(x):
        function, (model, *rest), options = portable_requests.fitted_bath(x)
        model.baths[0].G = model.baths[0].G * (1 + 1e-4)
        return function, (model, *rest), options

    def rephased(x):
        function, (model, state, times), options = portable_requests.state_vector(x)
        return function, (model, 2j * state, times), options

    for case, twin in [
        (portable_requests.fitted_bath, refitted),
        (portable_requests.state_vector, rephased),
    ]:
        merged = nh.merge(run(case), run(twin, seed=1))
        assert len(merged._tally.layout.fingerprint.format_1) == 2


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({S: S.up, Q: Q.up}, {S: S.down, Q: Q.up}),
        ({S: [0.6, 0.8], Q: Q.up}, {S: [0.8, 0.6], Q: Q.up}),
        ({S: np.diag([1, 2]), Q: Q.up}, {S: np.diag([1, 3]), Q: Q.up}),
        ([0, 1, 0, 0], [0, 0, 1, 0]),
        ([0.6, 0, 0, 0.8], [0.8, 0, 0, 0.6]),
        (np.diag([1, 2, 3, 4]) + 0.1, np.diag([1, 3, 2, 4]) + 0.1),
    ],
)
def test_states_that_differ_only_in_populations_do_not_merge(first, second):
    model, options = (
        nh.Model(S.x * Q.x, order=[S, Q]),
        {"ntraj": 1, "workers": 1, "progress": False},
    )
    for function, arguments in [
        (partial(nh.solve, e_ops=[S.z]), ([0, 0.1],)),
        (nh.correlation, ([0, 0.1], S.x, S.x)),
    ]:
        a, b, c = (
            function(model, state, *arguments, seed=seed, **options)
            for seed, state in enumerate([first, first, second])
        )
        assert nh.merge(a, b).ntraj == 2
        with pytest.raises(ValueError, match="differ in state:"):
            nh.merge(a, c)


def same_model(first, second):
    a, b = (
        planned(model, dict.fromkeys(model.sites, S.up), [0, 1], []).fingerprint
        for model in (first, second)
    )
    return not a.differences(b)


def test_the_order_of_terms_and_channels_and_their_rounding_are_no_matter():
    baths = [nh.Bath(S.z, [0.1], [1]), nh.Bath(S.z, [0.2], [1])]
    first = nh.Model(S.x + 0.3 * S.z, baths, c_ops=[S.z, S.minus])
    assert same_model(first, nh.Model((0.1 + 0.2) * S.z + S.x, baths[::-1], c_ops=[S.minus, S.z]))


def pulse(centre, width, carrier=0.0):
    return S.x * (lambda t: np.exp(-(((t - centre) / width) ** 2)) * np.cos(carrier * t))


A, B = [[1, 2], [2, 0]], [[0, 1], [1, 3]]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (1e4 * S.z + 1e-12 * S.x, 1e4 * S.z + 2e-12 * S.x),
        (S.x + S.z, S.x - S.z),
        (S.op(A) * Q.op(B), S.op(B) * Q.op(A)),
        (pulse(0.5, 0.05, 300), pulse(0.5, 0.05, 300.01)),
        (pulse(0.5, 1e-3), pulse(0.5001, 1e-3)),
    ],
)
def test_small_changes_of_a_hamiltonian_are_noticed(first, second):
    assert not same_model(nh.Model(first), nh.Model(second))


@pytest.mark.parametrize(
    "change", [{"t_max": 1.1}, {"tol": 0.011}, {"omega_max": 50}, {"rate": 1.000001}]
)
def test_a_fitted_bath_counts_by_what_was_asked(change):
    def model(rate=1, **options):
        J = nh.densities.drude(reorganization=0.1, rate=rate)
        bath = nh.Bath.from_spectral_density(S.z, J, **{"t_max": 1, "tol": 0.01} | options)
        return nh.Model(S.x, [bath])

    assert not same_model(model(), model(**change))


def of_mps(mps):
    return sketch(
        description.state(initial_state(mps, [nh.Spin(f"s{i}") for i in range(mps.L)]), None)
    )


def as_mps(tensors):
    return qtn.MatrixProductState([tensors[0][0], *tensors[1:-1], tensors[-1][:, 0]], shape="lrp")


def test_an_mps_counts_without_its_gauge_and_within_a_searchs_error():
    tensors, errors = np.random.default_rng(1).normal(size=(2, 60, 4, 4, 2, 2)) @ [1, 1j]
    known, gauge = of_mps(as_mps(tensors)), errors[0, :, :, 0]
    regauged = np.einsum("ab,nbcs,cd->nads", np.linalg.inv(gauge), tensors, 1j * gauge)
    regauged[0] = np.einsum("abs,bc->acs", tensors[0], gauge)
    regauged[-1] = np.einsum("ab,bcs->acs", np.linalg.inv(gauge), tensors[-1])
    assert known.matches(of_mps(as_mps(regauged)))
    assert known.matches(of_mps(as_mps(tensors + 1e-5 * errors)))  # 1e-4 in all
    for site in (0, 30, 59):
        turned = tensors.copy()
        turned[site, :, :, 1] *= np.exp(0.05j)
        assert not known.matches(of_mps(as_mps(turned)))


def test_the_phase_of_a_long_cat_state_is_noticed():
    up, down = (qtn.MPS_computational_state(level * 60) for level in "01")
    assert not of_mps(up + down).matches(of_mps(up - down))
