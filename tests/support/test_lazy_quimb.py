"""quimb is imported even where numba can write no cache."""

import re
import sys
from pathlib import Path

from numba.core import caching

import nuhops_tn
from nuhops_tn.support.lazy_quimb import quimb_tensor

# The real one would take ten seconds to compile without its cache.
STAND_IN = """
import os, numba
@numba.njit(cache=os.environ.get("QUIMB_NUMBA_CACHE", "True").upper() == "TRUE")
def kernel():
    return 1
"""


def test_a_read_only_installation(tmp_path, monkeypatch):
    def refuse(_):
        raise OSError(30, "Read-only file system")

    real = quimb_tensor()
    assert "QUIMB_NUMBA_CACHE" in Path(sys.modules["quimb.core"].__file__).read_text("utf-8")
    (tmp_path / "quimb").mkdir()
    (tmp_path / "quimb/__init__.py").write_text(STAND_IN)
    (tmp_path / "quimb/tensor.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    for name in "quimb", "quimb.tensor":
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setenv("QUIMB_NUMBA_CACHE", "True")
    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    found = quimb_tensor.__wrapped__()
    assert found is not real and Path(found.__file__).is_relative_to(tmp_path)


def test_the_package_imports_it_in_no_other_way():
    for path in Path(nuhops_tn.__file__).parent.rglob("*.py"):
        assert not re.search(r"^\s*(from|import) quimb\b", path.read_text("utf-8"), re.M), path
