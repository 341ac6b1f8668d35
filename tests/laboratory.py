"""E. coli in three real channels.

The densities in data/ecoli-channels.csv solve the kinetic equation for right- and left-movers over position and
receptor free energy, with no walkers. Halving that solver's resolution changed them by 0.1% to 0.4%.
"""

import csv

import numpy as np

from tests.support import DATA

CHANNELS = {
    "0.4 mm": ("100 + 50*x/L", ["60 s", "300 s"]),
    "1 mm": ("20 + 180*x/L", ["120 s", "600 s"]),
    "5 mm": ("50*exp(x/4)", ["600 s", "1800 s"]),
}


def channel_config(name, **model):
    signal, times = CHANNELS[name]
    config = {"kind": "coarse", "model": (model or {"name": "ecoli"}) | {"s": "20 um/s"}, "signal": {"S": signal}}
    return config | {"mesh": {"length": name, "n": 20}, "walkers": {"count": 1e8}, "times": times, "seed": 1}


def right_density(name):
    with open(DATA / "ecoli-channels.csv") as file:
        return np.array([row[2:] for row in csv.reader(file) if row[0] == name], float).T
