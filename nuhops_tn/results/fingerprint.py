"""What a result remembers of its request, to tell whether another is of the same one."""

from typing import NamedTuple

from nuhops_tn.legacy import files as older_files
from nuhops_tn.support.sketching import Sketch

# The parts that say what a `Disorder` drew: in the trajectories that are averaged, in those that
# wait, and in a sample that is common to all seeds. They grow with the run.
DRAWN, WAITING, SAMPLE = DRAWS = "drawn", "drawn_by_waiting", "disorder_sample"
DISCRETE = "discrete"  # the sample's word, if some value comes more than once


class Fingerprint(NamedTuple):
    """`format_1` holds the digests by which `legacy/` compares it with older files."""

    sketches: dict[str, Sketch]
    format_1: tuple[dict[str, str], ...]
    method_was_open: bool = False  # the user gave method=None
    state_digest_is_portable: bool = False  # every processor computes the same one

    @property
    def request(self) -> dict[str, Sketch]:
        return {part: sketch for part, sketch in self.sketches.items() if part not in DRAWS}

    def with_draws(self, draws: dict[str, Sketch]) -> "Fingerprint":
        return self._replace(sketches=self.request | draws)

    def differences(self, other: "Fingerprint") -> list[str]:
        mine, theirs = self.request, other.request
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
        if not found and not _samples_agree(self.sketches.get(SAMPLE), other.sketches.get(SAMPLE)):
            found = ["the values of a Disorder"]
        return ["state" if part == "populations" else part for part in found]

    def joined(self, other: "Fingerprint") -> "Fingerprint":
        """All that two fingerprints of one request know of it."""
        news = (digests for digests in other.format_1 if digests not in self.format_1)
        fuller = max(self, other, key=lambda x: len(x.request))
        samples = [x.sketches[SAMPLE] for x in (self, other) if SAMPLE in x.sketches]
        longest = {SAMPLE: max(samples, key=lambda x: len(x.numbers))} if samples else {}
        return fuller.with_draws(longest)._replace(format_1=(*self.format_1, *news))


def _samples_agree(first: Sketch | None, second: Sketch | None) -> bool:
    """As far as the shorter one goes."""
    if first is None or second is None:
        return True
    return all(abs(a - b) <= 1 for a, b in zip(first.numbers, second.numbers, strict=False))
