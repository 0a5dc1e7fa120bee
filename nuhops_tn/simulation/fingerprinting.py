"""What a result remembers of the request that a plan serves."""

from nuhops_tn.legacy.digests import digests, is_portable
from nuhops_tn.planning.plan import Plan
from nuhops_tn.results.fingerprint import Fingerprint
from nuhops_tn.simulation import description
from nuhops_tn.support.sketching import sketch


def fingerprint_of(plan: Plan) -> Fingerprint:
    request = plan.request
    model, mixtures, entries = request.model, request.mixtures, request.observables.entries
    describe = description.Describer(model, request.sources)
    parts = {
        "model": describe.model(),
        "state": description.state(mixtures, describe),
        "populations": description.populations(mixtures),
        "e_ops": describe.e_ops(entries),
        "accuracy": description.accuracy(request.tol, request.shift, request.method),
    }
    sketches = {name: sketch(part) for name, part in parts.items()}
    old = digests(request, plan.settings)
    return Fingerprint(sketches, (old,), request.method is None, is_portable(mixtures))
