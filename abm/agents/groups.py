"""The members of a compartment, kept so that any can be added, removed or drawn quickly."""

from abm.agents.individuals import Individual


class Group:
    """It keeps two entries of `amounts` up to date, in the model's units: its count, and its weight."""

    def __init__(self, name: str, index: int, amounts: list[float], size: float) -> None:
        self.name, self.index = name, index
        self.members: list[Individual] = []
        self._amounts, self._size, self._weight_index = amounts, size, index + len(amounts) // 2

    def __len__(self) -> int:
        return len(self.members)

    def add(self, agent: Individual) -> None:
        members = self.members
        agent._group, agent._slot = self, len(members)
        members.append(agent)
        self._amounts[self.index] = self._amounts[self._weight_index] = len(members) / self._size

    def remove(self, agent: Individual) -> None:
        members = self.members
        last = members.pop()
        if last is not agent:
            last._slot = agent._slot
            members[agent._slot] = last
        agent._group = None
        self._amounts[self.index] = self._amounts[self._weight_index] = len(members) / self._size

    def draw(self, uniform: float, by_weight: bool) -> Individual:
        """The member that a uniform random number picks. Here they all weigh the same."""
        return self.members[int(uniform * len(self.members))]


class WeightedGroup(Group):
    """Members' weights are the leaves of a tree of sums. Sums are redone, so that no rounding builds up."""

    def __init__(self, name: str, index: int, amounts: list[float], size: float) -> None:
        super().__init__(name, index, amounts, size)
        self._leaves, self._tree = 1, [0.0, 0.0]

    def add(self, agent: Individual) -> None:
        if len(self.members) == self._leaves:
            self._grow()
        super().add(agent)
        self.reweigh(agent)

    def remove(self, agent: Individual) -> None:
        last = self.members[-1]
        super().remove(agent)
        self.reweigh(last)
        self._set(len(self.members), 0.0)

    def draw(self, uniform: float, by_weight: bool) -> Individual:
        if not by_weight:
            return super().draw(uniform, by_weight)
        tree, node = self._tree, 1
        left = uniform * tree[1]
        while node < self._leaves:
            node *= 2
            if left >= tree[node] and tree[node + 1] > 0.0:
                left -= tree[node]
                node += 1
        return self.members[node - self._leaves]

    def reweigh(self, agent: Individual) -> None:
        self._set(agent._slot, agent._weight)

    def _set(self, slot: int, weight: float) -> None:
        tree, node = self._tree, self._leaves + slot
        tree[node] = weight
        while node > 1:
            weight += tree[node ^ 1]
            node >>= 1
            tree[node] = weight
        self._amounts[self._weight_index] = weight / self._size

    def _grow(self) -> None:
        weights = self._tree[self._leaves :]
        self._leaves *= 2
        tree = self._tree = [0.0] * self._leaves + weights + [0.0] * len(weights)
        for node in range(self._leaves - 1, 0, -1):
            tree[node] = tree[2 * node] + tree[2 * node + 1]
