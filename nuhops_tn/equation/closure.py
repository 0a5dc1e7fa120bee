"""Where the hierarchy of a linear model ends by itself.

For bosons with a quadratic H and linear couplings, take the mean of a product of q ladder operators
in tier n of R. Its rate of change reaches tier n + 1 only through a commutator, which has one
operator fewer, so q + n never grows. A mean of degree q is therefore exact in the first q tiers,
although ρ itself is not.
"""

from collections.abc import Iterable, Sequence

from nuhops_tn.algebra.operators import Matrix, Operator
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.oscillators import VACUUM


def closing_depth(equation: Equation, rows: Sequence[Operator]) -> int | None:
    """How many quanta the means of `rows` need, if the model is linear."""
    if not (equation.of_density and all(site.is_harmonic for site in equation.model_sites)):
        return None
    couplings = [*(bath.L for bath in equation.sources.baths), *equation.sources.c_ops]
    if _degree([equation.carrier.H]) > 2 or _degree(couplings) > 1:
        return None
    return int(depth) if (depth := _degree(rows)) < float("inf") else None


def _degree(operators: Iterable[Operator]) -> float:
    """The most ladder operators in any product. A matrix is no polynomial."""
    counts = {"k": 2, VACUUM: 0}
    return max(
        (
            sum(
                float("inf") if isinstance(letter, Matrix) else counts.get(letter, 1)
                for _, word in product.factors
                for letter in word
            )
            for operator in operators
            for product in operator.terms
        ),
        default=0,
    )
