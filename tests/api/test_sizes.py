"""Sizes that no memory holds are refused before anything is allocated."""

import json
import os
import subprocess
import sys

import h5py
import numpy as np
import pytest

import nuhops_tn as nh
from nuhops_tn.support.threads import SINGLE_THREAD_ENVIRONMENT

# In a process of its own, where a guard that fails meets `ulimit -v 4000000`, and harms nothing.
SCRIPT = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (4_096_000_000,) * 2)
import numpy as np, scipy.sparse, nuhops_tn as nh

mode = nh.Boson("b")

def run(j=0.5, cavities=1, times=(0, 1), e_ops=lambda s, c: s.z, call=nh.trajectory, **options):
    s = nh.Spin("s", j)
    c = [nh.Cavity(s.minus, g=0.1 / j**0.5, omega=1, kappa=1) for _ in range(cavities)]
    return call(nh.Model(s.z, c), {s: s.up}, times, e_ops=e_ops(s, c), **options)

for mistake in json.load(sys.stdin):
    try:
        print(eval(mistake), flush=True)
    except Exception as error:
        print(isinstance(error, ValueError), error, flush=True)
"""
TOO_LARGE = {
    "nh.Dense(fock_states=10**9)": "fock_states must be at most",
    "run(cavities=2, method=nh.Dense(fock_states=10**5))": "leave out fock_states",
    "run(cavities=30, method=nh.Dense(fock_states=4))": "leave out fock_states",
    "run(1e9, method=nh.Dense(fock_states=4))": "leave out fock_states",
    "run(1e9, method=nh.TDVP(fock_states=4))": "leave out fock_states",
    "run(1e9, method=nh.TEBD(fock_states=4))": "leave out fock_states",
    "run(1e4, method=nh.TEBD(fock_states=10**4))": "TDVP",
    "run(method=nh.TDVP(dt=1e-12))": "raise dt",
    "nh.Spin('s', j=1e308)": "j must",
    "nh.Spin('s', j=10**400)": "j must",
    "mode.coherent(1e200)": "alpha",
    "mode.coherent(1.7e308 + 1.7e308j)": "alpha",
    "mode.fock(10**30)": "n must",
    "mode.fock(10**9) + mode.fock(0)": "a ket of",
    "mode.op(scipy.sparse.coo_array((10**10, 10**10)))": "matrix for site",
    "mode.n**10**9": "exponent",
    "(mode.a + mode.a.dag())**40": "exponent",
    "run(e_ops=lambda s, c: c[0].n**40)": "fewer factors",
    "run(e_ops=lambda s, c: c[0].a**300)": "at most 170",
    "run(cavities=30, e_ops=lambda s, c: np.prod([x.a for x in c]))": "fewer factors",
    "run(1e9, e_ops=lambda s, c: s.x**30)": "fewer factors",
    "run(2047.5, times=range(4), e_ops=lambda s, c: nh.ReducedState(s))": "ulimit -v",
    "run(500, times=range(5), e_ops=lambda s, c: [nh.ReducedState(s)] * 30)": "fewer times",
    "run(times=range(10**5), e_ops=lambda s, c: [[[s.z] * 100] * 100])": "fewer times",
    "run(e_ops=lambda s, c: nh.Husimi(c[0], re=range(10**5)))": "e_ops[0]",
    "run(times=range(10**30))": "times",
    "run(call=nh.solve, ntraj=10**9, keep_trajectories=True)": "keep_trajectories",
    "nh.models.xxz_chain(10**9)": "n=",
    "nh.models.holstein(scipy.sparse.eye_array(10**5), bath=None)": "hamiltonian",
    "nh.to_mpo(sum(nh.Spin(str(i), 2000).x for i in range(20)))": "MPO",
    "nh.load('zeros')": "not a result",
    "nh.load('signature')": "damaged",
    "nh.load('foreign')": "not a result",
    "nh.load('huge')": "loading",
}


@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -v and sparse files")
def test_huge_sizes_are_refused_by_name(tmp_path):
    (tmp_path / "signature").write_bytes(b"\x89HDF\r\n\x1a\n")
    for name in ("foreign", "huge"):
        with h5py.File(tmp_path / name, "w") as file:
            file.create_dataset("data", (750_000_000,), float)
            if name == "huge":
                file.attrs.update(format="nuhops_tn", format_version=1, arrays="data")
    for name in ("zeros", "signature", "foreign"):
        with open(tmp_path / name, "ab") as file:
            file.truncate(6 * 10**9)
    child = subprocess.run(
        [sys.executable, "-c", SCRIPT],
        input=json.dumps(list(TOO_LARGE)),
        capture_output=True,
        text=True,
        cwd=tmp_path,
        env=os.environ | SINGLE_THREAD_ENVIRONMENT,
        timeout=600,
        check=True,
    )
    for (mistake, words), line in zip(TOO_LARGE.items(), child.stdout.splitlines(), strict=True):
        assert line.startswith("True") and words in line, (mistake, line)


@pytest.mark.parametrize(
    "method",
    [
        nh.Dense(fock_states=10**4),
        nh.Dense(max_dim=10**30),
        nh.TDVP(max_dim=10**30, max_bond=10**30),
    ],
)
def test_large_sizes_that_fit_are_accepted(method):
    spin = nh.Spin("s")
    model = nh.Model(0 * spin.z, [nh.Cavity(spin.z, g=0.5, omega=1, kappa=1, initial=2)])
    run = nh.trajectory(
        model, {spin: spin.up}, [0, 1], e_ops=[model.baths[0].a], seed=1, method=method
    )
    steady = -0.25j / (1 + 1j)
    assert run.expect[0][-1] == pytest.approx(steady + (2 - steady) * np.exp(-1 - 1j), abs=3e-3)


def test_the_final_state_of_a_huge_boson_is_refused():
    mode = nh.Boson("b")
    run = nh.trajectory(nh.Model(0 * mode.n), {mode: mode.fock(10**12)}, [0, 1], seed=1)
    with pytest.raises(ValueError, match="use e_ops"):
        _ = run.final_state
