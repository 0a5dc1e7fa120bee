"""A plan in words."""

from dataclasses import dataclass
from html import escape

from nuhops_tn.baths.baths import as_given
from nuhops_tn.planning.advice import reason_for_heom
from nuhops_tn.planning.plan import Plan
from nuhops_tn.results.summary import aligned

_MOST_NAMES = 8


@dataclass(frozen=True, repr=False)
class Explanation:
    """What `solve` would do, and why. Print it.

    Attributes
    ----------
    methods
        The names of the methods, in the order in which a trajectory tries them.
    choices
        For each choice its topic, what was chosen, and the reason. Their wording may change.
    """

    methods: tuple[str, ...]
    choices: tuple[tuple[str, str, str], ...]

    def __repr__(self) -> str:
        return "\n".join(["Plan", *aligned([list(row) for row in self.choices])])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def explain(plan: Plan) -> Explanation:
    rows = [*_methods(plan), *_equation(plan), *_frames(plan)]
    if approximation := plan.methods[0].approximation:
        rows.append(("approximation", approximation, "tol does not bound the method's own error"))
    elif reason := reason_for_heom(plan):
        rows.append(("much faster", "method=nh.HEOM()", f"it needs no sampling: {reason}"))
    return Explanation(tuple(dict.fromkeys(method.name for method in plan.methods)), tuple(rows))


def _methods(plan: Plan) -> list[tuple[str, str, str]]:
    (first, reason), *later = plan.choices
    rows = [("method", first.label, reason)]
    for before, (method, why) in zip(plan.methods, later, strict=False):
        rows.append(("then", method.label, f"for a trajectory that outgrows {before.label}: {why}"))
    limits = ", ".join(f"{name}={value:g}" for name, value in first.limits.items())
    fixed = f"you fixed {limits}; the rest follows" if limits else "steps and dimensions follow"
    return [*rows, ("accuracy", f"tol={plan.budget.tol:g}", f"{fixed} from tol")]


def _equation(plan: Plan) -> list[tuple[str, str, str]]:
    equation = plan.first_problem()[1].equation
    count, baths = len(equation.oscillators), len(as_given(equation.sources.baths))
    each = "one for each " + ("rate of α and α*" if equation.of_density else "exponential")
    rows = [
        ("sites", _listed([site.name for site in equation.sites]), "in the order of the chain"),
        (
            "oscillators",
            str(count),
            f"{each} of {baths} bath{'s' * (baths != 1)}",
        ),
    ]
    if plan.why_unravelling:
        which = "cavities" if plan.request.observables.cavities else "narrow cavities"
        chosen = "sites of their own" if plan.has_explicit_modes else "baths"
        rows.append((which, chosen, plan.why_unravelling))
    if any(equation.carrier.detunings.values()):
        reason = "a conserved energy is removed, so steps need not follow its fast phases"
        rows.append(("picture", "rotating", reason))
    return rows


def _frames(plan: Plan) -> list[tuple[str, str, str]]:
    frames = plan.first_problem()[0].frames
    reasons = {
        (True, "co-moving"): "few levels do while a spin keeps a mean direction; if it spreads, "
        "the trajectory is repeated with that frame at rest",
        (False, "tilted, at rest"): "the spin localises along the axis of its coupling",
    }
    return [
        ("frames", kind, f"for {_listed(names)}: {reason}")
        for (moves, kind), reason in reasons.items()
        if (names := [spin.name for spin, frame in frames.items() if frame.moves == moves])
    ]


def _listed(names: list[str]) -> str:
    if len(names) > _MOST_NAMES:
        return f"{names[0]}, {names[1]}, ..., {names[-1]} ({len(names)})"
    return ", ".join(names)
