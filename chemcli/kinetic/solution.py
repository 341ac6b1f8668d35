"""The kinetic equation through time, on one mesh and at one level of closure.

Time is cut into intervals of many steps. Over each, the cells move in a signal that is linear in time. A field is first
predicted, from the extrapolated density, and then corrected with the density that the cells reach. Intervals adapt, so
that the error of those predictions stays small.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.compiled.lanes import WIDTH
from chemcli.config.terms import evaluate
from chemcli.kinetic import kernels
from chemcli.kinetic.equation import KineticEquation
from chemcli.kinetic.headings import EVEN, ODD
from chemcli.kinetic.local_rules import LocalRules
from chemcli.kinetic.mesh import KineticMesh
from chemcli.kinetic.surroundings import Surroundings
from chemcli.kinetic.tiles import aligned
from chemcli.macro.box.equations import FieldEquation
from chemcli.macro.box.field_step import FieldStep
from chemcli.macro.box.linear import Systems
from chemcli.macro.box.sampling import Sampled
from chemcli.macro.box.sources import Sources
from chemcli.macro.box.step import repaired
from chemcli.micro.kernel_model import FlightModel
from chemcli.parallel.executor import Executor
from chemcli.problem import kinetic_costs as costs
from chemcli.problem.growth import MOST_GROWTH, without_bound
from chemcli.problem.hidden_features import longest_step
from chemcli.problem.memories import Memories

_LADDER = 2**0.25  # intervals are powers of this, so that a field's matrix serves several
_LENGTHENING = 2.0  # of an interval, over the last
_SHORTEST_CHORD = 0.01  # mean runs, below which a given signal is not followed more closely
# To any time, for each cell along an axis. In a short run all meshes would else take the same one or two steps, and
# their distances would hide that error.
_FEWEST_STEPS = 0.4
_SLICE = 0.5  # nominal seconds
_SHARED_UNKNOWNS = 200_000  # from which a step is worth dividing among threads
_WILD = 100.0  # ∫|N| over ∫N


class Unstable(ArithmeticError):
    """The solution has grown without bound, by no cause in the problem."""


class _FieldAtCentres(FieldEquation):
    """For values at the centres of the control volumes, with diffusion of fourth order between whole cells."""

    def __init__(self, sampled: Sampled, mesh: KineticMesh) -> None:
        super().__init__(sampled)
        self._mesh = mesh
        self._recent: list[tuple[Array, Array]] = []

    def transport(self, time: float, signal: Array) -> Array:
        if self.sampled.habitat.flow:  # its fluxes are not plain differences
            return super().transport(time, signal)
        for known, transport in self._recent:  # a step asks several times for each of its two ends
            if known is signal:
                return transport
        transport = super().transport(time, signal - 2 * self._mesh.mean_less_centre(signal))
        self._recent = [*self._recent[-1:], (signal, transport)]
        return transport


class KineticSolution:
    def __init__(
        self,
        sampled: Sampled,
        equation: KineticEquation,
        cell: FlightModel,
        executor: Executor,
        interval_error: float,
        courant: float = 1.0,
    ) -> None:
        """Steps are the share `courant` of the longest that should be stable."""
        self.sampled = sampled
        self.equation = equation
        self.cell = cell
        self.executor = executor
        self.interval_error = interval_error
        self.courant = courant
        self.mesh = mesh = equation.mesh
        self.pacing = sampled.pacing
        self.habitat = habitat = sampled.habitat
        self.memories = Memories.of(self.pacing)
        self.sources = Sources(sampled) if habitat.growth else None
        self.field = FieldStep(_FieldAtCentres(sampled, mesh), Systems(False)) if habitat.settings.field else None
        self._most_density = MOST_GROWTH * habitat.initial.peak if habitat.growth else math.inf
        self._changing = [term for term in self.pacing.surveyed if "t" in term.variables]
        self.is_steady = not (self.field or self.sources or self._changing)  # its surroundings

        density = mesh.gather(sampled.density)
        self._first_mass = float(density @ mesh.volumes)
        density = density - mesh.curvature @ density
        even = equation.lift(density, cell.adapted_rate)
        odd = np.zeros(math.prod(equation.shapes[ODD]) * equation.tiles.padded)
        times = 3 if habitat.flow else 2  # a flow reads the neighbours' past, so that may not be written over
        self.states = (
            aligned(np.broadcast_to(even, (times, even.size))),
            aligned(np.broadcast_to(odd, (times, odd.size))),
        )
        self.time = 0.0
        self.steps = 0
        self.last_step = 0.0
        self.cost = costs.SETUP
        self.interval = math.inf  # the next
        self.ends: list[float] = []  # of those so far
        # At the centres of the control volumes, as are the next three. It may dip below zero on too coarse a mesh.
        self.density = density[mesh.owner]
        self.change = np.zeros(self.density.size)
        self.signal = self.field.possible(mesh.at_centres(sampled.first_signal)) if self.field else np.empty(0)
        self.trend = self.field.equation.rate(0.0, self.signal, self.density) if self.field else np.empty(0)
        self.sensed = self._sensed(0.0, self.signal)  # as the cells last did
        self.felt_rates = np.zeros((habitat.model.states, mesh.size))  # of the adapted state, over the last step
        self.at_ends = np.zeros(2)  # the largest shares of the cells that the lowest and the highest state have held
        self.clamped_time = 0.0  # for which a cell's γ was held at zero, on average
        self._steady: Surroundings | None = None
        self._rules: LocalRules | None = None

    @property
    def even(self) -> Array:
        return np.asarray(self.states[EVEN][self.steps % len(self.states[EVEN])])

    @property
    def odd(self) -> Array:
        """Extrapolated over the half step by which these lag."""
        ring = self.states[ODD]
        return np.asarray(1.5 * ring[self.steps % len(ring)] - 0.5 * ring[(self.steps - 1) % len(ring)])

    @property
    def is_large(self) -> bool:
        """Whether its steps are divided among threads."""
        return bool(self.equation.unknowns * self.mesh.size >= _SHARED_UNKNOWNS)

    def advance(self, target: float, ends: Sequence[float] = ()) -> None:
        """One slice of work toward a time. Intervals adapt, unless their `ends` are given."""
        until = self.cost + _SLICE
        while self.time < target and self.cost < until:
            if self.is_steady:
                self._steady_interval(target)
            else:
                following = bisect.bisect_right(ends, self.time)
                self._interval(ends[following] if following < len(ends) else self._end(target, self._next_interval()))
        if self.field:
            self.field.systems.clear()  # a checkpoint does not hold them

    def cost_until(self, time: float) -> float:
        """From the start, if steps stay as they are."""
        if not self.steps:
            return self.cost
        steps = max(time - self.time, 0) / max(self.last_step, self.time / self.steps)
        return self.cost + (self.cost - costs.SETUP) * steps / self.steps

    def _sensed(self, time: float, signal: Array) -> Array:
        with np.errstate(all="ignore"):
            sensed = self.habitat.model.sensed(signal) if self.field else self.sampled.given_level(time)[0]
        if not np.isfinite(sensed).all():
            raise self.habitat.model.failure()
        return self.mesh.gather(sensed)

    def _steady_interval(self, target: float) -> None:
        self._steady = self._steady or self._surroundings(self.sensed, 1.0, self.density, self.signal)
        longest = self.courant * self._steady.longest_step(self.memories.heading)
        self._move(self._steady, self._end(target, longest * self._steps_in_a_slice))

    def _interval(self, end: float) -> None:
        start = self.time
        if end <= start:  # intervals shrink to nothing before a blow-up in finite time
            raise without_bound(self.habitat.when(start)) if self.sources else Unstable()
        self.ends.append(end)
        duration = end - start
        old_density = self.density
        guess = old_density + duration * self.change
        signal = first_order = self.signal
        if self.field:
            first_order = self.field.predict(self.signal, self.trend, np.maximum(guess, 0), start, duration)
            signal, _ = self._corrected(first_order, (old_density, guess), start, duration)
        sensed = self._sensed(end, signal)
        self._move(self._surroundings(sensed, duration, (old_density + guess) / 2, (self.signal + signal) / 2), end)
        self.sensed = sensed
        self.change = (self.density - old_density) / duration
        norm = self.sampled.mesh.norm
        # Extrapolation from the last interval's mean rate has twice the error of a first-order step.
        error = norm(self.density - guess) / max(2 * norm(self.density), TINY) if self.field or self.sources else 0.0
        if self.field:
            signal, field_error = self._corrected(first_order, (old_density, self.density), start, duration)
            error = max(error, field_error)
            self.trend = (signal - self.signal) / duration
            self.signal = signal
        best = duration * math.sqrt(self.interval_error / max(error, TINY))
        self.interval = min(best, _LENGTHENING * max(self.interval, duration))
        self.cost += costs.interval_seconds(
            self.habitat.settings, self.habitat.model, self.sampled.mesh.size, self.equation.nodes.size
        )

    def _corrected(
        self, signal: Array, densities: tuple[Array, Array], start: float, duration: float
    ) -> tuple[Array, float]:
        assert self.field is not None
        return self.field.correct((self.signal, signal), densities, start, duration)

    @property
    def _step_cost(self) -> float:
        equation = self.equation
        unknowns = equation.unknowns * equation.tiles.count * WIDTH
        return costs.step_seconds(unknowns, len(self.mesh.axes), equation.turning.bandwidth)

    @property
    def _steps_in_a_slice(self) -> int:
        return math.ceil(_SLICE / self._step_cost)

    def _end(self, target: float, longest: float) -> float:
        """The last two intervals are equal, so that neither is very short."""
        left = target - self.time
        return target if left <= longest else self.time + min(longest, left / 2)

    def _next_interval(self) -> float:
        if not self.steps:
            self.interval = self._first_interval()
        interval = self.interval
        if self.last_step:
            interval = min(interval, max(self.last_step, self.time / self.steps) * self._steps_in_a_slice)
        interval = _LADDER ** math.floor(math.log(interval, _LADDER))
        if self._changing:
            interval = min(interval, longest_step(self.pacing, self.time))
        while interval > _SHORTEST_CHORD and not self._is_nearly_linear(interval):
            interval /= _LENGTHENING
        return interval

    def _first_interval(self) -> float:
        """At most the time in which a cell swims across a control volume."""
        norm = self.sampled.mesh.norm
        rate = self.pacing.fastest_growth(TINY)
        if self.field and self.signal.any():
            rate = max(rate, norm(self.trend) / norm(self.signal))
        return float(
            min(self.mesh.widths.min() / self.habitat.model.s, math.sqrt(self.interval_error) / max(rate, TINY))
        )

    def _is_nearly_linear(self, duration: float) -> bool:
        """Whether each given formula is, over the coming interval."""
        place = self.habitat.box.named(self.sampled.mesh.centroids.T)
        for term in self._changing:
            times = self.time + duration * np.array([[0], [0.5], [1]])
            first, middle, last = np.nan_to_num(evaluate(term, place | {"t": times}), posinf=0, neginf=0)
            scale = self.pacing.landscapes(term, math.nextafter(self.time, math.inf))[-1].range
            is_followed = term is self.pacing.sensed and self.habitat.model.states
            if is_followed and not self.habitat.model.senses_level:
                scale = min(scale, 1.0)  # the built-in models sense in units of which one changes γ severalfold
            if np.abs(middle - (first + last) / 2).max() > self.interval_error * scale:
                return False
            if not is_followed and np.abs(last - first).max() > math.sqrt(self.interval_error) * scale:
                return False
        return True

    def _surroundings(self, sensed: Array, duration: float, density: Array, signal: Array) -> Surroundings:
        """Until the cells sense this. The density and any field are those in the middle of the interval."""
        middle = self.time + duration / 2
        current = self.sampled.current(middle) if self.habitat.flow else None
        growth = None
        if self.sources:
            rates = self.sources.rates(middle, density, signal if self.field else None)
            if not (rates.min() >= 0 and rates.max() < np.inf and density.max() < self._most_density):
                self.sources.check(middle, density, signal if self.field else None)
            growth = np.array([self.mesh.gather(row) for row in np.maximum(np.nan_to_num(rates), 0)])
        if self._rules is None or self.habitat.model.senses_level:
            self._rules = LocalRules(self.equation, self.cell, (self.sensed + sensed) / 2)
        return Surroundings(self._rules, (self.sensed, sensed), duration, self.pacing.tilts, current, growth)

    def _move(self, surroundings: Surroundings, end: float) -> None:
        duration = end - self.time
        fewest = _FEWEST_STEPS * self.mesh.size ** (1 / len(self.mesh.axes))
        longest = min(surroundings.longest_step(self.memories.heading), end / fewest)
        count = math.ceil(duration / (self.courant * longest))
        step = duration / count
        tiles = self.equation.tiles
        forcing = surroundings.forcing(step, self.memories.diffusivity)
        shared = (self.states, self.equation.parities, self.equation.slots(surroundings.variables))
        local = (tiles.couplings(surroundings.local[EVEN]), tiles.couplings(surroundings.local[ODD]))

        # The odd modes' first step starts in the last interval, and so has a share of that one's rates.
        first_step = (self.last_step + step) / 2
        felt = np.zeros(self.felt_rates.shape)
        felt[surroundings.variables, :] = surroundings.felt_rate
        mixed = (self.felt_rates * self.last_step + felt * step)[surroundings.variables, :] / (2 * first_step)
        first_forcing = forcing._replace(felt_rate=tiles.spread(mixed)) if mixed.any() else forcing
        self._half_steps((*shared, first_forcing, local, surroundings.rules.implicit(first_step)), 0, 1)
        self._half_steps((*shared, forcing, local, surroundings.rules.implicit(step)), 1, 2 * count)

        self.felt_rates = felt
        self.steps += count
        self.last_step = step
        self.time = end
        self.cost += count * self._step_cost
        self._take_stock(surroundings, duration)

    def _half_steps(self, arguments: tuple[Any, ...], first: int, stop: int) -> None:
        """Tiles do not depend on each other within a half step, so threads change no bit."""
        tiles = range(1, self.equation.tiles.count + 1)
        done = 2 * self.steps
        if self.executor.threads == 1 or not self.is_large:
            kernels.half_steps(*arguments, done + first, stop - first, first, tiles.start, tiles.stop)
            return
        for number in range(first, stop):

            def task(low: int, high: int, number: int = number) -> None:
                kernels.half_steps(*arguments, done + number, 1, number, low, high)

            self.executor.spread(tiles, task, self.equation.unknowns * self.mesh.size / 2)

    def _take_stock(self, surroundings: Surroundings, duration: float) -> None:
        mesh = self.mesh
        with np.errstate(all="ignore"):
            sums = self.equation.tiles.combined(self.even, surroundings.rules.tallies)[:, : mesh.size]
            total, *at_ends, _ = np.abs(sums) @ mesh.volumes
            mass, *_, clamped = sums @ mesh.volumes
        if not total <= _WILD * max(mass, self._first_mass):
            raise Unstable
        self.at_ends = np.maximum(self.at_ends, np.array(at_ends) / max(total, TINY))
        self.clamped_time += duration * max(clamped, 0) / max(total, TINY)
        self.density = sums[0][mesh.owner]

    @property
    def means(self) -> list[Array]:
        """Over the control volumes: the density, nowhere negative, and any field."""
        density = repaired(self.sampled.mesh, self.mesh.as_means(self.density))
        return [density, self.field.possible(self.mesh.as_means(self.signal))] if self.field else [density]

    @property
    def absorbed(self) -> Array:
        """The mass that the low and the high wall of each axis have taken."""
        mesh = self.mesh
        if not mesh.collectors:
            return np.zeros(2 * self.habitat.box.dimension)
        collected = self.equation.restrict(self.even, np.ones((1, self.equation.nodes.size)))[0] * mesh.all_volumes
        return np.asarray(collected[mesh.size :])

    def save(self) -> dict[str, Any]:
        """In few arrays: a run has many solutions, and each array costs as much to write as a small one's values."""
        numbers = [self.time, self.steps, self.last_step, self.cost, self.interval, self.clamped_time, *self.at_ends]
        return {
            "even": self.states[EVEN],
            "odd": self.states[ODD],
            "numbers": np.array([*numbers, *self.ends]),
            "profiles": np.array([self.density, self.change, *([self.signal, self.trend] if self.field else [])]),
            "sensed": np.vstack([self.sensed, self.felt_rates]),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.states = (aligned(saved["even"]), aligned(saved["odd"]))
        numbers = saved["numbers"].tolist()
        self.time, steps, self.last_step, self.cost, self.interval, self.clamped_time, lowest, highest, *self.ends = (
            numbers
        )
        self.steps = int(steps)
        self.at_ends = np.array([lowest, highest])
        self.density, self.change, *of_field = saved["profiles"]
        if self.field:
            self.signal, self.trend = of_field
        self.sensed = saved["sensed"][0]
        self.felt_rates = saved["sensed"][1:]
