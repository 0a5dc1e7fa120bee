"""Recognising a checkpoint of release 0.1.0 whose digests differ from today's.

Its baths may have been fitted otherwise. And it knows an MPS only by a digest of the tensors, which
no later `ground_state` reproduces, so only the values measured at the first time can be compared.
The simulations and tallies here come from higher folders.
"""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nuhops_tn.algebra.operators import Operator
from nuhops_tn.legacy.digests import digests
from nuhops_tn.support.errors import AccuracyWarning, warn
from nuhops_tn.support.sketching import SEARCHED

_STANDARD_ERRORS = 5
_CAUSE = (
    "nuhops_tn 0.1.0 recorded only a digest of an MPS's tensors, and ground_state has changed "
    "since: the old search could end in an excited state, or in another state of equal energy"
)


def with_old_fits(simulation: Any) -> Any:
    """Its fingerprint, with the digests that it has when its baths are fitted as they were."""
    plan, known = simulation.plan, simulation.fingerprint.format_1
    refitted = known[0] | digests(plan.request, plan.settings, refit=True)
    return simulation.fingerprint._replace(format_1=(*known, refitted))


def may_have_same_start(path: Path, stored: Any, simulation: Any, cure: str) -> bool:
    """False unless the run begins from an MPS. Then raise if first values differ, or else warn."""
    if hasattr(simulation, "as_mean"):
        simulation = simulation.as_mean()
    if not simulation.plan.request.mixtures[0].from_mps:
        return False
    first_values = _first_values(simulation)
    means, errors = stored.estimates()
    compared: list[str | int] = []
    vanishing: list[str | int] = []
    left_out: list[str | int] = []
    for quantity in stored.layout.quantities:
        name = quantity.name
        if name not in first_values:
            left_out.append(name)
            continue
        new, tolerance = first_values[name]
        old, error = (x[name].take(0, quantity.dims.index("time")) for x in (means, errors))
        # Noise reaches the first time through a warm cavity, or a cavity's a† in a correlation.
        is_sharp = np.isfinite(old - new) & ~(_STANDARD_ERRORS * error > tolerance)
        excess = np.where(is_sharp, abs(old - new) - tolerance, 0)
        if (excess > 0).any():
            was, now = (np.real_if_close(x.flat[excess.argmax()]).item() for x in (old, new))
            raise ValueError(
                f"checkpoint {path} is of a run that differs in state: {name!r} began at "
                f"{was:.5g} there, and begins at {now:.5g} now. If your script is unchanged: "
                f"{_CAUSE}. {cure}"
            )
        if not is_sharp.any():
            left_out.append(name)
        else:
            (compared if (is_sharp & (abs(new) > tolerance)).any() else vanishing).append(name)
    findings = {
        "These agree at the first time": compared,
        "These agree but begin at zero, as they may in many states": vanishing,
        "These could not be compared": left_out,
    }
    found = "".join(f"{words}: {names}. " for words, names in findings.items() if names)
    warn(
        f"checkpoint {path} is resumed, but it cannot be proved to have begun from this state. "
        f"{_CAUSE}. The rest of the request matches. {found}Nothing else of the state was "
        "checked: if in doubt, start afresh at another path",
        AccuracyWarning,
    )
    return True


def _first_values(simulation: Any) -> dict[str | int, tuple[np.ndarray, np.ndarray]]:
    """Of operators, entropies and reduced states, with tolerances. NaN where noise changes them."""
    request, at_start = simulation.plan.request, partial(simulation.record, moves=False)
    records = [simulation.follow(0, index, at_start)[0] for index in (0, 1)]
    entries, quantities = request.observables.entries, simulation.quantities
    found = {}
    for i, (entry, quantity) in enumerate(zip(entries, quantities, strict=True)):
        if not quantity.is_linear or "time" not in quantity.dims or entry.marks:
            continue
        value, other = (r.samples[i].take(0, quantity.dims.index("time")) for r in records)
        sizes = np.ones(1)
        if entry.observed:
            sizes = np.reshape([_size(operator) for operator in entry.observed], entry.shape)
        size = np.maximum(sizes, abs(value)).reshape(np.shape(value))
        is_sharp = abs(value - other) <= 1e-9 * size
        found[quantity.name] = np.where(is_sharp, value, np.nan), (SEARCHED + request.tol) * size
    return found


def _size(operator: Operator) -> float:
    """Roughly how much it fluctuates, which sets the error of a mean that should vanish."""
    return math.hypot(
        *(
            abs(value) * math.prod(site.typical_size(word) for site, word in product.factors)
            for product, value in operator.terms.items()
        )
    )
