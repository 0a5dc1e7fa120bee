"""Ensembles of real models, through the public interface."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from toy_simulation import assert_identical

import nuhops_tn as nh

TIMES = np.linspace(0, 2, 5)


def driven_emitter(frequency=1.0, kappa=0.5):
    """The arguments of `solve`, built anew each time as in a restarted script."""
    atom = nh.Spin("atom")
    cavity = nh.Cavity(atom.minus, g=1.0, omega=1.0, kappa=kappa)
    model = nh.Model(atom.z + atom.x * (lambda t: np.cos(frequency * t)), [cavity])
    a = cavity.a
    e_ops = {
        "z": atom.z,
        "a": a,
        "aa": nh.Cumulant(a, a),
        "C3": nh.C3(cavity),
        "g2": nh.G2(cavity),
        "rho": nh.ReducedState(atom),
        "Q": nh.SpinQ(atom, theta=[1, 2], phi=[0, 1, 2]),
    }
    return {"model": model, "state": {atom: atom.up}, "times": TIMES, "e_ops": e_ops}


def solve(problem=None, **options):
    defaults = {"ntraj": 16, "seed": 1, "workers": 1, "progress": False}
    return nh.solve(**(problem or driven_emitter()) | defaults | options)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("method", [nh.Dense(), nh.TDVP()], ids=["Dense", "TDVP"])
def test_saving_8_and_extending_to_16_equals_16_at_once(tmp_path, method, workers):
    options = {"method": method, "workers": workers, "checkpoint": tmp_path / "run.nc"}
    solve(ntraj=8, **options)
    assert_identical(solve(**options), solve(method=method))
    assert nh.load(tmp_path / "run.nc").ntraj == 16


def test_threads_change_no_bit():
    with ThreadPoolExecutor(2) as executor:
        assert_identical(solve(workers=None, executor=executor), solve())


def test_a_trajectory_is_a_member_and_neighbouring_seeds_share_none():
    first, second = (solve(seed=seed, keep_trajectories=True).trajectories for seed in (1, 2))
    assert len({*first["z"][:, -1], *second["z"][:, -1]}) == 32
    single = nh.trajectory(**driven_emitter(), seed=2, index=5)
    for name, values in single.expect.items():
        np.testing.assert_array_equal(values, second[name][5])


def test_c3_is_made_of_its_cumulants_and_the_vacuum_has_no_g2():
    problem = driven_emitter()
    a = problem["e_ops"]["a"]
    problem["e_ops"] |= {0: nh.Cumulant(a, a, a), 1: nh.Cumulant(a.dag(), a, a)}
    expect = solve(problem).expect
    np.testing.assert_allclose(expect["C3"], abs(expect[0]) + abs(expect[1]), atol=1e-14)
    assert np.isnan(expect["g2"][0]) and np.isfinite(expect["g2"][1:]).all()


def test_a_checkpoint_of_anything_else_is_refused(tmp_path):
    path, tilted = tmp_path / "run.nc", driven_emitter()
    tilted["state"] = {atom: atom.coherent(0.01, 0) for atom in tilted["state"]}
    solve(ntraj=2, checkpoint=path)
    before = path.read_bytes()
    for problem, options, part in [
        (driven_emitter(frequency=1.001), {}, "model"),
        (driven_emitter(kappa=0.501), {}, "model"),
        (tilted, {}, "state"),
        (None, {"times": TIMES**2 / 2}, "times"),
        (None, {"tol": 1e-4}, "accuracy"),
    ]:
        with pytest.raises(ValueError, match=f"differs in .*{part}"):
            solve(problem, checkpoint=path, **options)
    assert path.read_bytes() == before


def test_a_cap_hit_in_a_worker_warns_here():
    with pytest.warns(nh.AccuracyWarning, match=r"of 16 trajectories.*seed=1, index=.*max_dim"):
        solve(method=nh.Dense(max_dim=3), workers=2)


@pytest.mark.filterwarnings("ignore::nuhops_tn.AccuracyWarning")
@pytest.mark.parametrize("coarse", [{"tol": 1e-2}, {"method": nh.TDVP(dt=0.25)}], ids=str)
def test_check_convergence_finds_the_true_bias(coarse):
    report = nh.check_convergence(**driven_emitter(), **coarse, ntraj=4, seed=1, progress=False)
    bias = solve(ntraj=4, **coarse).expect["z"] - solve(ntraj=4, tol=1e-6).expect["z"]
    np.testing.assert_allclose(report.bias["z"], bias, atol=0.5 * abs(bias).max())
    assert len(str(report).splitlines()) < 12


PEAK_MEMORY = """
import resource
import nuhops_tn as nh
atom = nh.Spin("atom")
model = nh.Model(atom.x, [nh.Bath(atom.z, G=[0.1], W=[1.0])])
for ntraj in (100, 10_000):
    nh.solve(model, {atom: atom.up}, [0, 0.01], e_ops=[atom.z], ntraj=ntraj, seed=1, workers=1)
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def test_peak_memory_at_10000_trajectories_is_that_at_100(tmp_path):
    pytest.importorskip("resource")
    (tmp_path / "script.py").write_text(PEAK_MEMORY)
    few, many = map(int, subprocess.check_output([sys.executable, tmp_path / "script.py"]).split())
    assert many < 1.1 * few
