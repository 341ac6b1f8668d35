"""Why the default scheme chose its means, in words."""

from __future__ import annotations

from collections.abc import Iterable

from chemcli.estimates import Reason

WORDS = {
    Reason.CLOSES: "the scales separate, and unbroken walkers agree with the coarse solution",
    Reason.ASKED_FOR_COARSE: "the config asks for it, or fixes one of its choices",
    Reason.WALKERS_TOO_DEAR: "it misses the tolerance, but plain walkers would do no better within walkers.budget",
    Reason.UNTESTED: "the save is from a file of format 1, whose runs did not test the closure",
    Reason.ASKED_FOR_WALKERS: "the config asks for them",
    Reason.NO_GAP: "a cell remembers its heading or the signal over too much of the domain for the density to close",
    Reason.WALKERS_CHEAPER: "they meet the tolerance about as soon as the coarse method could",
    Reason.CLOSURE_FAILED: "the coarse method was tried, and the density does not close the problem",
    Reason.COARSE_TOO_ROUGH: "the coarse method was tried, and could not resolve the solution",
}


def explain(codes: Iterable[int]) -> list[str]:
    """A line for each different reason, in the order of the saves."""
    reasons = [Reason(code) for code in dict.fromkeys(codes) if code != Reason.INITIAL]
    return [f"{reason.method}: {WORDS[reason]}" for reason in reasons]
