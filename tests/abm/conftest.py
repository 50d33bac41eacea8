import dataclasses

import pytest

from abm.engine import make_engine
from abm.ensemble.simulation import run_scenario
from abm.scenario import make_scenario

ENGINES = {
    "exact": ("exact", {}),
    "exact, pool always hidden": ("exact", {}),
    "exact, no pool": ("exact", {"pool": False}),
    "exact, as if large": ("exact", {}),
    "tau": ("tau", {}),
    "tau, as if large": ("tau", {}),
    "agents": ("agents", {}),
    "agents-tau": ("agents-tau", {}),
}
# Agents are slow, so these take part only where a test has `also`.
VARIANTS = {
    "agents, pool": ("agents", {"pool": True}),
    "agents, pool, as if large": ("agents", {"pool": True}),
}


def also(*variants, quick=("exact",)):
    """Every engine, and these variants. Only the `quick` ones are in the quick suite."""
    names = [
        pytest.param(name, marks=[pytest.mark.slow] * (name not in quick)) for name in (*ENGINES, *variants)
    ]
    return pytest.mark.parametrize("engine", names, indirect=True)


@dataclasses.dataclass
class Engine:
    name: str
    options: dict

    def runs(self, compiled, agents, pooled=None):
        """As many runs as this engine can afford."""
        if self.name == "agents" and self.options.get("pool"):
            return pooled or agents
        return agents if "agents" in self.name else compiled

    def make(self, model, *, stops=None, **scenario):
        made = dataclasses.replace(make_scenario(model, **scenario), **(stops or {}))
        return make_engine(self.name, made, self.options)

    def __call__(self, model, *, runs, seed=1, workers=1, first_run=0, stops=None, **scenario):
        made = dataclasses.replace(make_scenario(model, **scenario), **(stops or {}))
        return run_scenario(
            made,
            runs=runs,
            seed=seed,
            workers=workers,
            first_run=first_run,
            engine=self.name,
            options=self.options,
            keep_paths=True,
        )


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr("abm.engine.MOST_IN_A_SMALL_MODEL", 0)


@pytest.fixture(params=[pytest.param(name, marks=[pytest.mark.slow] * (name != "exact")) for name in ENGINES])
def engine(request, monkeypatch):
    """Each engine in turn, called like `simulate`."""
    if "always" in request.param:
        monkeypatch.setattr("abm.exact.engine.FEWEST_HIDDEN_EVENTS", 0.0)
    if "large" in request.param:
        request.getfixturevalue("as_if_large")
        monkeypatch.setattr("abm.agents.rate_tree.BRANCHES", 2)
    return Engine(*(ENGINES | VARIANTS)[request.param])
