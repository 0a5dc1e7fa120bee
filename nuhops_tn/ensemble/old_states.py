"""Checkpoints of release 0.1.0 whose run began from an MPS.

They know the state only by a digest of its tensors, which no later `ground_state` reproduces. All
that is left to compare is what they measured at the first time.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from nuhops_tn.results.fingerprint import FirstValue
from nuhops_tn.results.statistics.tally import Tally
from nuhops_tn.support.errors import AccuracyWarning, warn

_STANDARD_ERRORS = 5
_CAUSE = (
    "nuhops_tn 0.1.0 recorded only a digest of an MPS's tensors, and ground_state has changed "
    "since: the old search could end in an excited state, or in another state of equal energy"
)


def require_same_start(
    path: Path, stored: Tally, first_values: Mapping[str | int, FirstValue], cure: str
) -> None:
    """Refuse a file whose first values are another state's. Otherwise say what they show."""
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
