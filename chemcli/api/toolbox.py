"""The equation-free toolbox, for any simulator."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chemcli.api.results import Result
from chemcli.arrays import Array, relative_error
from chemcli.diagnostics.notices import Code, notice
from chemcli.diagnostics.wording import words
from chemcli.errors import InputError, RunError
from chemcli.solvers.adaptive import AdaptiveIntegrator
from chemcli.solvers.blackbox import BlackBox, BlackBoxStepper
from chemcli.solvers.branch_points import KINDS, columns
from chemcli.solvers.continuation import Continuation, Plan
from chemcli.solvers.integrator import BlowUp, FixedIntegrator, Integrator
from chemcli.solvers.methods import METHODS
from chemcli.solvers.newton import newton
from chemcli.solvers.spectral_gap import SpectralGap, fast_rates, slow_rates
from chemcli.solvers.system import Conserved, Equations, System
from chemcli.storage.record import Record


def _result(**arrays: Any) -> Result:
    record = Record()
    for name, values in arrays.items():
        record.put(name, "", values)
    return Result(record)


def _failure(message: str, result: Result) -> RunError:
    error = RunError(message)
    error.result = result
    return error


def _vector(values: ArrayLike) -> Array:
    return np.array(values, float, ndmin=1)


def integrate(
    box: BlackBox,
    initial: ArrayLike,
    times: Sequence[float] | Array,
    *,
    step: float | None = None,
    method: str = "rk2",
    tolerance: float = 0.01,
    seed: int = 0,
) -> Result:
    """Projective integration from time 0. `step` is the whole outer step; without it, steps adapt to `tolerance`.

    The result has time, state(time, ...), steps, rejected_steps and gain/work.
    """
    saves = [float(time) for time in times if time]
    if not saves or not (np.diff([0, *saves]) > 0).all() or not math.isfinite(saves[-1]):
        raise InputError("must be positive, finite and rising", "times")
    if method not in METHODS:
        raise InputError(f"must be one of: {', '.join(METHODS)}", "method")
    if step is not None and not step >= (box.k + 1) * box.dt * (1 - 1e-9):
        raise InputError(f"must be at least one burst, {(box.k + 1) * box.dt:g}", "step")
    if not tolerance > 0:
        raise InputError("must be more than 0", "tolerance")
    start = _vector(initial)
    stepper = BlackBoxStepper(box, start, seed)
    run: Integrator
    if step is None:
        run = AdaptiveIntegrator(stepper, METHODS[method], start, tolerance)
    else:
        run = FixedIntegrator(stepper, METHODS[method], start, step)
    reached = [0.0]
    states = [run.state]

    def result() -> Result:
        counts = {"steps": run.steps, "rejected_steps": run.rejected, "gain/work": run.time / run.cost}
        return _result(time=reached, state=states, **counts)

    for target in saves:
        try:
            while run.time < target:
                run.advance(target, 1000)
        except BlowUp as error:
            reached.append(run.time)
            states.append(run.state)
            raise _failure(f"{error} after t = {run.time:g}; take a shorter step or a longer burst", result()) from None
        reached.append(target)
        states.append(run.state)
    return result()


def _system(
    box_at: Callable[[float], BlackBox], guess: Array, conserved: ArrayLike | None, seed: int, nudge: float
) -> System:
    held = None
    if conserved is not None:
        weights = np.broadcast_to(np.asarray(conserved, float), guess.shape)
        held = Conserved(weights, float((weights * guess).sum()))
    return System(
        lambda parameter: Equations(BlackBoxStepper(box_at(parameter), guess, seed, frozen=True), held), nudge
    )


def steady_state(
    box: BlackBox,
    guess: ArrayLike,
    *,
    conserved: ArrayLike | None = None,
    tolerance: float = 1e-6,
    max_iterations: int = 30,
    nudge: float = 1e-5,
    seed: int = 0,
) -> Result:
    """Newton–GMRES. `conserved` are the weights of a sum that the simulator keeps, such as 1 for a total.

    The result has state, residual, calls and confirmation. On failure, RunError.result has best_iterate.
    """
    start = _vector(guess)
    system, fresh = (_system(lambda _: box, start, conserved, seed + shift, nudge) for shift in (0, 2**64))
    found = newton(system, start, 0.0, tolerance, max_iterations)
    if not found.converged:
        remedy = "start closer; if the simulator is noisy, raise nudge, tolerance and replicas"
        raise _failure(
            f"Newton's method did not converge; {remedy}", _result(best_iterate=found.state, residual=found.residuals)
        )
    again = newton(fresh, found.state, 0.0, tolerance, max_iterations)
    change = relative_error(again.state.ravel(), found.state.ravel()) if again.converged else math.inf
    return _result(state=found.state, residual=found.residuals, calls=system.calls + fresh.calls, confirmation=change)


def closure(
    box: BlackBox,
    state: ArrayLike,
    extra: ArrayLike,
    *,
    conserved: bool = False,
    tolerance: float = 0.01,
    nudge: float = 1e-5,
    seed: int = 0,
) -> Result:
    """Whether the state still closes without the variables that the boolean mask `extra` marks.

    The result has slow_rates, fast_rates, gap, closes, suggested_burst, suggested_step and confirmation.
    """
    about = _vector(state)
    left_out = np.asarray(extra, bool)
    if left_out.shape != about.shape or not left_out.any() or (~left_out).sum() <= conserved:
        raise InputError("must have the state's shape, and mark some of its variables but not all", "extra")

    def measure(seed: int) -> SpectralGap:
        stepper = BlackBoxStepper(box, about, seed, frozen=True)
        slow = slow_rates(stepper, about, np.ones(about.shape, bool), int((~left_out).sum()), conserved, nudge)
        return SpectralGap(slow, fast_rates(stepper, about, left_out, nudge), float(np.abs(slow).max()), tolerance)

    found = measure(seed)
    again = measure(seed + 2**64)
    advice = {"suggested_burst": found.burst, "suggested_step": found.step, "confirmation": found.change_to(again)}
    return _result(
        slow_rates=found.slow_rates, fast_rates=found.fast_rates, gap=found.gap, closes=found.closes, **advice
    )


def continuation(
    box_at: Callable[[float], BlackBox],
    guess: ArrayLike,
    start: float,
    stop: float,
    *,
    conserved: ArrayLike | None = None,
    steps: int = 20,
    max_points: int = 200,
    branches: int = 1,
    tolerance: float = 1e-6,
    nudge: float = 1e-5,
    seed: int = 0,
) -> Result:
    """Follow the steady states of `box_at(parameter)` from `start` until the parameter leaves the range.

    The result has, for each point, parameter, state, branch, unstable_modes, leading_rate and confirmation; and for
    each fold, branch or Hopf point, special_parameter, special_state, special_kind and special_error.
    """
    if start == stop or steps < 2:
        raise InputError("start and stop must differ, and steps be at least 2")
    first = _vector(guess)
    system, fresh = (_system(box_at, first, conserved, seed + shift, nudge) for shift in (0, 2**64))
    walk = Continuation(system, fresh, first, Plan(start, stop, steps, max_points, branches, tolerance))
    while not walk.done:
        walk.advance()
    points = columns(walk.points)
    special = columns(walk.special)
    result = _result(
        **{name: points[name] for name in ("parameter", "state", "branch")},
        unstable_modes=points["unstable"],
        leading_rate=points["rate"],
        confirmation=points["error"],
        **{f"special_{name}": special[name] for name in ("parameter", "state", "error")},
        special_kind=[KINDS[kind] for kind in special["kind"]],
    )
    if walk.abandoned:
        result.attrs["warnings"] = words(notice(Code.BOX_BRANCHES_ABANDONED, count=walk.abandoned))
    return result
