"""The part C of the kinetic equation that acts at one place: the state's own dynamics, turns, stops, and rotational
diffusion. Turning can be a thousand times quicker than anything else, so C is taken implicitly.

C does not mix modes of the heading. For each degree it is one band matrix over the *slots* of a mode: every node of the
state, in every phase. A phase says whether a cell swims or stands, and which of two kinds of turn comes next.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from chemcli.arrays import Array
from chemcli.kinetic.headings import Headings
from chemcli.kinetic.states import FALLING, RISING, StateNodes
from chemcli.models.swimming import Swimming


class Turning:
    def __init__(self, swimming: Swimming, rotational_diffusion: float, headings: Headings, nodes: StateNodes) -> None:
        self.nodes = nodes
        self.kinds = kinds = 1 if swimming.turns[0] == swimming.turns[1] else 2
        self.tumble_duration = swimming.tumble_duration
        self.phases = phases = kinds * (2 if swimming.tumble_duration else 1)  # those that swim come first
        self.slots = nodes.size * phases
        self.swims = np.tile(np.arange(phases) < kinds, nodes.size)
        self.degrees = headings.highest_degree + 1
        # For each degree, matrices among phases: what turning at unit rate does, and what happens at any rate.
        self.turns = np.zeros((self.degrees, phases, phases))
        self._constant = np.zeros((self.degrees, phases, phases))
        for kind in range(kinds):
            stopped = kind + phases - kinds
            self.turns[:, kind, kind] -= 1
            self.turns[:, (kind + 1) % kinds + phases - kinds, kind] += headings.kept_by(swimming.turns[kind])
            self._constant[:, kind, kind] -= rotational_diffusion * headings.laplacian
            if swimming.tumble_duration:
                self._constant[:, stopped, stopped] -= 1 / swimming.tumble_duration
                self._constant[:, kind, stopped] += 1 / swimming.tumble_duration
        self.bandwidth, self._entries = self._assembled()

    def at_rest(self, rate: float) -> Array:
        """The slots of a unit density of adapted cells that turn at this rate."""
        shares = np.where(np.arange(self.phases) < self.kinds, 1.0, rate * self.tumble_duration)
        return np.kron(self.nodes.at_rest, shares / shares.sum())

    def _assembled(self) -> tuple[int, Any]:
        """The entries of C are linear in γ, in the rising and falling speeds of the state, and in 1.

        This is that map.
        """
        size = self.nodes.size
        own = np.arange(size)
        identity = np.broadcast_to(np.eye(self.phases), self.turns.shape)
        # Each term has its entries among nodes, the input that each multiplies, and its matrices among phases.
        terms = [(own, own, np.ones(size), own, self.turns)]
        derivatives = self.nodes.derivatives[[RISING, FALLING]].reshape(-1, size, size)
        for number, derivative in enumerate(derivatives, 1):
            source, target = np.nonzero(derivative)
            terms.append((target, source, derivative[source, target], number * size + source, identity))
        inputs = (1 + len(derivatives)) * size + 1
        terms.append((own, own, np.ones(size), np.full(size, inputs - 1), self._constant))
        columns = []
        for target, source, weight, given, among_phases in terms:
            degree, to_phase, from_phase = (index[:, None] for index in np.nonzero(among_phases))
            row = target * self.phases + to_phase
            offset = source * self.phases + from_phase - row
            value = weight * among_phases[degree, to_phase, from_phase]
            columns.append(
                [each.ravel() for each in np.broadcast_arrays(degree * self.slots + row, offset, given, value)]
            )
        row, offset, given, value = (np.concatenate(each) for each in zip(*columns, strict=True))
        bandwidth = int(np.abs(offset).max())
        shape = (self.degrees * self.slots * (2 * bandwidth + 1), inputs)
        return bandwidth, sparse.csr_array((value, (row * (2 * bandwidth + 1) + offset + bandwidth, given)), shape)

    def bands(self, change: Array, rate: Array) -> Array:
        """The entries of C by degree, slot and diagonal, with a column for each place.

        `rate` is γ by node and place, and `change` is y′ by variable, node and place.
        """
        places = rate.shape[1]
        speeds = (self.nodes.coordinates.inverse @ change.reshape(len(change), rate.size)).reshape(-1, places)
        return np.asarray(
            self._entries @ np.vstack([rate, np.maximum(speeds, 0), np.minimum(speeds, 0), np.ones((1, places))])
        )
