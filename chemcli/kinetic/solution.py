"""The kinetic equation through time, on one mesh and at one level of closure.

Time is cut into intervals of many steps. Over each, the cells move in a signal that is linear in time. A field is first
predicted, from the extrapolated density, and then corrected with the density that the cells reach. Intervals adapt, so
that the error of those predictions stays small. Between two of them the solution may move to another graded mesh.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.compiled.lanes import WIDTH
from chemcli.domain.box import Grading
from chemcli.kinetic import kernels
from chemcli.kinetic.equation import KineticEquation
from chemcli.kinetic.field import FieldAtCentres
from chemcli.kinetic.grading import better_grading, flattened, unflattened
from chemcli.kinetic.headings import EVEN, ODD
from chemcli.kinetic.interpolation import Transfer, interpolation
from chemcli.kinetic.intervals import changing_terms, followed_interval
from chemcli.kinetic.local_rules import LocalRules
from chemcli.kinetic.meshes import Discretization
from chemcli.kinetic.surroundings import Surroundings
from chemcli.kinetic.tiles import aligned
from chemcli.macro.box.field_step import FieldStep
from chemcli.macro.box.linear import Systems
from chemcli.macro.box.sampling import Sampled
from chemcli.macro.box.sources import Sources
from chemcli.macro.box.step import repaired
from chemcli.micro.kernel_model import FlightModel
from chemcli.parallel.executor import Executor
from chemcli.problem import kinetic_costs as costs
from chemcli.problem.growth import MOST_GROWTH, without_bound
from chemcli.problem.memories import Memories

_LADDER = 2**0.25  # intervals are powers of this, so that a field's matrix serves several
_LENGTHENING = 2.0  # of an interval, over the last
_INTERVALS_ON_A_MESH = 16  # between two looks at it. In each, a front moves by a small part of its own width
# To any time, for each cell along an axis. In a short run all meshes would else take the same one or two steps, and
# their distances would hide that error.
_FEWEST_STEPS = 0.4
_SLICE = 0.5  # nominal seconds
_FEWEST_IN_A_SLICE = 10  # steps. An interval takes a whole number of them, so fewer would be needlessly short
_SHARED_UNKNOWNS = 200_000  # from which a step is worth dividing among threads
_MOSTLY_PYTHON = 5000  # volumes, below which arrays are too short for numpy to run beside another thread
_WORTH_A_SWITCH = 1e-4  # nominal seconds of a kernel
_WILD = 100.0  # ∫|N| over ∫N


class Unstable(ArithmeticError):
    """The solution has grown without bound, by no cause in the problem."""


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
        self.cell = cell
        self.executor = executor
        self.interval_error = interval_error
        self.courant = courant
        self.pacing = sampled.pacing
        self.habitat = habitat = sampled.habitat
        self.memories = Memories.of(self.pacing)
        self._most_density = MOST_GROWTH * habitat.initial.peak if habitat.growth else math.inf
        self._is_still = not (habitat.settings.field or changing_terms(self.pacing))  # the signal and the flow
        self.is_steady = self._is_still and not habitat.growth
        self.uniform = Discretization(sampled, equation.mesh)  # on which it starts, and is read
        self.gradings: list[tuple[float, Grading]] = []  # of its meshes since, with the time at which each began
        self._discretize(sampled, equation)

        mesh = self.mesh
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

    def _discretize(self, sampled: Sampled, equation: KineticEquation) -> None:
        habitat = self.habitat
        self.sampled = sampled
        self.equation = equation
        self.mesh = equation.mesh
        self.sources = Sources(sampled) if habitat.growth else None
        self.field = FieldStep(FieldAtCentres(sampled, self.mesh), Systems(False)) if habitat.settings.field else None
        self._last: Surroundings | None = None

    def regrid(self, grading: Grading, onto: Discretization) -> None:
        """It goes on from the same time and with the same mass, on other cells."""
        transfer = Transfer(self.mesh, onto.mesh)
        self._discretize(onto.sampled, self.equation.on(onto.mesh))
        mass_weights = self.equation.integrals(np.ones((1, self.equation.nodes.size)))[0]
        self.states = (
            aligned(np.array([transfer.unknowns(each, mass_weights) for each in self.states[EVEN]])),
            aligned(np.array([transfer.unknowns(each) for each in self.states[ODD]])),
        )
        self.density = self.equation.densities(self.even)[self.mesh.owner]
        self.change = transfer.profile(self.change)
        if self.field:
            self.signal = self.field.possible(transfer.profile(self.signal))
            self.trend = transfer.profile(self.trend)
        self.sensed = self._sensed(self.time, self.signal)
        self.felt_rates = (transfer.matrix @ self.felt_rates.T).T
        self.gradings.append((self.time, grading))
        self.cost += costs.regrid_seconds(self.sampled.mesh.size, self.equation.unknowns)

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

    def advance(self, target: float, ends: Sequence[float] = (), is_graded: bool = False) -> None:
        """One slice of work toward a time. Intervals adapt, unless their `ends` are given.

        If it `is_graded`, it stops where it needs another mesh.
        """
        until = self.cost + _SLICE
        with self.executor.turns.taken() if self.mesh.size < _MOSTLY_PYTHON else nullcontext():
            while self.time < target and self.cost < until:
                self._advance_an_interval(target, ends)
                if is_graded and self.wanted_grading():
                    break
        if self.field:
            self.field.systems.clear()  # a checkpoint does not hold them

    def _advance_an_interval(self, target: float, ends: Sequence[float]) -> None:
        if self.is_steady:
            self._steady_interval(target)
            return
        following = bisect.bisect_right(ends, self.time)
        self._interval(ends[following] if following < len(ends) else self._end(target, self._next_interval()))

    def wanted_grading(self) -> Grading | None:
        """That of a better mesh, if it is time to look for one, and there is one."""
        if len(self.ends) % _INTERVALS_ON_A_MESH or (self.gradings and self.gradings[-1][0] == self.time):
            return None
        return self.better_grading()

    def better_grading(self) -> Grading | None:
        profiles = [self.density, self.signal] if self.field else [self.density]
        return better_grading(self.mesh, [*map(self.mesh.gather, profiles)], self.uniform.sampled.mesh.box)

    def cost_until(self, time: float) -> float:
        """From the start, if steps stay as they are."""
        if not self.steps:
            return self.cost
        steps = max(time - self.time, 0) / max(self.last_step, self.time / self.steps)
        return self.cost + (self.cost - costs.SETUP) * steps / self.steps

    def _sensed(self, time: float, signal: Array) -> Array:
        with np.errstate(all="ignore"):
            sensed = self.habitat.model.sensed(signal) if self.field else self.sampled.sensed(time)
        if not np.isfinite(sensed).all():
            raise self.habitat.model.failure()
        return self.mesh.gather(sensed)

    def _steady_interval(self, target: float) -> None:
        surroundings = self._surroundings(self.sensed, 1.0, self.density, self.signal)
        longest = self.courant * surroundings.longest_step(self.memories.heading)
        self._move(surroundings, self._end(target, longest * self._steps_in_a_slice))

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
        sensed = self.sensed if self._is_still else self._sensed(end, signal)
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
        return max(math.ceil(_SLICE / self._step_cost), _FEWEST_IN_A_SLICE)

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
        return followed_interval(self.sampled, self.time, interval, self.interval_error)

    def _first_interval(self) -> float:
        """At most the time in which a cell swims across a control volume."""
        norm = self.sampled.mesh.norm
        rate = self.pacing.fastest_growth(TINY)
        if self.field and self.signal.any():
            rate = max(rate, norm(self.trend) / norm(self.signal))
        return float(
            min(self.mesh.widths.min() / self.habitat.model.s, math.sqrt(self.interval_error) / max(rate, TINY))
        )

    def _surroundings(self, sensed: Array, duration: float, density: Array, signal: Array) -> Surroundings:
        """Until the cells sense this. The density and any field are those in the middle of the interval."""
        middle = self.time + duration / 2
        growth = np.empty((0, self.mesh.size))
        if self.sources:
            rates = self.sources.rates(middle, density, signal if self.field else None)
            if not (rates.min() >= 0 and rates.max() < np.inf and density.max() < self._most_density):
                self.sources.check(middle, density, signal if self.field else None)
            growth = np.array([self.mesh.gather(row) for row in np.maximum(np.nan_to_num(rates), 0)])
        last = self._last
        if last is None or not self._is_still:
            middle_sensed = (self.sensed + sensed) / 2
            has_same_rules = last is not None and not self.habitat.model.senses_level
            rules = last.rules if last and has_same_rules else LocalRules(self.equation, self.cell, middle_sensed)
            current = self.sampled.current(middle) if self.habitat.flow else None
            self._last = last = Surroundings(rules, (self.sensed, sensed), duration, self.pacing.tilts, current)
        last.growth = growth
        return last

    def _move(self, surroundings: Surroundings, end: float) -> None:
        duration = end - self.time
        fewest = _FEWEST_STEPS * self.uniform.mesh.size ** (1 / len(self.mesh.axes))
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
            is_long = (stop - first) / 2 * self._step_cost > _WORTH_A_SWITCH
            with self.executor.turns.passed_on() if is_long else nullcontext():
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

    def as_means(self, at_centres: Array) -> Array:
        """Over the uniform mesh's control volumes, from values in this mesh's volumes."""
        uniform = self.uniform.mesh
        if self.mesh.control_volumes.box != uniform.control_volumes.box:
            at_centres = interpolation(self.mesh, uniform) @ at_centres
        return uniform.as_means(at_centres[uniform.owner])

    @property
    def mean_density(self) -> float:
        return float(np.average(self.density, weights=self.sampled.mesh.volumes))

    @property
    def means(self) -> list[Array]:
        """Likewise: the density, nowhere negative, and any field."""
        density = repaired(self.uniform.sampled.mesh, self.as_means(self.mesh.gather(self.density)))
        if not self.field:
            return [density]
        return [density, self.field.possible(self.as_means(self.mesh.gather(self.signal)))]

    @property
    def absorbed(self) -> Array:
        """The mass that the low and the high wall of each axis have taken."""
        mesh = self.mesh
        if not mesh.collectors:
            return np.zeros(2 * self.habitat.box.dimension)
        return np.asarray((self.equation.densities(self.even) * mesh.all_volumes)[mesh.size :])

    def save(self) -> dict[str, Any]:
        """In few arrays: a run has many solutions, and each array costs as much to write as a small one's values."""
        numbers = [self.time, self.steps, self.last_step, self.cost, self.interval, self.clamped_time, *self.at_ends]
        graded = {"gradings": flattened(self.gradings)} if self.gradings else {}
        return graded | {
            "even": self.states[EVEN],
            "odd": self.states[ODD],
            "numbers": np.array([*numbers, *self.ends]),
            "profiles": np.array([self.density, self.change, *([self.signal, self.trend] if self.field else [])]),
            "sensed": np.vstack([self.sensed, self.felt_rates]),
        }

    def restore(self, saved: dict[str, Any], graded: Callable[[Grading], Discretization]) -> None:
        if "gradings" in saved:
            self.gradings = unflattened(saved["gradings"], self.habitat.box.dimension)
            sampled, mesh = graded(self.gradings[-1][1])
            self._discretize(sampled, self.equation.on(mesh))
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
