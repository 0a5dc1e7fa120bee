"""What a result remembers of its request, to tell whether another is of the same one."""

from typing import NamedTuple

from nuhops_tn.legacy import files as older_files
from nuhops_tn.support.sketching import Sketch


class Fingerprint(NamedTuple):
    """`format_1` holds the digests by which `legacy/` compares it with older files."""

    sketches: dict[str, Sketch]
    format_1: tuple[dict[str, str], ...]
    method_was_open: bool = False  # the user gave method=None
    state_digest_is_portable: bool = False  # every processor computes the same one

    def differences(self, other: "Fingerprint") -> list[str]:
        mine, theirs = self.sketches, other.sketches
        found = [
            part
            for part in mine | theirs
            if part not in mine.keys() & theirs.keys() or not mine[part].matches(theirs[part])
        ]
        # The digest holds the method that was chosen, and naming that one changes nothing.
        if "accuracy" not in older_files.differing_digests(self, other):
            found = [part for part in found if part != "accuracy"]
        if "populations" not in mine.keys() & theirs.keys():
            found = [part for part in found if part != "populations"]
            if not found and older_files.populations_differ(self, other):
                found = ["state"]
        return ["state" if part == "populations" else part for part in found]

    def joined(self, other: "Fingerprint") -> "Fingerprint":
        """All that two fingerprints of one request know of it."""
        news = (digests for digests in other.format_1 if digests not in self.format_1)
        fuller = max(self, other, key=lambda x: len(x.sketches))
        return fuller._replace(format_1=(*self.format_1, *news))
