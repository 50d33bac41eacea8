"""A tree of sums, in which choosing a leaf by its weight, or changing one, takes logarithmic time.

The root is at 1, node n's four children start at 4n, and the leaves are the second half of the nodes.
A node is always summed afresh from its children, so rounding errors do not build up.
"""

from typing import NamedTuple

import numpy as np

from abm.compiled.layout import aligned
from ode_reference.arrays import Floats
from ode_reference.native.cache import inlined

# Unsigned indices spare numba's test for negative ones.
_ONE, _TWO, _THREE = np.uint64(1), np.uint64(2), np.uint64(3)


class SumTree(NamedTuple):
    weights: Floats  # [node]
    before: Floats  # [node]: the weight of its earlier siblings


def empty_tree(leaves: int) -> SumTree:
    nodes = 2 * 4 ** max(((leaves - 1).bit_length() + 1) // 2, 1)
    return SumTree(aligned((nodes,)), aligned((nodes,)))


@inlined
def leaf_of(tree: SumTree, number: int | np.uint64) -> np.uint64:
    return np.uint64(len(tree.weights) >> 1) + np.uint64(number)


@inlined
def sum_above(tree: SumTree, leaf: np.uint64, following: np.uint64) -> None:
    """After a change to `leaf`. Sums that are also above `following` are left to it; 0 leaves none."""
    weights, before = tree
    node, shared = leaf >> _TWO, following >> _TWO
    while node != shared:
        child = node << _TWO
        first, third = weights[child], weights[child + _TWO]
        half = first + weights[child + _ONE]
        weights[node] = half + (third + weights[child + _THREE])
        before[child + _ONE], before[child + _TWO], before[child + _THREE] = first, half, half + third
        node, shared = node >> _TWO, shared >> _TWO


@inlined
def choose(tree: SumTree, share: float) -> np.uint64:
    """The number of the leaf at this share of the total. Rounding may give one of no weight."""
    node, first, left, before = _ONE, leaf_of(tree, 0), share * tree.weights[1], tree.before
    while node < first:
        node <<= _TWO
        passed = np.uint64(left >= before[node + _ONE]) + np.uint64(left >= before[node + _TWO])
        node += passed + np.uint64(left >= before[node + _THREE])
        left -= before[node]
    return node - first
