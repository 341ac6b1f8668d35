"""Runs that the memory, the arithmetic or the chosen method cannot hold."""

from __future__ import annotations

from collections.abc import Iterator

from chemcli import limits
from chemcli.config.uses import Run
from chemcli.errors import Complaint
from chemcli.paper.spectra import is_real
from chemcli.paper.work import tooth_share
from chemcli.problem.costs import SHORTEST_RUN, WIDEST_RUN, WITH_COMPANIONS
from chemcli.problem.kinetic_costs import unserved
from chemcli.problem.problem import Problem

# In bytes, as measured.
_BASE_MEMORY = 250e6  # Python, numba and scipy
_PER_SAVED_VALUE = 80  # with its reference, its error bar, and the copies that writing makes
_PER_CELL = 1000
_PER_COARSE_CELL = 20_000
_PER_WALKER_IN_A_TOOTH = 0.01  # only their jobs are listed
_MANY_SAVES = 100
_REAL_SPECTRUM = 25  # times the cells of a dense one
_MOST_MICRO_STEP = 0.02  # of the domain


def memory_needed(problem: Problem, ranks: int = 1) -> float:
    """The peak on one rank, in bytes."""
    settings = problem.settings
    cells = problem.mesh.n + 1
    rows = 2 if problem.field else 1
    needed = _BASE_MEMORY + _PER_SAVED_VALUE * cells * (len(settings.times) + 1) * rows + _PER_CELL * cells
    count = settings.walk.count or 0
    if settings.run == Run.DIRECT:
        walkers: float = count * (8 * (1 + problem.model.states) if problem.model.states else 4)
        if problem.field:
            walkers *= WITH_COMPANIONS
        needed += walkers
        if ranks > 1:  # rank 0 has its own share, and gathers them all for a checkpoint
            needed += walkers / ranks
    elif settings.run == Run.PAPER:
        needed += count * tooth_share(problem) * _PER_WALKER_IN_A_TOOTH
    elif settings.uses_walkers:
        needed += _PER_COARSE_CELL * cells * (1 << (settings.mesh.refine or 0))
    return float(needed)


def size_complaints(problem: Problem, ranks: int, available: float) -> Iterator[Complaint]:
    settings = problem.settings
    needed = memory_needed(problem, ranks)
    if needed > available:
        cause = f"needs about {needed / 1e9:.3g} GB of memory, and there is {available / 1e9:.3g} GB"
        if settings.run == Run.DIRECT:
            yield Complaint(f"{cause}; lower it, or use kind: coarse", "walkers.count")
        else:
            yield Complaint(f"{cause}; lower it", "times" if len(settings.times) > _MANY_SAVES else "mesh.n")
    if settings.kind == "spectrum" and not _has_whole_spectrum(problem):
        remedy = "lower it, or use `chemcli stability --config`, which takes any mesh"
        yield Complaint(f"is past the limit for a whole spectrum of this matrix; {remedy}", "mesh.n")
    if settings.times and settings.times[-1] > limits.STEPS * settings.projective.dt:
        yield Complaint(f"spans more than the limit of {limits.STEPS:.0e} inner steps; end sooner", "times")
    if not 1e-12 <= problem.model.s / problem.mesh.length <= 1e3:
        yield Complaint("must be from 1e-12 to 1e3 times mesh.length in one mean run; check its units", "model.s")


def _has_whole_spectrum(problem: Problem) -> bool:
    mesh = problem.mesh
    if mesh.n <= limits.DENSE_SPECTRUM_CELLS:
        return True
    if problem.settings.discretization == "upwind" or mesh.n > _REAL_SPECTRUM * limits.DENSE_SPECTRUM_CELLS:
        return False
    return problem.model.limit is None or is_real(problem.bias(mesh.edges), problem.model.s / mesh.dx)


def walker_complaints(problem: Problem) -> Iterator[Complaint]:
    settings = problem.settings
    if not settings.uses_walkers:
        return
    run_length = problem.model.s / problem.mesh.length
    means = settings.method if settings.run == Run.ACCURATE else None
    if settings.run == Run.PAPER and tooth_share(problem) > 1 + 1e-9:
        cause = f"the teeth overlap: each is {tooth_share(problem):.3g} cells wide"
        yield Complaint(f"{cause}; lower mesh.n, projective.k or projective.dt, or use kind: direct", "mesh.n")
    if (settings.run == Run.DIRECT or means == "walkers") and run_length < SHORTEST_RUN and not problem.model.states:
        cause = "is under 1e-8 of mesh.length, finer than plain walkers resolve"
        yield Complaint(f"{cause}; use the coarse method", "model.s")
    is_steady_by_teeth = settings.run & Run.STEADY and (
        settings.method == "coarse" or unserved(settings, problem.model)
    )
    if (is_steady_by_teeth or settings.run & Run.CONTINUATION or means == "coarse") and run_length > WIDEST_RUN:
        cause = (
            "the scales do not separate: a mean run spans over a tenth of the domain, so teeth would overlap the walls"
        )
        yield Complaint(f"{cause}; use kind: coarse with its defaults", "model.s")
    if settings.walk.micro_dt:
        yield from _fixed_step_complaints(problem, settings.walk.micro_dt)


def _fixed_step_complaints(problem: Problem, micro_dt: float) -> Iterator[Complaint]:
    settings = problem.settings
    if not 1e-6 <= micro_dt <= 0.5 or micro_dt * (problem.model.s / problem.mesh.length) > _MOST_MICRO_STEP:
        yield Complaint(
            "must be from 1e-6 to 0.5, and a step far shorter than the domain; change it", "walkers.micro_dt"
        )
    elif settings.run == Run.PAPER and not _is_multiple(settings.projective.dt, micro_dt):
        yield Complaint("must divide projective.dt; change one of them", "walkers.micro_dt")
    elif settings.run == Run.DIRECT and not all(_is_multiple(time, micro_dt) for time in settings.times):
        yield Complaint("must be whole numbers of walkers.micro_dt; change them, or remove that key", "times")


def _is_multiple(length: float, step: float) -> bool:
    """To a millionth of a step, or for very many steps to rounding."""
    steps = length / step
    return abs(steps - round(steps)) < max(1e-6, 1e-12 * steps)
