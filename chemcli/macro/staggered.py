"""The paper's system (NJ) on a staggered mesh, with N in the cells and J on the inner edges:

    N_t = −s J_x,    J_t = −2J − s N_x + 2P′N.

It is stiff, and has waves too, so time is stepped by Radau IIA, which is stable on both. In a fixed signal the system
is linear, and a step is the (2, 3) Padé approximant R of the exponential: by partial fractions, two tridiagonal solves.
In a changing signal, scipy's Radau does the work.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from chemcli.arrays import Array
from chemcli.errors import RunError
from chemcli.macro.field import Field
from chemcli.problem.problem import Problem
from chemcli.problem.time_scale import TimeScale

_MOST_WORK = 3e7  # cells × steps on one mesh: a few seconds
_GENERAL_STEP_COST = 30  # of scipy's step, in those of the linear solver
_HALVES_GAIN = 8  # two half steps are at least this many times closer than their distance from the whole one
# The error grows as the sixth power of the step. Steps stay powers of two, so that their factors can be reused.
_MAY_DOUBLE, _MAY_QUADRUPLE = 30, 1000  # the tolerance over the error
_SIGNAL_SHARE = 0.5  # of a given signal's range, that may pass in one step
_DENSITY, _FLUX, _SIGNAL = range(3)  # the rows of the state in a changing signal


class _Fraction(NamedTuple):
    """One term residue/(pole − z) of R, ready to be applied. J is eliminated as damping × J + left N + right N."""

    residue: complex
    damping: complex
    left: Array
    right: Array
    solve: Callable[..., Any]
    factors: tuple[Array, ...]


@cache
def _poles_and_residues() -> list[tuple[complex, complex]]:
    """A conjugate pair counts as one pole, twice over, of which the real part is taken."""
    top = np.poly1d([1 / 20, 2 / 5, 1])
    bottom = np.poly1d([-1 / 60, 3 / 20, -3 / 5, 1])
    _, real, upper = sorted(bottom.roots, key=lambda pole: pole.imag)
    return [(real.real, -(top(real) / bottom.deriv()(real)).real), (upper, -2 * top(upper) / bottom.deriv()(upper))]


class Staggered:
    def __init__(
        self,
        problem: Problem,
        edges: Array,
        tolerance: float,
        time_scale: TimeScale,
        note_work: Callable[[float], None],
    ) -> None:
        """`note_work` hears of every step, in cells of the linear solver, and may raise to stop the run."""
        self.note_work = note_work
        self.problem = problem
        self.edges = edges
        self.tolerance = tolerance
        self.time_scale = time_scale
        self.s = problem.model.s
        self.cells = edges.size - 1
        self.centres = (edges[1:] + edges[:-1]) / 2
        self.widths = np.diff(edges)
        self.gaps = np.diff(self.centres)
        self.field = Field.of(problem, self.widths, self.gaps)
        self.density = problem.initial_averages(edges)

    def forcing(self, signal: Array) -> tuple[Array, Array]:
        """dJ/dt + 2J = left N[i] + right N[i+1]."""
        bias = self.problem.limit.bias((signal[1:] + signal[:-1]) / 2, np.diff(signal) / self.gaps)
        share = self.widths[1:] / (2 * self.gaps)  # of the left cell, in the density at the edge
        return self.s / self.gaps + 2 * bias * share, -self.s / self.gaps + 2 * bias * (1 - share)

    def inflow(self, flux: Array) -> Array:
        change = np.zeros(self.cells, flux.dtype)
        change[1:] = flux
        change[:-1] -= flux
        return change * (self.s / self.widths)

    def solve(self, times: Sequence[float]) -> Iterator[Array]:
        """At each time, the density, with the field below it if there is one."""
        return self._solve_static(times) if self.problem.is_static else self._solve_varying(times)

    def _fraction(self, pole: complex, residue: complex, step: float, left: Array, right: Array) -> _Fraction:
        damping = 1 / (pole + 2 * step)
        left = step * damping * left
        right = step * damping * right
        scale = step * self.s / self.widths
        diagonal = pole + scale * (np.append(left, 0) - np.insert(right, 0, 0))
        factor, solve = lapack.get_lapack_funcs(("gttrf", "gttrs"), (diagonal,))
        *factors, _ = factor(-scale[1:] * left, diagonal, scale[:-1] * right)
        return _Fraction(residue, damping, left, right, solve, tuple(factors))

    def _radau_step(self, step: float, left: Array, right: Array) -> Callable[[Array], Array]:
        fractions = [self._fraction(pole, residue, step, left, right) for pole, residue in _poles_and_residues()]

        def apply(state: Array) -> Array:
            density = state[: self.cells]
            flux = state[self.cells :]
            inflow = step * self.inflow(flux)
            result = np.zeros(state.size)
            for term in fractions:
                solved, _ = term.solve(*term.factors, term.residue * (density + term.damping * inflow))
                result[: self.cells] += solved.real
                own = term.residue * term.damping * flux
                result[self.cells :] += (own + term.left * solved[:-1] + term.right * solved[1:]).real
            return result

        return apply

    def _solve_static(self, times: Sequence[float]) -> Iterator[Array]:
        """Each step is judged against two of half its length."""
        forcing = self.forcing(self.problem.signal.value(self.centres))
        state = np.concatenate([self.density, np.zeros(self.cells - 1)])
        flux_share = min(1.0, 10 * self.s / self.problem.mesh.length)  # an error in J moves N only by about s/L of it
        weights = np.concatenate([self.widths, flux_share**2 * self.gaps])
        time = 0.0
        wanted = 1.0
        budget = int(_MOST_WORK / self.cells)
        steppers: dict[float, Callable[[Array], Array]] = {}
        for target in times:
            budget += 1
            while time < target:
                step = min(wanted, target - time)
                steppers = {size: steppers.get(size) or self._radau_step(size, *forcing) for size in (step, step / 2)}
                halves = steppers[step / 2](steppers[step / 2](state))
                difference = halves - steppers[step](state)
                error = math.sqrt(weights @ difference**2 / (weights @ halves**2)) / _HALVES_GAIN
                budget -= 1
                self.note_work(self.cells)
                if not budget or not math.isfinite(error):
                    raise RunError("the reference solver did not converge")
                if error > self.tolerance:
                    wanted = step / 2
                    continue
                state = halves
                time = target if step == target - time else time + step
                wanted = max(wanted, step * self._growth(error))
            yield state[None, : self.cells]

    def _growth(self, error: float) -> int:
        if error < self.tolerance / _MAY_QUADRUPLE:
            return 4
        return 2 if error < self.tolerance / _MAY_DOUBLE else 1

    def _derivative(self, time: float, state: Array) -> Array:
        rows = state.reshape(-1, self.cells)
        density = rows[_DENSITY]
        flux = rows[_FLUX, :-1]
        at_wall = rows[_FLUX, -1]  # it only fills the row, and decays from zero
        left, right = self.forcing(rows[_SIGNAL] if self.field else self.problem.signal.value(self.centres, time))
        parts = [self.inflow(flux), left * density[:-1] + right * density[1:] - 2 * flux, [-at_wall]]
        if self.field:
            parts.append(self.field.rate(rows[_SIGNAL], density))
        return np.concatenate(parts)

    def _solve_varying(self, times: Sequence[float]) -> Iterator[Array]:
        from scipy import sparse
        from scipy.integrate import Radau

        rows = [self.density, np.zeros(self.cells)]
        sizes = [self.density.mean(), self.density.mean() * 1e-2]
        if self.field:
            rows.append(self.problem.signal.value(self.centres))
            sizes.append(np.abs(rows[_SIGNAL]).max() or 1.0)
        band = sparse.diags([1.0, 1.0, 1.0], [-1, 0, 1], (self.cells, self.cells))
        solver = Radau(
            self._derivative,
            0.0,
            np.concatenate(rows),
            times[-1],
            rtol=self.tolerance,
            atol=np.repeat(sizes, self.cells) * self.tolerance / 10,
            jac_sparsity=sparse.kron(np.ones((len(rows), len(rows))), band),
        )
        budget = int(_MOST_WORK / self.cells / _GENERAL_STEP_COST) + 3 * len(times)
        for target in times:
            while solver.t < target:
                budget -= 1
                self.note_work(self.cells * _GENERAL_STEP_COST)
                solver.max_step = self.time_scale.longest_step(solver.t, _SIGNAL_SHARE)
                if self.problem.signal.varies:  # its time scale is known only as far as the next save
                    solver.max_step = min(solver.max_step, (target - solver.t) + 1e-12 * target)
                if solver.step() is not None or not budget:
                    raise RunError("the reference solver did not converge")
            yield np.delete(solver.dense_output()(target).reshape(-1, self.cells), _FLUX, axis=0)
