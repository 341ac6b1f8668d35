"""The kernels for birth and death. Each swimmer has a weight w: the number of cells that it stands for.

Over a step h at the rates b and d, those cells become

    w exp(−dh) that keep the heading,    and w (exp((b − d)h) − exp(−dh)) newborns with random headings,

each rounded at random to a whole number. They are then shared out among swimmers. While there is room each cell gets
one, and that is plain birth and death. Otherwise each cell of the mesh has a quota of swimmers, and so a usual weight.
A swimmer that is far heavier is split. One that is far lighter is either dropped or given the usual weight, with the
odds that change no mean (Russian roulette; Kahn, 1956). So crowds are thinned, and a sparse leading edge keeps every
cell.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from chemcli.arrays import TINY, Array
from chemcli.compiled.jit import allocating, called, inlined, kernel
from chemcli.compiled.lane_math import exp
from chemcli.compiled.lanes import WIDTH, Lanes, convert, gather, load, splat, store, total, where
from chemcli.compiled.programs import Program, own_copy, set_input
from chemcli.micro.streams import Stream, draw, open_stream
from chemcli.micro.swimmers.blocks import ABSENT, ABSORBED, BLOCK, HEADING, PHASE, take
from chemcli.micro.swimmers.headings import any_heading
from chemcli.micro.swimmers.senses import SIGNAL_INPUTS, Gridded, sense
from chemcli.micro.swimmers.vectors import Triple, Vector

RATE_INPUTS = (*SIGNAL_INPUTS, "N")
_DENSITY = len(SIGNAL_INPUTS)
# The report: the least of each rate, or NaN; the sums of w r and w r², where r is the larger; and the most of b − d.
LEAST_BIRTH, LEAST_DEATH, RATE, SQUARED_RATE, MOST_GROWTH_RATE = range(5)
# The rows that vector code hands on to the loop over lanes, after those two rates. The last three are random numbers.
_CELLS, _BORN, _USUAL, _ROULETTE, _HEADINGS, _SHARES = range(2, 8)
MOST_FOLDS = 2.0  # of growth in one step. More is not counted, and the step must be taken again in parts


class Cells(NamedTuple):
    counts: Triple
    in_unit_length: Triple
    is_periodic: Triple


class Generation(NamedTuple):
    time: float  # the middle of the step
    span: float
    quota: float  # swimmers in a cell, within a factor of two
    least_weight: float


class Offspring(NamedTuple):
    """Of each swimmer."""

    copies: Array
    newborns: Array  # among the copies
    totals: Array  # the copies' whole weight, in units of the least
    offsets: Array  # random, for sharing that out


@inlined
def _cell_of(cells: Cells, position: Vector) -> Lanes:
    cell = splat(0.0)
    for axis in range(3):
        count = cells.counts[axis]
        index = np.floor(position[axis] * cells.in_unit_length[axis])
        if cells.is_periodic[axis]:
            index = index - np.floor((index + 0.5) / count) * count
        cell = cell * count + where(index > 0, min(index, count - 1), 0.0)  # in range even for a NaN
    return convert(cell, np.uint32)


@kernel
def census(places: Array, poses: Array, cells: Cells, least_weight: float) -> Array:
    """For each cell its weight, in units of the least, and its swimmers. Whole numbers add up alike in any order."""
    found = np.zeros((2, int(cells.counts[0] * cells.counts[1] * cells.counts[2])), np.int64)
    cell = np.empty(WIDTH, np.uint32)
    for block in range(len(places)):
        for start in range(0, BLOCK, WIDTH):
            store(cell, 0, _cell_of(cells, take(places[block], poses[block], start).position))
            for lane in range(WIDTH):
                if poses[block, PHASE, start + lane] < ABSORBED:
                    found[0, cell[lane]] += np.int64(places[block, -1, start + lane] / least_weight)
                    found[1, cell[lane]] += 1
    return found


@called
def _rates(
    program: Program, grid: Gridded, position: Vector, heading: Vector, time: float, density: Lanes
) -> tuple[Lanes, Lanes]:
    set_input(program, _DENSITY, density)
    return sense(program, grid, position, heading, splat(time))


@inlined
def _luck(stream: Stream) -> tuple[Lanes, Stream]:
    """Uniform in [0, 1), with all 32 bits, since a rate times a step may be tiny."""
    bits, stream = draw(stream)
    return convert(bits, np.float64) * 2.0**-32 + 0.5, stream


@inlined
def _shared_out(cells: float, usual_weight: float, luck: float) -> tuple[int, float]:
    """Among how many swimmers, and how many cells those then stand for. Cells count in least weights."""
    if usual_weight <= 1:
        return int(cells), cells
    if cells > 2 * usual_weight:
        return int(cells / usual_weight), cells
    if 2 * cells >= usual_weight:
        return 1, cells
    return int(luck * usual_weight < cells), usual_weight


@allocating
def _copied(places: Array, poses: Array, offspring: Offspring, least: float, stream: Stream) -> tuple[Array, Array]:
    copies, newborns, totals, offsets = offspring
    count = copies.sum()
    new_places = np.zeros((-(-count // BLOCK), *places.shape[1:]))
    new_poses = np.zeros((len(new_places), *poses.shape[1:]), np.float32)
    dimension = poses.shape[1] - HEADING
    headings = np.empty((3, WIDTH), np.float32)
    filled = used = 0
    for block in range(len(places)):
        for old in range(BLOCK):
            for copy in range(copies[block, old]):
                to_block, to = filled // BLOCK, filled % BLOCK
                for row in range(places.shape[1] - 1):
                    new_places[to_block, row, to] = places[block, row, old]
                # Shares are whole numbers, and equal on average.
                share = totals[block, old] / copies[block, old]
                offset = offsets[block, old]
                new_places[to_block, -1, to] = least * (
                    np.floor((copy + 1) * share + offset) - np.floor(copy * share + offset)
                )
                for row in range(poses.shape[1]):
                    new_poses[to_block, row, to] = poses[block, row, old]
                if copy < newborns[block, old]:
                    if used % WIDTH == 0:
                        bits, stream = draw(stream)
                        drawn = any_heading(bits, dimension)
                        for axis in range(3):
                            store(headings, axis * WIDTH, drawn[axis])
                    for axis in range(dimension):
                        new_poses[to_block, HEADING + axis, to] = headings[axis, used % WIDTH]
                    used += 1
                filled += 1
    for to in range(count % BLOCK or BLOCK, BLOCK):  # the last swimmer's likeness fills the last block
        for row in range(places.shape[1]):
            new_places[-1, row, to] = new_places[-1, row, to - 1]
        for row in range(poses.shape[1]):
            new_poses[-1, row, to] = ABSENT if row == PHASE else new_poses[-1, row, to - 1]
    return new_places, new_poses


@kernel
def branch(
    places: Array,
    poses: Array,
    key: Array,
    generation: Generation,
    cells: Cells,
    weights: Array,
    of_one: Array,
    program: Program,
    grid: Gridded,
) -> tuple[Array, Array, Array]:
    """New blocks, and the report. `weights` are each cell's whole, and `of_one` the density that a unit makes there."""
    words = np.empty(4 * WIDTH, np.uint32)
    program = own_copy(program)
    stream = open_stream(key, 0, words)
    span = generation.span
    report = np.array([math.inf, math.inf, 0.0, 0.0, 0.0])
    least = generation.least_weight
    copies = np.zeros((len(places), BLOCK), np.int32)
    newborns = np.zeros((len(places), BLOCK), np.int32)
    totals = np.empty((len(places), BLOCK))
    offsets = np.empty((len(places), BLOCK))
    lanes = np.empty((_SHARES + 1, WIDTH))
    for block in range(len(places)):
        for start in range(0, BLOCK, WIDTH):
            position, heading, _, phase = take(places[block], poses[block], start)
            weight = load(places[block, -1], start)
            cell = _cell_of(cells, position)
            around = gather(weights, cell)
            # A cell is crowded by the others, not by itself. Their density is taken half a step on.
            density = max((around - weight) * gather(of_one, cell), TINY)
            birth, death = _rates(program, grid, position, heading, generation.time, density)
            half = (birth - death) * (span / 2)
            if program.reads & (1 << _DENSITY):
                density = where(half > 0, density * (1 + half), density / (1 - half))
                birth, death = _rates(program, grid, position, heading, generation.time, density)
            faster = where(phase < ABSORBED, max(birth, death), 0.0)
            report[RATE] += total(weight * faster)
            report[SQUARED_RATE] += total(weight * faster * faster)
            survivors = exp(max(death, 0) * -span)
            descendants = exp(min((max(birth, 0) - max(death, 0)) * span, MOST_FOLDS))
            survival_luck, stream = _luck(stream)
            birth_luck, stream = _luck(stream)
            kept = np.floor(weight / least * survivors + survival_luck)
            born = np.floor(weight / least * (descendants - survivors) + birth_luck)
            usual_weight = np.floor(around * descendants / (generation.quota * least))
            roulette_luck, stream = _luck(stream)
            heading_luck, stream = _luck(stream)
            share_luck, stream = _luck(stream)
            found = (birth, death, kept + born, born, usual_weight, roulette_luck, heading_luck, share_luck)
            for row in range(len(found)):
                store(lanes, row * WIDTH, found[row])
            for lane in range(WIDTH):
                old = start + lane
                if poses[block, PHASE, old] >= ABSORBED:
                    continue
                for rate in (LEAST_BIRTH, LEAST_DEATH):
                    if not report[rate] <= lanes[rate, lane] < math.inf and not math.isnan(report[rate]):
                        report[rate] = lanes[rate, lane] if math.isfinite(lanes[rate, lane]) else math.nan
                report[MOST_GROWTH_RATE] = max(
                    report[MOST_GROWTH_RATE], lanes[LEAST_BIRTH, lane] - lanes[LEAST_DEATH, lane]
                )
                if lanes[_CELLS, lane] > 0 and math.isfinite(lanes[LEAST_BIRTH, lane] + lanes[LEAST_DEATH, lane]):
                    copies[block, old], totals[block, old] = _shared_out(
                        lanes[_CELLS, lane], lanes[_USUAL, lane], lanes[_ROULETTE, lane]
                    )
                    newborns[block, old] = int(
                        copies[block, old] * lanes[_BORN, lane] / lanes[_CELLS, lane] + lanes[_HEADINGS, lane]
                    )
                    offsets[block, old] = lanes[_SHARES, lane]

    new_places, new_poses = _copied(places, poses, Offspring(copies, newborns, totals, offsets), least, stream)
    return new_places, new_poses, report
