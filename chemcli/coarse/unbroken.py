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

from chemcli.arrays import Array
from chemcli.cluster.team import Team
from chemcli.coarse import fluxes
from chemcli.coarse.accurate import AccurateStepper
from chemcli.config import keys
from chemcli.problem.pace import Pace
from chemcli.problem.problem import Problem
from chemcli.problem.profiles import through_measurements
from chemcli.projective.integrator import Integrator
from chemcli.projective.methods import METHODS
from chemcli.walkers.direct import DirectSimulation
from chemcli.walkers.environment import Environment
from chemcli.walkers.population import population_for
from chemcli.walkers.stratified import REPLICAS, Strata, replica_counts, standard_error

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
    stepper: AccurateStepper, rows: Array, time: float, pace: Pace, seed: int, team: Team, event: float | None = None
) -> Disagreement:
    """For the coarse solution `rows` at `time`.

    A changing signal is taken over the stretch that ends then, or over that which holds a sudden change within one
    burst of the time `event`, and its aftermath.
    """
    transport = stepper.transport
    problem = _with_frozen_field(stepper.problem, stepper.edges, rows)
    burst = 2 * transport.longest_healing
    duration = max(burst, _MEMORIES * transport.teeth.kernel_model.memory)
    if event is not None:
        time = min(time, event + burst + duration)
        duration = time - event
    duration = min(duration, time)
    if tick := problem.settings.walk.micro_dt:
        duration = max(1, math.floor(duration / tick)) * tick
    end = time if problem.signal.varies else duration
    start = max(end - duration, 0.0)

    frozen = AccurateStepper(problem, transport, stepper.edges, closure=stepper.closure)
    coarse = _run_coarse(frozen, rows[0], start, end, pace)

    environment = Environment(problem, team, pace)
    fine = np.interp(np.arange(_PIECES * rows[0].size + 1) / _PIECES, np.arange(stepper.edges.size), stepper.edges)
    strata = Strata.of(fine, fluxes.remap(stepper.edges, rows[:1], fine, True)[0], f"{seed}/closure at {time!r}")
    walkers = _FIRST_WALKERS
    replicas = _run_walkers(environment, strata, walkers, start, end)
    noise = np.linalg.norm(standard_error(replicas)) / np.linalg.norm(coarse)
    wanted = walkers * (noise / (_NOISE_SHARE * problem.settings.tolerance)) ** 2
    walker_cost = environment.walker_cost * duration + _LIFTING_COST
    affordable = (_LEAST_COST + _COST_SHARE * transport.teeth.cost) / walker_cost
    more = int(min(wanted, affordable, _MOST_WALKERS) // _FIRST_WALKERS) * _FIRST_WALKERS
    if more > _FIRST_WALKERS:
        replicas = _run_walkers(environment, strata, more, start, end)
        walkers += more

    difference = np.abs(replicas.mean(axis=0) - coarse)
    one_walker = problem.mass / problem.mesh.dx / max(more, _FIRST_WALKERS)  # no histogram is finer than that
    allowed = _SIGNIFICANT * math.hypot(np.linalg.norm(standard_error(replicas)), one_walker)
    size = float(np.linalg.norm(difference))
    beyond_noise = math.sqrt(1 - (allowed / size) ** 2) if size > allowed else 0.0
    return Disagreement(_ERROR_OVER_DISAGREEMENT * beyond_noise * difference, walkers * duration, walkers * walker_cost)


def _with_frozen_field(problem: Problem, edges: Array, rows: Array) -> Problem:
    """A field is a coarse variable by construction. The question is about the walkers, so it is held as it is."""
    if not problem.field:
        return problem
    x = np.concatenate([[0.0], (edges[1:] + edges[:-1]) / 2, edges[-1:]])
    signal = through_measurements(x, np.pad(rows[1], 1, "edge"))
    return replace(problem, signal=signal, settings=keys.replace(problem.settings, "field", None))


def _run_coarse(stepper: AccurateStepper, density: Array, start: float, end: float, pace: Pace) -> Array:
    integrator = Integrator(
        stepper, METHODS["rk4"], density[None, None], None, stepper.problem.settings.first_tolerance
    )
    integrator.may_go_implicit = True
    integrator.time = start
    integrator.jump = end - start
    while integrator.time < end:
        target = end
        if stepper.problem.signal.varies:
            target = min(end, pace.next_save(integrator.time))
            integrator.max_step = pace.longest_step(integrator.time, _SIGNAL_SHARE)
        integrator.advance(target)
    return np.asarray(fluxes.remap(stepper.edges, integrator.state[0], stepper.problem.mesh.edges, True)[0])


def _run_walkers(environment: Environment, strata: Strata, count: int, start: float, end: float) -> Array:
    """Each replica's density on the config's cells."""
    problem = environment.problem
    mesh = problem.mesh
    population = population_for(environment, count, strata.name)
    population.blocks = strata.lift(population, population.own, start)
    simulation = DirectSimulation(population, start)
    while simulation.time < end:
        simulation.advance(end)
    counts = environment.team.add(replica_counts(population.cells_of(population.blocks, mesh.n), mesh.n))
    return np.asarray(counts * (problem.mass / mesh.dx * REPLICAS / count))
