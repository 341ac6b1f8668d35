"""(NJ) on a staggered mesh, with N in the cells and J on the inner edges, integrated to a tight tolerance."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np
from scipy.linalg import lapack

from chemcli.arrays import Array
from chemcli.errors import RunError
from chemcli.problem.pace import Pace
from chemcli.problem.problem import Problem

_MOST_WORK = 3e7  # cells × steps on one mesh: a few seconds


@cache
def _radau_fractions() -> list[tuple[complex, complex]]:
    """Poles and residues of the (2, 3) Padé approximant of exp: what a Radau IIA step does to a linear system."""
    top, bottom = np.poly1d([1 / 20, 2 / 5, 1]), np.poly1d([-1 / 60, 3 / 20, -3 / 5, 1])
    _, real, upper = sorted(bottom.roots, key=lambda pole: pole.imag)
    return [(real.real, -(top(real) / bottom.deriv()(real)).real), (upper, -2 * top(upper) / bottom.deriv()(upper))]


class Staggered:
    def __init__(self, problem: Problem, edges: Array, tolerance: float, pace: Pace) -> None:
        self.edges, self.tolerance, self.pace = edges, tolerance, pace
        self.problem, self.s, self.cells = problem, problem.model.s, edges.size - 1
        self.centres, self.widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        self.gaps = np.diff(self.centres)
        self.field = problem.field_on(self.widths, self.gaps)
        self.density = problem.initial_averages(edges)

    def forcing(self, signal: Array) -> tuple[Array, Array]:
        """dJ/dt + 2J = left N[i] + right N[i+1]."""
        model = self.problem.limit
        bias = model.bias((signal[1:] + signal[:-1]) / 2, np.diff(signal) / self.gaps)
        share = self.widths[1:] / (2 * self.gaps)
        return self.s / self.gaps + 2 * bias * share, -self.s / self.gaps + 2 * bias * (1 - share)

    def inflow(self, flux: Array) -> Array:
        change = np.zeros(self.cells, flux.dtype)
        change[1:] = flux
        change[:-1] -= flux
        return change * (self.s / self.widths)

    def solve(self, times: Sequence[float]) -> Iterator[Array]:
        """At each time, the density, with the field below it if there is one."""
        return self._solve_static(times) if self.problem.is_static else self._solve_varying(times)

    def _radau_step(self, step: float, left: Array, right: Array) -> Callable[[Array], Array]:
        """J can be eliminated, so a step is two tridiagonal solves: many times faster than a general solver."""
        parts = []
        for pole, residue in _radau_fractions():
            damping = 1 / (pole + 2 * step)
            a, b, scale = step * damping * left, step * damping * right, step * self.s / self.widths
            diagonal = pole + scale * (np.append(a, 0) - np.insert(b, 0, 0))
            factor, solve = lapack.get_lapack_funcs(("gttrf", "gttrs"), (diagonal,))
            parts.append((residue, damping, a, b, solve, factor(-scale[1:] * a, diagonal, scale[:-1] * b)[:-1]))

        def apply(state: Array) -> Array:
            density, flux = state[: self.cells], state[self.cells :]
            inflow, result = step * self.inflow(flux), np.zeros(state.size)
            for residue, damping, a, b, solve, factors in parts:
                solved = solve(*factors, residue * (density + damping * inflow))[0]
                result[: self.cells] += solved.real
                result[self.cells :] += (residue * damping * flux + a * solved[:-1] + b * solved[1:]).real
            return result

        return apply

    def _solve_static(self, times: Sequence[float]) -> Iterator[Array]:
        forcing = self.forcing(self.problem.signal.value(self.centres))
        state = np.concatenate([self.density, np.zeros(self.cells - 1)])
        flux_share = min(1.0, 10 * self.s / self.problem.mesh.length)
        weights = np.concatenate([self.widths, flux_share**2 * self.gaps])
        time, wanted, budget = 0.0, 1.0, int(_MOST_WORK / self.cells)
        steppers: dict[float, Callable[[Array], Array]] = {}
        for target in times:
            budget += 1
            while time < target:
                step = min(wanted, target - time)
                steppers = {size: steppers.get(size) or self._radau_step(size, *forcing) for size in (step, step / 2)}
                halves = steppers[step / 2](steppers[step / 2](state))
                # Step doubling. Two half steps are many times closer than their distance from the whole one.
                error = math.sqrt(weights @ (halves - steppers[step](state)) ** 2 / (weights @ halves**2)) / 8
                budget -= 1
                if not budget or not math.isfinite(error):
                    raise RunError("the reference solver did not converge")
                if error > self.tolerance:
                    wanted = step / 2
                    continue
                state, time = halves, target if step == target - time else time + step
                wanted = max(
                    wanted, step * (4 if error < self.tolerance / 1000 else 2 if error < self.tolerance / 30 else 1)
                )
            yield state[None, : self.cells]

    def _rate(self, time: float, state: Array) -> Array:
        rows = state.reshape(-1, self.cells)
        density, flux = rows[0], rows[1, :-1]  # the last J is the wall's, and stays zero
        left, right = self.forcing(rows[2] if self.field else self.problem.signal.value(self.centres, time))
        rates = [self.inflow(flux), left * density[:-1] + right * density[1:] - 2 * flux, [-rows[1, -1]]]
        return np.concatenate([*rates, self.field.rate(rows[2], density)] if self.field else rates)

    def _solve_varying(self, times: Sequence[float]) -> Iterator[Array]:
        from scipy import sparse
        from scipy.integrate import Radau

        rows = [self.density, np.zeros(self.cells), *([self.problem.signal.value(self.centres)] if self.field else [])]
        band = sparse.diags([1.0, 1.0, 1.0], [-1, 0, 1], (self.cells, self.cells))
        sizes = [self.density.mean(), self.density.mean() * 1e-2, np.abs(rows[-1]).max() or 1.0][: len(rows)]
        solver = Radau(
            self._rate,
            0.0,
            np.concatenate(rows),
            times[-1],
            rtol=self.tolerance,
            atol=np.repeat(sizes, self.cells) * self.tolerance / 10,
            jac_sparsity=sparse.kron(np.ones((len(rows), len(rows))), band),
        )
        budget = int(_MOST_WORK / self.cells / 30) + 3 * len(times)
        for target in times:
            while solver.t < target:
                budget -= 1
                solver.max_step = self.pace.longest_step(solver.t, 0.5)
                if self.problem.signal.varies:  # the pace is known only as far as the next save
                    solver.max_step = min(solver.max_step, (target - solver.t) + 1e-12 * target)
                if solver.step() is not None or not budget:
                    raise RunError("the reference solver did not converge")
            yield solver.dense_output()(target).reshape(-1, self.cells)[::2]
