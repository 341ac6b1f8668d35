"""The gains that every run of walkers reports."""

from __future__ import annotations

from chemcli.analysis.gains import seconds_per_unit, walkers_for_error
from chemcli.cluster.team import Team
from chemcli.experiments.trajectory import Trajectory
from chemcli.problem.problem import Problem
from chemcli.results.record import Record
from chemcli.walkers.direct import static_window
from chemcli.walkers.environment import Environment
from chemcli.walkers.models import KernelModel, Tally
from chemcli.walkers.population import population_for


def direct_seconds_per_work(problem: Problem, count: int) -> float:
    """Of our own direct kernel, on one thread."""

    def run(duration: float) -> float:
        duration = min(duration, 1e6)
        population.advance(0, duration, environment.first_sensed, environment.first_sensed)
        return population.count * duration

    environment = Environment(problem, Team())
    population = population_for(environment, 1024 if problem.model.states else 16384, 0)
    population.lift()
    return seconds_per_unit(run, static_window(problem, count))


def put_gains(
    run: Trajectory, record: Record, work: float, tally: Tally, parts: tuple[float, float, float] | None
) -> None:
    """`parts` are the nominal gains in time and in space, and the replicas that divide them. None if direct."""
    problem, session = run.problem, run.session
    count = problem.settings.walk.count or 1
    plain_work = count * run.time
    record.put("work", "", work, long_name="walkers × model time simulated")
    record.put("gain/work", "", plain_work / work)
    if parts is None:
        record.put("gain/nominal", "", 1.0)
        record.put("gain/wall", "", 1.0, estimated=0)
    else:
        for name, value in zip(("time", "space", "replicas"), parts, strict=True):
            record.put(f"gain_parts/{name}", "", value)
        record.put("gain/nominal", "", parts[0] * parts[1] / parts[2])
        # Direct simulation is credited with perfect scaling over the same cores.
        plain_seconds = (
            direct_seconds_per_work(problem, count) * plain_work / (session.team.threads * session.team.ranks)
        )
        record.put("gain/wall", "", plain_seconds / session.seconds["solve"], estimated=1)
        if plain_work < work:
            session.warn(
                "The mean density took more work than one population of walkers.count would. "
                "For that population, with its noise, use kind: direct."
            )
    # In a steep gradient the bacteria's equation is itself wrong, so the distance from it is not this run's error.
    trusted = "error" in record and not any("macroscopic equation" in text for text in session.warnings)
    source = "error" if trusted else "error_estimate"
    if source in record and problem.field is None:
        needed = walkers_for_error(record["reference" if trusted else "density"][-1], float(record[source][-1]))
        record.put("gain/equal_error", "", needed * run.time / work, basis=source)
    if problem.settings.model.name != "directional":
        record.put("clamped_fraction", "", tally.clamped_fraction, long_name="share of time with γ held at zero")
    session.warn(*tally.warnings())
    if problem.model.states and not KernelModel(problem).is_vectorised:
        session.warn(
            "The model ran one walker at a time. Without `if`, and with only exp, log and sqrt, it is far faster."
        )
