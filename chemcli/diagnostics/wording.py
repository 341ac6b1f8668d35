"""Notices and reasons, in words. Only the command line, the API and the result file may use these."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from chemcli.diagnostics.estimates import Reason
from chemcli.diagnostics.notices import Code, Notice

_EQUATION = "Trust walkers over that equation, and over errors against it."
_NEGATIVE = "The density is negative at t = {time}, x = {x}. Mass is conserved and nothing is clipped."
_MISSED = "The tolerance is not met: at t = {time:g} the error is {error:.1e}, mostly {part}."
NOTICES = {
    Code.UNREAD_KEYS: "{run} does not read {keys}.",
    Code.SEED_FOR_EACH_CASE: "Each case of a job array draws its own seed. Give `seed` to make the sweep repeatable.",
    Code.STARTED_AGAIN: "{path} kept no checkpoint, so the run starts again from time 0.",
    Code.TABLE_UNIT_ASSUMED: "{key}: the table gives x no unit, and as {unit} it reaches far past the domain. "
    "State its unit with `unit`.",
    Code.RATE_CLAMPED: "The turning rate would have been negative for {percent:.2g}% of the simulated walkers' time. "
    "It was held at zero there, as the model says. That matters only if you meant the response to be linear.",
    Code.SLOPE_SATURATED: "The cells steepened the signal past |S′| = 1. "
    "Their turning rates were held between 0 and 2.",
    Code.MODEL_STEP_TOO_LONG: "The model's turning rate changes too fast for its integration step. "
    "Lower model.max_step.",
    Code.NOT_VECTORISED: "The model ran one walker at a time. "
    "Without `if`, and with only exp, log and sqrt, it is far faster.",
    Code.FIXED_STEP_BIAS: "walkers.micro_dt makes the diffusivity {percent:.3g}% lower than that of the walk in "
    "continuous time, and no error estimate includes that. Remove it, unless you are studying the fixed-step walk.",
    Code.STEEP_SIGNAL: "The signal is steep, in space or in time: the bacteria's macroscopic equation drops terms of "
    "about {dropped:.1%} of the turning rate. " + _EQUATION,
    Code.LONG_MEMORY: "A cell crosses {reach:.0%} of the domain while it adapts, which the bacteria's macroscopic "
    "equation leaves out. " + _EQUATION,
    Code.NO_REFERENCE: "No error is reported, since the reference solver did not converge within its budget.",
    Code.ROUGH_REFERENCE: "The reference is only good to about {accuracy:.1e}.",
    Code.LIMIT_ROUGH: "Because of {key}, the drift–diffusion limit may be off by about {share:.0%}, which no estimate "
    "includes. kind: coarse measures the transport instead.",
    Code.PDE_UNRESOLVED: "The mesh leaves an error of about {error:.1e}. Raise mesh.n, or use "
    "discretization: reference.",
    Code.SIGNAL_UNSEEN: "The signal has features narrower than the cells, which may have been missed. Raise mesh.n.",
    Code.SIGNAL_LEFT_OUT: "The signal has features narrower than the cells, which the scheme leaves out. Raise mesh.n.",
    Code.FIELD_UNRESOLVED: "The field's cells do not hold its first signal, which no estimate sees. Raise mesh.n.",
    Code.MASS_UNRESOLVED: "The nodes hold {share:.3g} times the mass of `initial`, which they do not resolve. "
    "Raise mesh.n.",
    Code.NO_WALLS: "mesh.inside holds everywhere, and so makes no wall. Check its units: x is from 0 to {length}.",
    Code.WALLS_THICKENED: "mesh.inside has features finer than its voxels, so about {share:.1%} of the fluid was taken "
    "as solid. Raise mesh.voxels.",
    Code.FIELD_CROSSES_WALLS: "Some walls are thinner than the cells, so the signal may pass through them. "
    "Swimmers never do. Raise mesh.n.",
    Code.FLOW_MEETS_WALL: "The flow runs into or out of a wall, as no fluid can, so the signal is not conserved there. "
    "Make it go along the walls, or make them periodic or absorbing.",
    Code.CELLS_CUT_PILLARS: "The cells are not whole multiples of the pillars' spacing, so the density shows the "
    "pillars as a pattern, which no estimate includes. Change mesh.n.",
    Code.ENDLESS_GRADIENT: "The signal differs at the two ends of the periodic axis {axis}. Cells sense it as going on "
    "without end, and so circulate.",
    Code.NOT_PERIODIC: "The {key} does not match at the two ends of the periodic axis {axis}, and jumps there.",
    Code.FLUX_NOT_RELAXED: "The run is biased: the flux is still {left:.0%} off after k = {k} steps from zero. "
    "Raise projective.k.",
    Code.PAPER_STEPS_UNSTABLE: "Steps this long are unstable in this signal. Keep projective.M under about {M}, "
    "or use scheme: accurate.",
    Code.SHORT_HEALING: "Healing is shorter than the walkers' memory, which biases the flux. Raise walkers.healing.",
    Code.NEGATIVE_IN_PDE: _NEGATIVE + " Raise mesh.n, or lower projective.M.",
    Code.NEGATIVE_IN_PAPER_SCHEME: _NEGATIVE + " The paper's scheme does this; scheme: accurate does not.",
    Code.MESH_UNSTABLE: "Some modes grow on this mesh, whatever M is; max_stable_M ignores that. Raise mesh.n.",
    Code.PLAIN_STEPS_UNSTABLE: "Plain steps are already unstable, so max_stable_M is -1. Lower projective.dt.",
    Code.MISSED_WITHIN_BUDGET: _MISSED + " Raise walkers.budget or the tolerance, or lower mesh.n.",
    Code.NO_WALKER_LEFT: "No walker is left at t = {time:g}, so the density is 0 and has no relative error.",
    Code.MISSED_BY_CLOSURE: _MISSED + " The scales do not separate: leave the choice of method to the run.",
    Code.MISSED_BY_NOISE: _MISSED + " Raise walkers.per_tooth or the tolerance.",
    Code.MISSED_BY_DISCRETIZATION: _MISSED + " Raise mesh.refine or the tolerance, or remove a fixed projective.step.",
    Code.ESTIMATE_CONTRADICTED: "The error against the reference is past both the tolerance and the estimate. "
    "Believe the reference, and lower the tolerance or use kind: direct.",
    Code.SIGNAL_OUTRAN_TEETH: "The scales do not separate: the signal changes within one burst. Use plain walkers.",
    Code.UNTESTED_SAVES: "The first saves are from a release that did not test the closure. Run again with --force.",
    Code.SHORT_BURST: "walkers.burst is too short for the walkers to relax, which biases the flux unseen. Remove it.",
    Code.STEP_SHORTENED: "Steps of the length asked for would be unstable on this mesh, so shorter ones were taken.",
    Code.DEARER_THAN_POPULATION: "The mean density took more work than one population of walkers.count would. "
    "For that population, with its noise, use kind: direct.",
    Code.STEADY_MISSED: "The tolerance is not met: the error is about {error:.1e}. Raise {keys}.",
    Code.STEADY_UNSTABLE: "This steady state is unstable. kind: continuation follows the branches that leave it.",
    Code.STEADY_BARELY_CLOSES: "The scales do not separate well: the profile is only a few memories wide. "
    "Use kind: coarse.",
    Code.RATES_UNCONFIRMED: "Fresh random numbers do not confirm this answer. Treat the rates as rough.",
    Code.JUMP_SHORTER_THAN_BURST: "On this mesh a stable jump is shorter than a burst. "
    "Lower mesh.n to gain from projecting.",
    Code.WELLS_ISOLATED: "The slowest rate is too small to resolve: the signal has wells that exchange almost no "
    "walkers.",
    Code.BRANCH_DOES_NOT_CLOSE: "The scales do not separate: unbroken walkers leave these states. "
    "Check one with kind: coarse.",
    Code.BRANCHES_ABANDONED: "{count} branch(es) ended inside the range. Raise continuation.max_points or mesh.n, "
    "or end the range before the states grow without bound.",
    Code.BOX_BRANCHES_ABANDONED: "{count} branch(es) ended inside the range.",
    Code.SPECIAL_POINTS_UNCONFIRMED: "Fresh random numbers do not confirm every special point. "
    "Raise walkers.per_tooth.",
    Code.BRANCH_UNCONFIRMED: "Fresh random numbers move parts of a branch past the tolerance. Raise walkers.per_tooth.",
    Code.NARROW_PEAKS: "Some states have peaks only a few cells wide, and are not accurate. Raise mesh.n.",
    Code.TRACKS_BRANCH: "{count} track(s) have two spots in one frame, as where a track splits, and were left out.",
    Code.FRAME_TIME_REPLACED: "The file's frames are {stated:.4g} s apart. --frame-time was used instead.",
    Code.FEW_TRACKS: "The film is worth only {tracks:.0f} tracks of equal length, so the intervals are themselves "
    "rough.",
    Code.FILM_TOO_SLOW: "A cell turns in most frames, so the speed rests on the model more than on the data. Film "
    "faster.",
    Code.TURNS_UNRESOLVED: "The data cannot tell turning_rate, persistence and rotational_diffusion apart. They show "
    "only that a heading is forgotten at about {rate:.3g} /s, which is all that the diffusivity needs. Track more "
    "cells, or film faster or with less noise.",
    Code.STOPS_UNRESOLVED: "The data cannot tell stops of about {duration:.2g} s from Brownian motion or motion blur. "
    "None are assumed, and the speed's interval allows for either.",
    Code.DIFFUSIVITY_UNRESOLVED: "The diffusivity is not determined, since few cells lose their heading within a "
    "track. Track more cells, or for longer.",
    Code.STOPS_IN_A_PLANE: "The dips in speed are taken as stops of cells that swim in a plane. If the cells swim "
    "freely in depth, they are dives: the speed is then too low, and the turning rate up to twice too high.",
    Code.SLOW_SWIMMERS: "The cells that were left out as stuck move steadily, at about {speed:.2g} um/s. They may be "
    "a second, slow population, or the stage may drift.",
    Code.TRACKS_MISFIT: "These cells do not turn as any of the models do (χ² = {chi_square:.0f} for {freedom} degrees "
    "of freedom), so the values are effective ones and the intervals were widened. Cells that circle, meet walls, or "
    "differ in their rates do this. Look at the picture.",
    Code.TRACKS_DRIFT: "The cells drift at {speed:.2g} um/s, which counts as swimming here and raises the diffusivity. "
    "Film them without a flow or a gradient.",
    Code.TRACKS_ANISOTROPIC: "The cells move {ratio:.2g} times as fast along one axis as along another, but are fitted "
    "as if all were alike. Check each axis's calibration (--z-size).",
    Code.SPEED_DEPENDS_ON_LENGTH: "A track's length depends on its speed. Every spot counts alike here, as in a "
    "snapshot; with every track alike the speed would be {speed:.3g} um/s.",
    Code.KEY_UNDETERMINED: "{key} is not determined: the data do not fix it to within a factor of {factor:g}. Measure "
    "at other times, or hold it at a known value.",
    Code.KEYS_TIED: "{keys} are not determined, since the data cannot tell their effects apart. Hold one at a known "
    "value, or measure at other times.",
    Code.FIT_UNFINISHED: "The search ended before it found a minimum, perhaps at the edge of what the config allows. "
    "Do not trust the intervals. Start again from the fitted config, or from other values.",
    Code.MISFIT_TOO_LARGE: "The model does not fit: χ² is {chi_square:.4g} for {freedom} degrees of freedom. The "
    "intervals were widened, but mean little unless the table's errors are only too small. Look at the residuals, "
    "vary other keys, or start from other values.",
    Code.MISFIT_HAS_PATTERN: "The model does not fit, or the noise is smooth: neighbouring residuals have a "
    "correlation of {correlation:.2f}. The intervals were widened for the latter. Look at the residuals, vary other "
    "keys, or start from other values.",
    Code.TOTALS_DIFFER: "The data hold {ratio:.3g} times as many cells as the run. If they are in other units than "
    "`initial`, add --vary scale.",
}
REASONS = {
    Reason.CLOSES: "the scales separate, and unbroken walkers agree with the coarse solution",
    Reason.ASKED_FOR_COARSE: "the config asks for it, or fixes one of its choices",
    Reason.WALKERS_TOO_DEAR: "it misses the tolerance, but plain walkers would do no better within walkers.budget",
    Reason.UNTESTED: "the save is from a file of format 1, whose runs did not test the closure",
    Reason.ASKED_FOR_WALKERS: "the config asks for them",
    Reason.NO_GAP: "a cell remembers its heading or the signal over too much of the domain for the density to close",
    Reason.WALKERS_CHEAPER: "they meet the tolerance about as soon as the coarse method could",
    Reason.CLOSURE_FAILED: "the coarse method was tried, and the density does not close the problem",
    Reason.COARSE_TOO_ROUGH: "the coarse method was tried, and could not resolve the solution",
    Reason.KINETIC_TOO_ROUGH: "the kinetic method was tried, and did not meet the tolerance for less than walkers cost",
    Reason.ASKED_FOR_KINETIC: "the config asks for it",
    Reason.KINETIC_CHEAPEST: "resolving the density over heading and internal state is the cheapest valid method",
    Reason.KINETIC_AFTER_TEETH: "the density alone was tried, and did not meet the tolerance",
    Reason.KINETIC_NEAREST: "it misses the tolerance, but walkers would do no better within walkers.budget",
}


def words(notice: Notice) -> str:
    return NOTICES[notice.code].format_map(notice.values)


def as_attributes(notices: Sequence[Notice]) -> dict[str, str]:
    """A result is read without chemcli too, so it holds the words beside the codes."""
    return {"warnings": "\n".join(map(words, notices)), "warning_codes": " ".join(each.code for each in notices)}


def forecast(reason: Reason) -> str:
    if reason == Reason.CLOSES:
        return "the scales seem to separate. Plain walkers take over if the closure fails its test"
    return REASONS[reason]


def explain(codes: Iterable[int]) -> list[str]:
    """A line for each different reason, in the order of the saves."""
    reasons = [Reason(code) for code in dict.fromkeys(codes) if code != Reason.INITIAL]
    return [f"{reason.method}: {REASONS[reason]}" for reason in reasons]
