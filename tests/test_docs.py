"""The code in the README and the manual runs, and their references are whole."""

import re
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import nuhops_tn as nh

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^(<!-- not run -->\n)?```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@each_page
def test_code_runs(page, tmp_path, monkeypatch):
    """The blocks of a page share their variables, as for a reader who types them in turn."""
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")
    text, variables = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        lines_above = "\n" * text.count("\n", 0, block.start(2))  # for the traceback
        code = compile(lines_above + block[2], page, "exec")
        if not block[1]:
            exec(code, variables)
    pyplot.close("all")


@each_page
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    listed = re.findall(r"^::: nuhops_tn\.(\w+)$", text, re.MULTILINE)
    assert sorted([*listed, "__version__"]) == sorted(nh.__all__)
