"""What an earlier release left out of its files, and how they are compared without it.

The layouts and fingerprints here are those of `results/`, which lies above this folder.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nuhops_tn.support.errors import AccuracyWarning, warn


def is_of_first_release(*layouts: Any) -> bool:
    """Whether release 0.1.0 wrote any of them. It stored digests, but no description."""
    return not all(layout.fingerprint.sketches for layout in layouts)


def known_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Release 0.1.0 had one unravelling. Any other gives the same ensemble, so it is left out."""
    return {name: value for name, value in settings.items() if name != "unravelling"}


def differing_digests(first: Any, second: Any) -> list[str]:
    """Digests depend on the processor, so each may hold several sets. The closest two count."""
    return min(
        (
            [part for part in mine | theirs if mine.get(part) != theirs.get(part)]
            for mine in first.format_1
            for theirs in second.format_1
        ),
        key=lambda parts: (len(set(parts) - {"accuracy"}), len(parts)),
    )


def differences(first: Any, second: Any) -> list[str]:
    """Between two layouts, of which at least one is of release 0.1.0."""
    found = differing_digests(first.fingerprint, second.fingerprint)
    if _may_have_chosen(first, second) or _may_have_chosen(second, first):
        return [part for part in found if part != "accuracy"]
    return found


def _may_have_chosen(new: Any, old: Any) -> bool:
    """Release 0.1.0 did not record whether its method was named, so method=None matches any."""
    theirs = {"backend": "numba"} | old.settings | {"method": None}
    ours = known_settings(new.settings) | {"method": None, "backend": "numba"}
    return new.fingerprint.method_was_open and theirs == ours


def advice(first: Any, second: Any) -> str:
    """What to add to a refusal that may be only the fault of the old digests."""
    found = differences(first, second) if is_of_first_release(first, second) else []
    if "model" not in found and "state" not in found:
        return ""
    return (
        ". A file of nuhops_tn 0.1.0 knows a fitted bath or an entangled state only on the "
        "kind of processor that wrote it, and some fits or a ground_state only as a "
        "checkpoint: if nothing else changed, resume it there and save the result, which any "
        "processor then accepts"
    )


def populations_differ(first: Any, second: Any) -> bool:
    """Release 0.2.0 did not describe a state's populations, so the digest of the state decides."""
    if "state" not in differing_digests(first, second):
        return False
    if first.state_digest_is_portable or second.state_digest_is_portable:
        return True
    warn(
        "a file of nuhops_tn 0.2.0 does not record the populations of its initial state, and its "
        "digest of that state differs, as it may on another processor. The states are taken to be "
        "the same: check that they are, since up and down could not be told apart here",
        AccuracyWarning,
    )
    return False


def warn_of_unrecorded_draws() -> None:
    """Up to release 0.2.0 a file knows a `Disorder` only by its trial draws."""
    warn(
        "a file of nuhops_tn 0.2.0 does not record what its Disorder drew. The distributions agree "
        "in 512 trial draws and are taken to be the same: check that they are, since a change of "
        "under about 1% in the probability of a value could not be seen here",
        AccuracyWarning,
    )


def is_correlation(contents: Mapping[str, Any]) -> bool:
    """Release 0.1.0 stored no batches, but only its correlations have a digest of their origin."""
    return "t" in contents["fingerprint"]


def finishing_method(named: str | None, diagnostics: Mapping[str, np.ndarray]) -> str | None:
    """Up to release 0.2.0 a file names the first method, which finished all if none gave up."""
    return None if "+" in str(named) or np.any(diagnostics.get("method_changes", 0)) else named
