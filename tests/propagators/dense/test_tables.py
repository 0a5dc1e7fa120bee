"""The dense tables refuse a term that they would misread."""

import pytest

import nuhops_tn as nh
from nuhops_tn.api.plan import planned
from nuhops_tn.equation.terms import Term
from nuhops_tn.propagators.dense.tables import DensePlan


@pytest.mark.parametrize(
    "words, variables",
    [
        ({0: ("a",), 1: ("a†",)}, ()),
        ({0: ("a", "a")}, ()),
        ({0: ("k",), "spin": ("z",)}, ()),
        ({0: ("k",)}, (1,)),
    ],
)
def test_a_term_of_another_form_is_refused(words, variables):
    s = nh.Spin("s")
    model = nh.Model(s.x, [nh.Bath(s.z, [1, 1], [1, 2])])
    problem = planned(model, {s: s.up}, [0], [s.z]).follow(1, 0)[1].setup.problem
    places = dict(enumerate(problem.oscillator_positions)) | {"spin": problem.site_positions[0]}
    factors = tuple(sorted((places[key], word) for key, word in words.items()))
    problem.equation.generator.append(Term(1.0, variables, factors))
    with pytest.raises(NotImplementedError, match="Dense holds only"):
        DensePlan(problem)
