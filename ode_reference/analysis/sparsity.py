"""Which rates read which compartments, so that a large model's slopes take few steps and little room."""

import functools
from typing import NamedTuple

import numpy as np

from ode_reference.arrays import Floats, Integers
from ode_reference.symbolic.equations import Equations
from ode_reference.symbolic.groups import Groups, is_large


class Colouring(NamedTuple):
    """No rate reads two columns of one colour, so one step in all of them gives the slope in each."""

    colours: Integers  # [column]
    width: int  # how many colours there are
    read: tuple[Integers, Integers] | None  # transitions and columns; None where each has its own colour

    @property
    def directions(self) -> Floats:
        """[column, colour]."""
        return np.eye(self.width)[self.colours]

    def expanded(self, slopes: Floats) -> Floats:
        """From [..., transition, colour] to [..., transition, column]."""
        if self.read is None:
            return slopes
        (transitions, columns), full = self.read, np.zeros((*slopes.shape[:-1], len(self.colours)))
        full[..., transitions, columns] = slopes[..., transitions, self.colours[columns]]
        return full

    def spread(self, values: Floats, transitions: int) -> Floats:
        """[transition, colour]: of `values` [column], the one that each slope is by."""
        if self.read is None:
            return values
        spread = np.zeros((transitions, self.width))
        spread[self.read[0], self.colours[self.read[1]]] = values[self.read[1]]
        return spread


def colouring(equations: Equations, columns: Integers) -> Colouring:
    if not is_large(equations):
        return Colouring(np.arange(len(columns)), len(columns), None)
    return _coloured(equations, tuple(columns.tolist()))


@functools.lru_cache(maxsize=32)
def _coloured(equations: Equations, columns: tuple[int, ...]) -> Colouring:
    read = _read(equations)[:, list(columns)]
    taken, colours = np.zeros((len(read), len(columns) + 1), dtype=bool), np.zeros(len(columns), dtype=int)
    for column, readers in enumerate(map(np.flatnonzero, read.T)):
        colours[column] = taken[readers, : colours.max() + 2].any(axis=0).argmin()
        taken[readers, colours[column]] = True
    transitions, places = np.nonzero(read)
    return Colouring(colours, int(colours.max(initial=-1)) + 1, (transitions, places))


@functools.lru_cache(maxsize=16)
def rate_groups(equations: Equations) -> Groups:
    return Groups(equations, equations.rates)


@functools.lru_cache(maxsize=4)
def _read(equations: Equations) -> np.ndarray:
    return rate_groups(equations).compartments_read()
