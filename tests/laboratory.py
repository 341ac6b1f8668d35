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


def right_density(name, table="ecoli-channels.csv"):
    with open(DATA / table) as file:
        return np.array([row[2:] for row in csv.reader(file) if row[0] == name], float).T


# The same cells in a volume, with rotational diffusion. data/ecoli-channels-3d.csv solves their kinetic equation with 6
# Legendre modes, 80 even nodes of the state and 320 staggered cells, by implicit steps. It is good to about 0.1%.
DEEP_CHANNELS = {
    "0.4 mm": ("100 + 125*x", ["60 s", "300 s"]),
    "1 mm": ("100 + 200*x", ["120 s", "600 s"]),
    "5 mm": ("20*exp(x/2)", ["600 s", "1800 s"]),
}
ECOLI = {"name": "ecoli", "s": "20 um/s", "rotational_diffusion": "0.06 /s"}


def deep_channel_config(name):
    signal, times = DEEP_CHANNELS[name]
    mesh = {"length": [name, "1 mm", "1 mm"], "n": [20, 1, 1], "boundary": ["reflect", "periodic", "periodic"]}
    config = {"kind": "coarse", "model": ECOLI, "signal": {"S": signal}, "mesh": mesh}
    return config | {"walkers": {"count": 1e8}, "times": times, "seed": 1}
