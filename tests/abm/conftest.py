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


@dataclasses.dataclass
class Engine:
    name: str
    options: dict

    def runs(self, compiled, agents):
        """As many runs as this engine can afford."""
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


@pytest.fixture(params=[pytest.param(name, marks=[pytest.mark.slow] * (name != "exact")) for name in ENGINES])
def engine(request, monkeypatch):
    """Each engine in turn, called like `simulate`."""
    if "always" in request.param:
        monkeypatch.setattr("abm.exact.engine.FEWEST_HIDDEN_EVENTS", 0.0)
    if "large" in request.param:
        monkeypatch.setattr("abm.exact.choice.MOST_IN_LANES", 0)
        monkeypatch.setattr("abm.tau.choice.MOST_WRITTEN_OUT", 0)
    return Engine(*ENGINES[request.param])
