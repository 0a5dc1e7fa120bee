"""The benchmark of the error over tol runs, measures what it says, and keeps its references."""

import importlib
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def errors(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent.parent)
    return importlib.import_module("benchmarks.errors")


def test_the_smallest_kind_gives_a_row_and_reuses_its_reference(errors, tmp_path):
    def ratios(**options):
        errors.report(tmp_path, ["qubit_in_cavity"], ["Dense"], [1e-2, 1e-3], 2, **options)
        _, _, row = (tmp_path / "errors.md").read_text(encoding="utf-8").splitlines()
        cells = row.strip("| ").split(" | ")
        assert cells[:4] == ["`qubit_in_cavity`", "Dense", "2", "1e-2, 1e-3"]
        return np.array(cells[4].split(", "), float)

    first = ratios()
    assert np.all((first > 0) & (first < 3))

    (file,) = (tmp_path / "references").iterdir()
    with np.load(file) as stored:
        spoiled = dict(stored) | {"x": np.zeros_like(stored["x"])}
    np.savez(file, **spoiled)
    assert np.all(ratios() > 3)
    assert np.array_equal(ratios(fresh=True), first)


def test_errors_are_relative_to_the_scale_and_cancel_in_the_mean(errors):
    exact = {"large": np.full((3, 2), 10.0), "small": np.zeros((3, 2))}
    found = {"large": np.array([[10, 13], [10, 9]]), "small": np.full((2, 2), 0.05)}
    assert errors.errors(found, exact) == pytest.approx([0.3, 0.1, 0.2])


def test_every_kind_builds_and_is_in_the_docs(errors):
    page = (Path(__file__).parent.parent / "docs/performance.md").read_text(encoding="utf-8")
    for name, kind in errors.KINDS.items():
        assert kind.job().e_ops
        assert f"`{name}`" in page


def test_an_unknown_kind_is_refused(errors, tmp_path):
    with pytest.raises(SystemExit, match="no such kind: qubit; choose from qubit_in_cavity"):
        errors.report(tmp_path, ["qubit"])
