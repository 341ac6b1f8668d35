"""The paper's question, put to the walkers: does the coarse state close the problem?

Teeth see only an endless, linear signal. So the coarse solution is lifted to walkers in the real domain, with its
walls and its real signal, and they run unbroken for several of their memories. The coarse scheme runs from the same
state for the same time. If the closure holds, the two agree. Where it fails, it fails in layers about one memory's
travel wide, and that run is long enough for walkers to rebuild such layers in their own way.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from chemcli.arrays import DENSITY, SIGNAL, Array
from chemcli.config import keys
from chemcli.domain.curves import through_measurements
from chemcli.macro.remap import remap
from chemcli.micro.direct import DirectSimulation
from chemcli.micro.environment import Environment
from chemcli.micro.population import population_for
from chemcli.micro.stratified import REPLICAS, Strata, replica_counts, standard_error
from chemcli.multiscale.ensemble import MEAN
from chemcli.multiscale.stepper import CoarseStepper
from chemcli.multiscale.transport import MeasuredTransport
from chemcli.problem.problem import Problem
from chemcli.problem.time_scale import TimeScale
from chemcli.solvers.adaptive import AdaptiveIntegrator
from chemcli.solvers.methods import METHODS

_MEMORIES = 3.0  # the least that the walkers run for
_FIRST_WALKERS = 4096
_MOST_WALKERS = 1 << 20
_NOISE_SHARE = 0.33  # of the tolerance, so that a disagreement as large as the tolerance is significant
_SIGNIFICANT = 3.0  # standard errors
_ERROR_OVER_DISAGREEMENT = 1.5  # since the layers go on changing after the test has ended
_LEAST_COST = 0.01  # nominal seconds that the test may always take
_COST_SHARE = 0.2  # of the teeth's cost, that it may take beyond that
_LIFTING_COST = 5e-8  # nominal seconds to lift and count one walker
_PIECES = 8  # of each coarse cell, within which the lifted density is even
_SIGNAL_SHARE = 0.1  # of a given signal's range, that may pass in one coarse step


@dataclass(frozen=True)
class Disagreement:
    bars: Array  # the error that it shows, in each of the config's cells
    work: float  # walkers × model time
    cost: float  # nominal seconds


def disagreement(
    transport: MeasuredTransport,
    stepper: CoarseStepper,
    rows: Array,
    time: float,
    time_scale: TimeScale,
    event: float | None = None,
) -> Disagreement:
    """For the coarse solution `rows`, on the stepper's mesh, at `time`. `event` is when a sudden change begins."""
    problem = _with_frozen_field(stepper.problem, stepper.edges, rows)
    time, duration = _stretch(transport, time, event)
    end = time if problem.signal.varies else duration
    start = max(end - duration, 0.0)
    frozen = CoarseStepper(problem, transport, stepper.edges, closure=stepper.closure)
    coarse = _run_coarse(frozen, rows[DENSITY], start, end, time_scale)

    environment = Environment(problem, transport.bursts.executor, time_scale)
    cells = stepper.edges.size - 1
    pieces = np.interp(np.arange(_PIECES * cells + 1) / _PIECES, np.arange(cells + 1), stepper.edges)
    (density,) = remap(stepper.edges, rows[[DENSITY]], pieces, True)
    strata = Strata.of(pieces, density, f"{transport.bursts.seed}/closure at {time!r}")

    # A few walkers show how many are needed.
    walkers = _FIRST_WALKERS
    replicas = _run_walkers(environment, strata, walkers, start, end)
    noise = np.linalg.norm(standard_error(replicas)) / np.linalg.norm(coarse)
    wanted = walkers * (noise / (_NOISE_SHARE * problem.settings.tolerance)) ** 2
    walker_cost = environment.walker_cost * duration + _LIFTING_COST
    affordable = (_LEAST_COST + _COST_SHARE * transport.bursts.cost) / walker_cost
    more = int(min(wanted, affordable, _MOST_WALKERS) // _FIRST_WALKERS) * _FIRST_WALKERS
    if more > _FIRST_WALKERS:
        replicas = _run_walkers(environment, strata, more, start, end)
        walkers += more

    one_walker = problem.mass / problem.mesh.dx / max(more, _FIRST_WALKERS)
    return Disagreement(_beyond_noise(replicas, coarse, one_walker), walkers * duration, walkers * walker_cost)


def _stretch(transport: MeasuredTransport, time: float, event: float | None) -> tuple[float, float]:
    """When the test ends, and how long it lasts. An event comes within one burst, and its aftermath follows."""
    duration = max(transport.longest_burst, _MEMORIES * transport.adaptation_time)
    if event is not None:
        time = min(time, event + transport.longest_burst + duration)
        duration = time - event
    duration = min(duration, time)
    if micro_dt := transport.problem.settings.walk.micro_dt:
        duration = max(1, math.floor(duration / micro_dt)) * micro_dt
    return time, duration


def _beyond_noise(replicas: Array, coarse: Array, one_walker: float) -> Array:
    """No histogram is finer than one walker, even if its replicas all agree."""
    difference = np.abs(replicas.mean(axis=0) - coarse)
    allowed = _SIGNIFICANT * math.hypot(np.linalg.norm(standard_error(replicas)), one_walker)
    size = float(np.linalg.norm(difference))
    share = math.sqrt(1 - (allowed / size) ** 2) if size > allowed else 0.0
    return np.asarray(_ERROR_OVER_DISAGREEMENT * share * difference)


def _with_frozen_field(problem: Problem, edges: Array, rows: Array) -> Problem:
    """A field is a coarse variable by construction. The question is about the walkers, so it is held as it is."""
    if not problem.field:
        return problem
    x = np.concatenate([[0.0], (edges[1:] + edges[:-1]) / 2, edges[-1:]])
    signal = through_measurements(x, np.pad(rows[SIGNAL], 1, "edge"))
    return replace(problem, signal=signal, settings=keys.replace(problem.settings, "field", None))


def _run_coarse(stepper: CoarseStepper, density: Array, start: float, end: float, time_scale: TimeScale) -> Array:
    tolerance = stepper.problem.settings.first_tolerance
    integrator = AdaptiveIntegrator(stepper, METHODS["rk4"], density[None, None], tolerance, may_go_implicit=True)
    integrator.time = start
    integrator.jump = end - start
    while integrator.time < end:
        target = end
        if stepper.problem.signal.varies:
            target = min(end, time_scale.next_save(integrator.time))
            integrator.max_step = time_scale.longest_step(integrator.time, _SIGNAL_SHARE)
        integrator.advance(target)
    return np.asarray(remap(stepper.edges, integrator.state[MEAN], stepper.problem.mesh.edges, True)[DENSITY])


def _run_walkers(environment: Environment, strata: Strata, count: int, start: float, end: float) -> Array:
    """Each replica's density on the config's cells."""
    problem = environment.problem
    mesh = problem.mesh
    population = population_for(environment, count, strata.name)
    population.blocks = strata.lift(population, population.own, start)
    simulation = DirectSimulation(population, start)
    while simulation.time < end:
        simulation.advance(end)
    counts = environment.executor.add(replica_counts(population.cells_of(population.blocks, mesh), mesh.cells))
    return np.asarray(counts * (problem.mass / mesh.dx * REPLICAS / count))
