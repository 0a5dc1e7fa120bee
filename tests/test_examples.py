"""Every example runs at its smallest size, prints a summary and saves a picture."""

import runpy
import sys
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
SCRIPTS = sorted(path for path in EXAMPLES.glob("*.py") if path.stem != "example_tools")

each_script = pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)


@each_script
def test_example_runs(script, tmp_path, monkeypatch, capsys):
    matplotlib.use("Agg")
    monkeypatch.syspath_prepend(EXAMPLES)
    arguments = ["--tiny", "--workers", "1", "--output", str(tmp_path)]
    monkeypatch.setattr(sys, "argv", [str(script), *arguments])
    runpy.run_path(str(script), run_name="__main__")

    picture = tmp_path / f"{script.stem}.png"
    assert pyplot.imread(picture)[..., :3].std() > 0.01  # not blank
    *summary, last = capsys.readouterr().out.splitlines()
    assert last.startswith(f"Saved {picture}")
    assert summary
    assert "nan" not in " ".join(summary).split()


@each_script
def test_the_gallery_shows_it(script):
    page = (ROOT / "docs/gallery.md").read_text(encoding="utf-8")
    assert f"`{script.name}`" in page
    assert f"(gallery/{script.stem}.png)" in page
