"""What the step controllers share."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nuhops_tn.accuracy.steps import equal_steps, resized

quick = settings(derandomize=True, max_examples=50, deadline=None)
spans = st.floats(1e-6, 1e3)


@quick
@given(spans, spans)
def test_equal_steps_divide_the_rest_and_are_as_long_as_allowed(remaining, wanted):
    step, is_last = equal_steps(remaining, wanted)
    count = round(remaining / step)
    assert math.isclose(count * step, remaining) and is_last == (count == 1)
    assert step <= wanted * (1 + 2e-9) and (count - 1) * wanted < remaining


def test_rounding_adds_no_step():
    assert equal_steps(0.1 + 0.2, 0.3) == (0.1 + 0.2, True)


def test_a_resized_step_meets_its_allowance_within_bounds():
    assert resized(1.0, 16.0, 4, 1.0, 3.0) == pytest.approx(0.5)
    assert (resized(1.0, 0.0, 4, 1.0, 3.0), resized(1.0, 1e30, 4, 1.0, 3.0)) == (3.0, 0.2)
