"""The kernel of a tooth: swimmers in an unbounded fluid, or an endless lattice of pillars, and a linear signal.

    S(x, t) = level + slope·x + trend t.

In a weak gradient a displacement X is nearly all luck, and drift is lost in it. But that luck is known. A cell with the
heading e will go on for about the lead

    ψ = s τ e,    with τ from `Swimming.persistence_times`,

and each turn or kick changes ψ by a jump whose mean is known from the turning rule. The sum M of the jumps, less their
means, has the mean zero whatever the model does: it is a martingale (Dynkin's formula). X + ψ − M hardly varies, so M
is a control variate (Henderson and Glynn, 2002). And Q, the sum of the jumps' squares, has the same mean as M², with
far less noise. A poor guess of ψ costs accuracy, but can bias nothing.

A newborn keeps its mother's place and state, so along a line of descent a birth is one more turn, to any heading.

Among pillars ψ is bent by the potential flow around the nearest one (Rayleigh, 1892), so that a bounce changes it
little.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.compiled.jit import inlined
from chemcli.compiled.lanes import WIDTH, Lanes, any_lane, convert, load, splat, store, total, where
from chemcli.compiled.programs import Program, own_copy
from chemcli.micro.flights import Walker, fly, workspace
from chemcli.micro.streams import Stream, draw, exponential, open_stream, uniform
from chemcli.micro.swimmers.blocks import SECOND_TURN, TUMBLING
from chemcli.micro.swimmers.flying import NEVER
from chemcli.micro.swimmers.headings import Gait, any_heading, redirect
from chemcli.micro.swimmers.paths import current_at, has_flow, land, plan
from chemcli.micro.swimmers.vectors import Triple, Vector, X, Y, Z, along, choose, cross, dot, double, times
from chemcli.micro.swimmers.walls import Walls

REPLICAS = 8  # independent sets of swimmers, whose spread gives the standard error
WINDOWS = 6  # of equal length, in one unbroken burst
STEPS, CLAMPED, DEFECT = range(3)  # the tallies


class Tooth(NamedTuple):
    level: float  # at the start
    slope: Triple
    trend: float
    floor: float  # the lowest level there can be
    holds_level: bool  # a cell without state feels the slope, but must stay at the tooth's level
    speed: float
    window: float
    longest_step: float
    leads: tuple[float, float]  # τ, before each kind of turn
    losses: tuple[float, float]  # what that turn takes from it, on average
    kick_loss: float  # the share that a kick takes
    birth_rate: float


@inlined
def _from_pillar(walls: Walls, position: Vector) -> Vector:
    x = position[X] - (np.floor(position[X] / walls.pillar_spacing) + 0.5) * walls.pillar_spacing
    y = position[Y] - (np.floor(position[Y] / walls.pillar_spacing) + 0.5) * walls.pillar_spacing
    return x, y, splat(0.0)


@inlined
def _hindrance(walls: Walls) -> float:
    return 1 + np.pi * (walls.pillar_radius / walls.pillar_spacing) ** 2


@inlined
def _bent(walls: Walls, position: Vector, lead: Vector) -> Vector:
    """By the gradient of the potential (r + R² r/|r|²)/(1 + φ), where r is from the pillar's centre."""
    if not walls.pillar_radius:
        return lead
    r = _from_pillar(walls, position)
    inverse = 1 / dot(r, r)
    nearness = inverse * walls.pillar_radius**2
    x, y, _ = along(times(lead, nearness + 1), r, dot(r, lead) * nearness * inverse * -2)
    return x * (1 / _hindrance(walls)), y * (1 / _hindrance(walls)), lead[Z]


@inlined
def _lead(tooth: Tooth, phase: Lanes) -> Lanes:
    return where((phase & SECOND_TURN) != 0, tooth.leads[1], tooth.leads[0])


