"""The error bars of a spectrum."""

import numpy as np
import pytest

import nuhops_tn as nh
from nuhops_tn.observables.quantity import Values
from nuhops_tn.results.fingerprint import Fingerprint
from nuhops_tn.results.statistics.layout import Layout
from nuhops_tn.results.statistics.records import Record
from nuhops_tn.results.statistics.tally import Tally

TAUS, OMEGA = np.linspace(0, 8, 41), np.linspace(-4, 4, 9)


def lines(seed, ntraj):
    """Lines at random frequencies, so that all delays of a trajectory err together."""
    quantity = Values("correlation", ("time",), TAUS.shape, False, batched=True)
    layout = Layout(TAUS, [quantity], {}, Fingerprint({}, ({},)))
    tally = Tally.empty(layout, seed, 0)
    samples = np.exp(np.outer(1j * np.random.default_rng(seed).normal(size=ntraj) - 1, TAUS))
    for sample in samples:
        tally = tally.plus(layout.pack(Record([sample], {}, {}), 0, 0))
    return nh.Result(tally), samples


def test_few_trajectories_give_the_scatter_of_their_own_spectra():
    result, samples = lines(1, 20)
    options = {"carrier": 0.5, "coherent": 1e-3}
    own = np.array([nh.spectrum((TAUS, sample), OMEGA, **options) for sample in samples])
    values, errors = nh.spectrum(result, OMEGA, stderr=True, **options)
    assert values == pytest.approx(own.mean(0))
    assert errors == pytest.approx(own.std(0, ddof=1) / np.sqrt(20))


def test_batches_cover():
    exact = nh.spectrum((TAUS, np.exp(-TAUS - TAUS**2 / 2)), OMEGA)
    found = [nh.spectrum(lines(seed, 150)[0], OMEGA, stderr=True) for seed in range(60)]
    assert 0.91 < np.mean([abs(values - exact) < 1.96 * errors for values, errors in found]) < 0.98


def test_noise_is_reported_unless_errors_are_asked_for():
    s = nh.Spin("s")
    model, taus = nh.Model(3 * s.x, c_ops=[2 * s.z]), np.linspace(0, 8, 81)
    options = {"t": 3, "ntraj": 6, "tol": 1e-2, "seed": 1, "workers": 1, "progress": False}
    result = nh.correlation(model, {s: s.up}, taus, s.plus, s.minus, **options)
    with pytest.warns(nh.AccuracyWarning, match="sampling noise"):
        nh.spectrum(result, OMEGA)
    values, errors = nh.spectrum(result, OMEGA, stderr=True)
    (ax,) = nh.plot_spectrum(result, OMEGA).axes
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == (values + errors).max()
    with pytest.raises(ValueError, match="stderr=True needs a result"):
        nh.spectrum((taus, result.expect["correlation"]), OMEGA, stderr=True)


def test_errors_survive_files_merging_and_levels(tmp_path):
    s, file = nh.Spin("s"), tmp_path / "run.nc"
    model = nh.Model(s.z, c_ops=[s.minus * 1.5, s.z])

    def run(**options):
        options |= {"seed": 1, "workers": 1, "progress": False}
        return nh.correlation(model, {s: s.up}, TAUS, s.plus, s.minus, **options)

    def errors(result):
        return nh.spectrum(result, OMEGA, stderr=True)[1]

    run(ntraj=2, checkpoint=file)
    run(ntraj=4, checkpoint=file)
    merged = nh.merge(file, run(ntraj=4, first_index=4))
    assert errors(merged) == pytest.approx(errors(run(ntraj=8)))

    aimed = run(target_error=0.1)
    aimed.save(file)
    assert errors(nh.load(file)) == pytest.approx(errors(aimed))
    from_batches = np.linalg.norm(aimed._tally.deviations().view(complex), axis=0)
    assert from_batches[1:10] == pytest.approx(aimed.stderr["correlation"][1:10], rel=0.3)


def test_a_spectrum_that_was_not_sampled_has_no_sampling_error():
    atom = nh.Spin("atom")
    problem = nh.Model(0 * atom.z, c_ops=[2 * atom.minus]), {atom: atom.up}, TAUS
    dipole = nh.correlation(*problem, atom.plus, atom.minus, method=nh.HEOM())
    values, errors = nh.spectrum(dipole, OMEGA, stderr=True)
    assert values == pytest.approx(4 / (4 + OMEGA**2), abs=2e-3)
    assert not errors.any()
