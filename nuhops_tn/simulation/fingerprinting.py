"""What a result remembers of the request that a plan serves."""

from collections.abc import Callable
from functools import partial
from typing import Any

from nuhops_tn.algebra.sites import lossy
from nuhops_tn.planning.plan import Plan
from nuhops_tn.results.fingerprint import Fingerprint, FirstValue
from nuhops_tn.simulation import description, format_1
from nuhops_tn.support.sketching import sketch
from nuhops_tn.system.model import Model


def fingerprint_of(
    plan: Plan, first_values: Callable[[], dict[str | int, FirstValue]]
) -> Fingerprint:
    request = plan.request
    model, mixtures, entries = request.model, request.mixtures, request.observables.entries
    describe = description.Describer(model, request.sources)
    parts = {
        "model": describe.model(),
        "state": description.state(mixtures),
        "e_ops": describe.e_ops(entries),
        "accuracy": description.accuracy(request.tol, request.shift, request.method),
    }
    settings = {name: x for name, x in plan.settings.items() if name != "unravelling"}
    given = model, mixtures, request.times, entries, settings, request.sources
    digests = partial(_old_digests, *given)
    return Fingerprint(
        {name: sketch(part) for name, part in parts.items()},
        (digests(),),
        request.method is None,
        partial(digests, refit=True),
        first_values if mixtures[0].from_mps else None,
    )


def _old_digests(model: Model, *request: Any, refit: bool = False) -> dict[str, str]:
    """Format 1 would take `Emitters` for a `Spin`, whatever their rates."""
    digests = format_1.digests(model, *request, refit=refit)  # type: ignore[misc]
    return digests | {"model": digests["model"] + "".join(map(repr, lossy(model.sites)))}