@inlined
def _destination(tooth: Tooth, walls: Walls, position: Vector, heading: Vector, phase: Lanes) -> Vector:
    """X + ψ, in units of the speed. ψ includes that potential's departure from r."""
    place = position
    if walls.pillar_radius:
        r = _from_pillar(walls, position)
        place = along(position, r, (walls.pillar_radius**2 / dot(r, r) + 1) * (1 / _hindrance(walls)) - 1)
    lead = _bent(walls, position, times(double(heading), _lead(tooth, phase)))
    return along(lead, place, splat(1 / tooth.speed))


@inlined
def _anywhere_in_the_fluid(walls: Walls, stream: Stream) -> tuple[Vector, Stream]:
    position = (splat(0.0), splat(0.0), splat(0.0))
    is_wanted = splat(walls.pillar_radius) > 0
    while any_lane(is_wanted):
        x, stream = draw(stream)
        y, stream = draw(stream)
        shares = (convert(uniform(x), np.float64), convert(uniform(y), np.float64), splat(0.0))
        position = choose(is_wanted, times(shares, splat(walls.pillar_spacing)), position)
        r = _from_pillar(walls, position)
        is_wanted = dot(r, r) <= walls.pillar_radius**2
    return position, stream


@inlined
def _add(sums: Array, row: int, value: Lanes) -> None:
    store(sums, row * WIDTH, load(sums, row * WIDTH) + value)


