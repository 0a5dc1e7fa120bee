"""Cached machine code follows every source that went into it, and a failed write does no harm."""

import subprocess
import sys

import pytest

CALLER = """
from nuhops_tn.support.jit import compiled
from toy import callee
from toy.constants import OFFSET
from toy.plain import doubled

@compiled
def total():
    return callee.value() + OFFSET + doubled(100)
"""
CALLEE = "from nuhops_tn.support.jit import compiled\n@compiled\ndef value():\n    return {}\n"
PLAIN = "from nuhops_tn.support.jit import shared\n@shared\ndef doubled(x):\n    return {} * x\n"
FULL_QUOTA = """
import pathlib
def refuse(*_):
    raise OSError(122, "Disk quota exceeded")
pathlib.Path.write_bytes = refuse
"""


@pytest.fixture
def toy(tmp_path):
    folder = tmp_path / "toy"
    folder.mkdir()
    sources = {"__init__": "", "caller": CALLER, "callee": CALLEE.format(1)}
    for name, text in (sources | {"constants": "OFFSET = 10", "plain": PLAIN.format(2)}).items():
        (folder / f"{name}.py").write_text(text)
    return folder


def total(toy, before=""):
    """The result in a new process, and whether it came from the cache."""
    script = before + "from toy.caller import total\nprint(total(), len(total.stats.cache_hits))"
    command = [sys.executable, "-B", "-c", script]
    output = subprocess.run(command, cwd=toy.parent, capture_output=True, text=True, check=True)
    return tuple(map(int, output.stdout.split()))


def test_code_is_reused_until_a_callee_or_a_constant_changes(toy):
    assert [total(toy), total(toy)] == [(211, 0), (211, 1)]
    (toy / "callee.py").write_text(CALLEE.format(2))
    assert total(toy) == (212, 0)
    (toy / "constants.py").write_text("OFFSET = 20")
    assert total(toy) == (222, 0)
    (toy / "plain.py").write_text(PLAIN.format(3))
    assert total(toy) == (322, 0)
    assert len(list(toy.glob("__pycache__/caller.*"))) == 1


def test_a_failed_write_or_a_damaged_file_only_costs_compiling(toy):
    total(toy)
    (toy / "callee.py").write_text(CALLEE.format(2))
    assert [total(toy, FULL_QUOTA), total(toy)] == [(212, 0), (212, 0)]
    for path in toy.glob("__pycache__/*.nbc"):
        path.write_bytes(path.read_bytes()[:100])
    assert total(toy) == (212, 0)
