"""Choosing among many transitions by their ceilings, in logarithmic time."""

from bisect import bisect_right
from collections.abc import Callable, Iterable
from itertools import accumulate

BRANCHES = 24  # Python sums a short list far quicker than it takes a step down a tree


class RateTree:
    """A node holds the running sums of its children. They are summed afresh, so no rounding builds up."""

    def __init__(self, ceilings: list[float]) -> None:
        self._levels: list[tuple[list[float], list[list[float]], list[float]]] = []
        while len(ceilings) > BRANCHES:
            totals = [0.0] * -(-len(ceilings) // BRANCHES)
            self._levels.append((ceilings, [[0.0] for _ in totals], totals))
            ceilings = totals
        self._top, self._downwards = ceilings, [nodes for _, nodes, _ in reversed(self._levels)]

    def sum_above(self, changed: Iterable[int]) -> list[float]:
        """After a change to these ceilings. Gives the root's running sums."""
        for children, nodes, totals in self._levels:
            changed = {each // BRANCHES for each in changed}
            for node in changed:
                first = node * BRANCHES
                nodes[node] = reached = [*accumulate(children[first : first + BRANCHES])]
                totals[node] = reached[-1]
        return [*accumulate(self._top)]

    def choose_below(self, node: int, uniform: Callable[[], float]) -> int:
        """A transition under that child of the root. A draw at each level never picks a ceiling of 0."""
        for nodes in self._downwards:
            reached = nodes[node]
            node = node * BRANCHES + bisect_right(reached, uniform() * reached[-1])
        return node