def walk(
    first_job: int,
    jobs: int,
    first_swimmer: int,
    swimmers: int,
    key: Array,
    tooth: Tooth,
    gait: Gait,
    walls: Walls,
    flow: Program,
    walker: Walker,
    state: Array,
) -> Array:
    """Jobs take the replicas in turn, each with so many swimmers. A job's row holds its sums over them.

    A swimmer's record is a 1, and then for each window its change of X + ψ, and of M. The sums are the products of
    every two entries of that record; Q for each window; and the tallies.
    """
    words = np.empty(4 * WIDTH, np.uint32)
    work, io = workspace(walker)
    flow = own_copy(flow)
    dimension = gait.dimension
    size = 1 + 2 * dimension * WINDOWS
    squares_at = size * size
    tallies_at = squares_at + WINDOWS * dimension**2
    results = np.empty((jobs, tallies_at + DEFECT + 1))
    record = np.ones(size * WIDTH)
    tumble_ending = 1 / max(gait.tumble_duration, TINY)
    slope = (splat(tooth.slope[X]), splat(tooth.slope[Y]), splat(tooth.slope[Z]))
    zero = splat(0.0)
    for job in range(jobs):
        sums = np.zeros(results.shape[1] * WIDTH)
        turn, replica = divmod(first_job + job, REPLICAS)
        for first in range(first_swimmer + turn * swimmers, first_swimmer + (turn + 1) * swimmers, WIDTH):
            stream = open_stream(key, first // WIDTH * REPLICAS + replica, words)
            position, stream = _anywhere_in_the_fluid(walls, stream)
            bits, stream = draw(stream)
            heading = any_heading(bits, dimension)
            bits, stream = draw(stream)
            phase = (bits >> 31) * SECOND_TURN
            for row in range(walker.states):
                store(work, row * WIDTH, state[row])
            level_at_origin = tooth.level - dot(slope, position)
            bound_for = _destination(tooth, walls, position, heading, phase)
            for window in range(WINDOWS):
                luck = (zero, zero, zero)
                xx = yy = zz = xy = xz = yz = zero
                time_left = splat(tooth.window)
                while any_lane(time_left > 0):
                    is_swimming = time_left > 0
                    is_tumbling = (phase & TUMBLING) != 0
                    speed = where(is_tumbling, 0.0, tooth.speed)
                    time = (window + 1) * tooth.window - time_left
                    bits, stream = draw(stream)
                    event_rate = where(is_tumbling, tumble_ending, gait.kick_rate) + tooth.birth_rate
                    wait = convert(exponential(bits), np.float64) / max(event_rate, 1 / NEVER)
                    route = plan(
                        walls, flow, position, heading, speed, time, min(min(wait, tooth.longest_step), time_left)
                    )

                    start = double(heading)
                    level = last_level = splat(tooth.level)
                    if not tooth.holds_level:
                        level = level_at_origin + dot(slope, position) + time * tooth.trend
                        last_level = level + (dot(slope, route.velocity) + tooth.trend) * route.span
                    last_heading = start
                    if has_flow(flow):
                        _, spin = current_at(flow, position, time)
                        last_heading = along(start, cross(spin, start), route.span)
                    levels = (max(level, tooth.floor), max(last_level, tooth.floor))
                    slopes = (dot(slope, start), dot(slope, last_heading))
                    bits, stream = draw(stream)
                    threshold = where(is_tumbling, NEVER, max(convert(exponential(bits), np.float64), TINY))
                    flown, rest, turns, clamped, error = fly(walker, work, io, levels, slopes, route.span, threshold)
                    landing, old_heading, _ = land(walls, flow, route, position, heading, speed, time, flown)

                    turns = turns & is_swimming
                    is_due = is_swimming & (flown >= wait) & ~turns
                    is_born = is_due & (time_left < 0)
                    if tooth.birth_rate:
                        bits, stream = draw(stream)
                        is_born = is_due & (convert(uniform(bits), np.float64) * event_rate <= tooth.birth_rate)
                        is_due = is_due & ~is_born
                    is_kicked = is_due & ~is_tumbling
                    old_lead = _lead(tooth, phase)
                    turn_loss = where((phase & SECOND_TURN) != 0, tooth.losses[1], tooth.losses[0])
                    kick_loss = old_lead * tooth.kick_loss
                    phase = where(is_due & is_tumbling, phase ^ TUMBLING, phase)
                    bits, stream = draw(stream)
                    heading, phase = redirect(gait, old_heading, phase, turns, is_kicked, bits)
                    if tooth.birth_rate:
                        heading = choose(is_born, any_heading(bits, dimension), heading)

                    # Two kinds of luck: whether an event came, against its hazard; and where it sent the cell.
                    hazards = (threshold - rest) * turn_loss + flown * gait.kick_rate * kick_loss
                    due_loss = where(is_swimming & ~is_tumbling, hazards, 0.0) + flown * tooth.birth_rate * old_lead
                    loss = where(turns, turn_loss, where(is_kicked, kick_loss, where(is_born, old_lead, 0.0)))
                    aim = along(times(double(heading), _lead(tooth, phase)), double(old_heading), loss - old_lead)
                    jump = _bent(walls, position, along(aim, start, due_loss - loss))
                    luck = along(luck, jump, splat(1.0))
                    xx, xy, xz = along((xx, xy, xz), jump, jump[X])
                    yy, yz, zz = yy + jump[Y] * jump[Y], yz + jump[Y] * jump[Z], zz + jump[Z] * jump[Z]

                    position = landing
                    time_left = time_left - flown
                    _add(sums, tallies_at + STEPS, splat(1.0))
                    _add(sums, tallies_at + CLAMPED, clamped)
                    _add(sums, tallies_at + DEFECT, where(is_swimming, error, 0.0))
                was_bound_for = bound_for
                bound_for = _destination(tooth, walls, position, heading, phase)
                squares = ((xx, xy, xz), (xy, yy, yz), (xz, yz, zz))
                for i in range(dimension):
                    store(record, (1 + 2 * window * dimension + i) * WIDTH, bound_for[i] - was_bound_for[i])
                    store(record, (1 + (2 * window + 1) * dimension + i) * WIDTH, luck[i])
                    for j in range(dimension):
                        _add(sums, squares_at + (window * dimension + i) * dimension + j, squares[i][j])
            for i in range(size):
                for j in range(i + 1):
                    _add(sums, i * size + j, load(record, i * WIDTH) * load(record, j * WIDTH))
        for entry in range(results.shape[1]):
            results[job, entry] = total(load(sums, entry * WIDTH))
    return results
