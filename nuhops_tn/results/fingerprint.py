"""What a result remembers of its request, to tell whether another is of the same one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nuhops_tn.support.sketching import Sketch


class FirstValue(NamedTuple):
    """An observable at the first time, and by how much that of the same state may differ."""

    value: np.ndarray
    tolerance: np.ndarray


class Fingerprint(NamedTuple):
    """Files of release 0.1.0 have no `sketches`, and are compared by that release's digests.

    Those depend on the processor, so `format_1` holds every set that the request was seen to have.
    """

    sketches: dict[str, Sketch]
    format_1: tuple[dict[str, str], ...]
    method_was_open: bool = False  # the user gave method=None
    # More digests, with the baths fitted as by that release. Only a live simulation has this.
    refitted: Callable[[], dict[str, str]] | None = None
    # What stands in for that release's digest of an MPS. Only a live simulation from one has this.
    first_values: Callable[[], dict[str | int, FirstValue]] | None = None

    def differences(self, other: "Fingerprint") -> list[str]:
        by_digests = min(
            (
                [part for part in mine | theirs if mine.get(part) != theirs.get(part)]
                for mine in self.format_1
                for theirs in other.format_1
            ),
            key=lambda parts: (len(set(parts) - {"accuracy"}), len(parts)),
        )
        if not (self.sketches and other.sketches):
            return by_digests
        found = [
            part
            for part in self.sketches | other.sketches
            if part not in self.sketches.keys() & other.sketches.keys()
            or not self.sketches[part].matches(other.sketches[part])
        ]
        # Naming the method that was chosen anyway changes nothing.
        return [part for part in found if part != "accuracy" or part in by_digests]

    def advice(self, other: "Fingerprint") -> str:
        """What to add to a refusal that may be only the fault of the old digests."""
        both_sketched = self.sketches and other.sketches
        if both_sketched or not {"model", "state"} & set(self.differences(other)):
            return ""
        return (
            ". A file of nuhops_tn 0.1.0 knows a fitted bath or an entangled state only on the "
            "kind of processor that wrote it, and some fits or a ground_state only as a "
            "checkpoint: if nothing else changed, resume it there and save the result, which any "
            "processor then accepts"
        )

    def joined(self, other: "Fingerprint") -> "Fingerprint":
        """All that two fingerprints of one request know of it."""
        news = (digests for digests in other.format_1 if digests not in self.format_1)
        return (self if self.sketches else other)._replace(format_1=(*self.format_1, *news))
