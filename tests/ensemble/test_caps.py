"""Caps on the bonds of pairs that part, on a toy whose true mean is zero."""

import numpy as np
import pytest
import xarray
from toy_simulation import EVERY_KIND, LadderToy, assert_identical

import nuhops_tn as nh
from nuhops_tn.accuracy.multilevel import CAPS, LADDER
from nuhops_tn.ensemble.caps import with_next_cap
from nuhops_tn.ensemble.runner import run_ensemble
from nuhops_tn.results.statistics.levels import Rungs


class Bonded(LadderToy):
    """It needs bonds of 200. A cap adds `lost(cap, index)` to tol, in its bias too."""

    def __init__(self, lost, **options):
        super().__init__(**{"parting": 1} | options)
        self.lost, self.bond = lost, 8

    def at(self, tol, max_bond):
        other = super().at(tol, max_bond)
        other.bond = min(max_bond or 200, 200)
        return other

    def run(self, seed, index):
        record = super().run(seed, index)
        record.excess_tol = self.lost(self.bond, index) if self.bond < 200 else 0.0
        record.samples = [x + self.bias * record.excess_tol for x in record.samples]
        record.diagnostics["bond_dim"] *= self.bond
        record.work *= self.bond**2
        return record


def quickly_falling(cap, index):
    return 0.3 * (8 / cap) ** 2


def run(simulation, target=0.25, **options):
    options = {"seed": 1, "workers": 1, "progress": False} | options
    return run_ensemble(simulation, target_error=target, **options)


def test_an_index_tells_the_caps_and_keeps_its_old_meaning():
    assert Rungs(2, 1).first_index == 202 * 10**10
    top = len(LADDER) - 1
    for rungs in Rungs(1, None, 16), Rungs(1, 0, 24), Rungs(top, top - 1, CAPS[-1], CAPS[-1]):
        assert Rungs.of_index(rungs.first_index + 10**9) == rungs and rungs.first_index < 2**60


def test_a_cap_makes_parted_pairs_cheap(monkeypatch):
    result = run(Bonded(quickly_falling))
    assert result._tally.caps == {1: 16}
    assert "bonds to 16 (reached 0.17)" in str(result) and "trial" in str(result)
    monkeypatch.setattr("nuhops_tn.ensemble.caps.CAPS", ())
    assert run(Bonded(quickly_falling))._tally.work > 5 * result._tally.work


def test_pairs_that_stay_together_get_no_cap():
    result = run(Bonded(quickly_falling, parting=0, bias=0.1), 0.05)
    assert not any(level.rungs.cap for level in result._tally.levels)


def test_caps_that_agree_with_each_other_and_are_wrong_are_not_used():
    result = run(Bonded(lambda cap, index: 0.6, bias=0.3))
    assert not result._tally.caps and result._tally.levels[-1].rungs.cap == 96
    assert abs(result.expect["x"]).max() < 0.5


def test_the_bias_allows_for_a_cap_that_gains_less_than_tol_does():
    result = run(Bonded(lambda cap, index: 0.12 if cap == 8 else 0.06))
    assert result._tally.caps == {1: 16}
    pairs = result._tally.pairs[-1]
    assert pairs.gain() == pytest.approx(0.42 / 0.16)
    change = abs(pairs.differences[0].mean[0])
    assert (result.bias["x"] >= change / (pairs.gain() ** 0.8 - 1) - 1e-12).all()


def test_a_cap_that_fails_after_its_trial_is_raised():
    def lost(cap, index):
        return 0.3 if cap == 8 else 0.6 * (cap == 16 and index % 10**10 >= 8)

    assert run(Bonded(lost))._tally.caps == {1: 24}


def test_a_cap_that_was_given_up_does_not_return():
    given_up = run(Bonded(quickly_falling))._tally.with_cap(1, None)
    coming = with_next_cap(given_up, loosest_tol=1)
    assert not coming.caps and coming.level(Rungs(1, 0, 24)).goal == 8


def test_parted_pairs_seldom_climb_to_a_rung_that_is_not_needed():
    toy = LadderToy([EVERY_KIND[5]], parting=1)  # of 36 entries, and no bias
    assert all(run(toy, 0.5, seed=seed)._tally.finest == 1 for seed in range(5))


def test_the_true_error_stays_within_twice_the_target_on_capped_rungs():
    results = [run(Bonded(quickly_falling, bias=2), 0.4, seed=seed) for seed in range(10)]
    assert sum(bool(result._tally.caps) for result in results) >= 5
    assert sum(abs(result.expect["x"]).max() <= 0.8 for result in results) >= 9


def test_capped_levels_resume_from_a_file_of_version_3(tmp_path):
    path, toy = tmp_path / "run.nc", Bonded(quickly_falling, bias=1)
    for ntraj in 40, 44, 48, 60:
        with pytest.warns(nh.AccuracyWarning, match="ran out"):
            run(toy, checkpoint=path, ntraj=ntraj)
        with xarray.open_dataset(path) as dataset:
            assert dataset.format_version == (2 if ntraj == 40 else 3)
    whole = run(toy)
    assert_identical(run(toy, checkpoint=path), whole)
    assert repr(nh.load(path)) == repr(whole)
    np.testing.assert_array_equal(nh.load(path).interval("x"), whole.interval("x"))


def test_a_rung_above_a_capped_one_is_capped_too(tmp_path):
    path, toy = tmp_path / "run.nc", Bonded(quickly_falling, bias=0.5)
    assert run(toy, 0.4, checkpoint=path)._tally.caps == {1: 16}
    toy.scales = lambda: {"x": 1000}  # which asks for a finer rung
    finer = run(toy, 0.3, checkpoint=path)._tally
    assert finer.pairs[-1].rungs[:2] == (2, 1) and finer.pairs[-1].rungs.coarse_cap == 16
    assert finer.caps[2] >= 32 and finer.pairs[-1].gain() >= 2
