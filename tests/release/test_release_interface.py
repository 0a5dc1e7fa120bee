"""Programs written against a release keep working: names may be added, and none may go."""

import json

import pytest
import release_1
import release_2
import release_3

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def broken(old, new):
    """The parameters on which a call that suited `old` could now fail, or mean something else."""
    today = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    found = []
    for place, (name, kind, default) in enumerate(old):
        new_place, new_kind, new_default = today.pop(name, (None, None, None))
        widened = new_kind == "POSITIONAL_OR_KEYWORD" and not kind.startswith("VAR")
        moved = kind in POSITIONAL and new_place != place
        if moved or not (new_kind == kind or widened) or default not in (None, new_default):
            found.append(name)
    required = [n for n, (_, kind, default) in today.items() if not default and "VAR" not in kind]
    return found + required


@pytest.mark.parametrize("release", [release_1, release_2, release_3], ids=lambda x: x.__name__)
def test_every_public_name_and_argument_of_the_release_remains(release):
    released, today = json.loads((release.DATA / "interface.json").read_text()), release.interface()
    assert sorted(released.keys() - today.keys()) == []
    faults = {name: broken(old, today[name]) for name, old in released.items() if old is not None}
    assert {name: parameters for name, parameters in faults.items() if parameters} == {}


def test_additions_pass_and_other_changes_fail():
    a, b = ["a", POSITIONAL[1], None], ["b", POSITIONAL[1], "1"]
    assert not broken([a, b], [a, b, ["c", "KEYWORD_ONLY", "None"]])
    assert broken([a, b], [a]) == ["b"]
    assert broken([a, b], [b, a]) == ["a", "b"]
    assert broken([a, b], [a, ["b", POSITIONAL[1], "2"]]) == ["b"]
    assert broken([a, b], [a, ["b", "KEYWORD_ONLY", "1"]]) == ["b"]
    assert broken([a], [a, ["c", "KEYWORD_ONLY", None]]) == ["c"]
