"""Independent walkers with internal state, between reflecting walls.

A block holds a row of places (see `channel`), and then a row for each internal variable.
"""

from __future__ import annotations

import numpy as np

from chemcli.arrays import Array
from chemcli.compiled.lanes import WIDTH, any_lane, convert, load, splat, store, total, where
from chemcli.micro.channel import Channel, land, plan, sense
from chemcli.micro.flights import Walker, fly, workspace
from chemcli.micro.streams import draw, draw_where, exponential, open_stream

BLOCK = 256
PLACE = 0  # the row
CLAMPED, DEFECT = range(2)


def walk(blocks: Array, first_block: int, key: Array, walker: Walker, channel: Channel) -> Array:
    """Advance whole blocks. Returns for each the time spent at a negative rate, and the hazard's estimated error."""
    words = np.empty(4 * WIDTH, np.uint32)
    work, io = workspace(walker)
    tallies = np.zeros((len(blocks), 2))
    for index in range(len(blocks)):
        block = blocks[index]
        for start in range(0, BLOCK, WIDTH):
            # A walker's n-th threshold depends on nothing but its number, so runs with one key can be subtracted.
            stream = open_stream(key, ((first_block + index) * BLOCK + start) // WIDTH, words)
            for row in range(walker.states):
                store(work, row * WIDTH, load(block, (row + 1) * BLOCK + start))
            place = load(block, start)
            time_left = splat(channel.duration)
            level, gradient = sense(channel, place, splat(0.0))
            bits, stream = draw(stream)
            threshold = convert(exponential(bits), np.float64)
            clamped = defect = splat(0.0)
            while any_lane(time_left > 0):
                route = plan(channel, place, time_left, level, gradient)
                flight = fly(walker, work, io, route.levels, route.slopes, route.span, threshold)
                flown, threshold, turned, time_clamped, error = flight
                place, level, gradient = land(channel, route, place, time_left, flown, turned)
                time_left = time_left - flown
                bits, stream = draw_where(turned, stream)
                threshold = where(turned, convert(exponential(bits), np.float64), threshold)
                clamped = clamped + time_clamped
                defect = defect + error
            store(block, start, place)
            for row in range(walker.states):
                store(block, (row + 1) * BLOCK + start, load(work, row * WIDTH))
            tallies[index, CLAMPED] += total(clamped)
            tallies[index, DEFECT] += total(defect)
    return tallies
