"""Whether the mapping to a model without charge fluctuations can be trusted at a point."""

from typing import NamedTuple

from cutflow.effective.gap.summary import Gap

VALID, UNCHECKED, DOUBTFUL, INVALID = "valid", "unchecked", "doubtful", "invalid"
#: Without a gap to go by, the paper's limit for the square lattice.
RELIABLE_WU = 0.8
#: A shallower basis overestimates the gap too much to vouch for a point, though it can condemn one.
TELLING_DEPTH = 4


class Verdict(NamedTuple):
    """`level` is "valid", "unchecked", "doubtful" or "invalid"; `reason` gives the evidence."""

    level: str
    reason: str


def judge(wu: float, gap: Gap | None, largest_extension: float, *, doped: bool) -> Verdict:
    """`largest_extension` is the root of the weight of the most extended terms, in U."""
    if gap is not None and gap.gap <= 0:
        return Verdict(INVALID, f"the apparent gap has closed at depth {gap.depth}")
    if gap is not None and gap.depth >= TELLING_DEPTH:
        if min(gap.gap, gap.extrapolated) <= largest_extension:
            reason = f"the apparent gap at depth {gap.depth}, or its extrapolation, is below the most extended terms"
            return Verdict(DOUBTFUL, reason)
        return Verdict(
            VALID,
            f"the apparent gap at depth {gap.depth} and its extrapolation exceed the most extended terms",
        )
    how = "run `cutflow gap` " + ("on the undoped model" if doped else "with the same options")
    if wu > RELIABLE_WU:
        return Verdict(DOUBTFUL, f"the apparent gap tends to close near W/U = 0.9 and is not known here; {how}")
    return Verdict(UNCHECKED, f"the apparent gap is not known; {how}")
