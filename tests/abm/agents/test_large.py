"""Agents on a large model. The conformance suite checks the law of the same method on a small one."""

import numpy as np
import pytest
from scipy import stats

import abm
from abm.agents.direct_method import DirectMethod
from abm.agents.rates import true_rate
from tests.abm.agents.models import finished
from tests.abm.laws import LIMIT
from tests.support import small_model
from tests.villages import ring

GROUPS = range(4)


def ages():
    """Every force of infection reads one weighted sum of totals."""
    people = " + ".join(f"{i + 1} * w * (S{i} + I{i} + R{i})" for i in GROUPS)
    rows = [("birth", None, "S0", "2"), ("emergence", None, "Sm", "40"), ("death", "Sm", None, "Sm")]
    rows += [("bite", "Sm", "Im", f"Sm * (I0 + I1 + 2 * I2 + I3) / ({people})"), ("loss", "Im", None, "Im")]
    for i in GROUPS:
        rows += [(f"infection {i}", f"S{i}", f"I{i}", f"(2 + sin(t)) * Im * S{i} / ({people})")]
        rows += [(f"recovery {i}", f"I{i}", f"R{i}", f"I{i}"), (f"waning {i}", f"R{i}", f"S{i}", f"R{i}")]
        rows += [(f"ageing {k}{i}", f"{k}{i}", f"{k}{i + 1}" * (i < 3), f"{k}{i} / 5") for k in "SIR"]
    initial = {f"{k}{i}": count for i in GROUPS for k, count in zip("SIR", (6, 3, 0), strict=True)}
    infected, cost = [*(f"I{i}" for i in GROUPS), "Im"], "I0 + 2 * I1 + t * (I2 + R3)"
    return small_model(
        rows, initial | {"Sm": 40, "Im": 0}, {"w": 0.3}, infected=infected, cost=cost, horizon=4
    )


@pytest.fixture
def as_if_large(as_if_large, monkeypatch):
    monkeypatch.setattr("abm.agents.rate_tree.BRANCHES", 3)


class Meddler(abm.Human):
    def on_transition(self, transition):
        other = self.model.random.choice(self.model.agents_by_type[Meddler].select(lambda each: each.state))
        if transition == "infection 1":
            Meddler(self.model, "I2")
        elif transition == "recovery 2":
            other.remove()
        elif transition == "waning 0":
            other.attractiveness = self.model.counts["Sm"] / 20
        elif other.state == "I0":
            other.undergo("recovery 0")


@pytest.mark.parametrize(
    "options", [{}, pytest.param({"human": Meddler, "biting_cv": 1.0, "pool": True}, marks=pytest.mark.slow)]
)
def test_no_rate_is_left_stale_and_the_cost_is_that_of_the_histories(as_if_large, monkeypatch, options):
    model, follow, kept = ages(), DirectMethod._follow, []

    def values(method, interval):
        arguments = method._inhabitants.amounts, method._known, interval.low, interval.high
        return np.array([each.value(*arguments) for each in method._rates.each])

    def checked(method, move, lineup, interval):
        stale, inhabitants = follow(method, move, lineup, interval), method._inhabitants
        for each in inhabitants.blueprint.moves:
            rate, amounts = method._rates.each[each.number], inhabitants.seen_by(each)
            [true] = true_rate(model.equations, each.number)(inhabitants.time, amounts, [], [0.3])
            arguments = inhabitants.amounts, method._known, interval.low, interval.high
            assert rate.floor(*arguments) - 1e-9 <= true <= rate.ceiling(*arguments) + 1e-9
        now = values(method, interval)
        if kept and kept[-1][0] is interval and not options:
            assert set(np.flatnonzero(~np.isclose(now, kept[-1][1]))) <= {lineup.numbers[i] for i in stale}
        kept.append((interval, now, len(stale)))
        return stale

    monkeypatch.setattr(DirectMethod, "_follow", checked)
    village = finished(abm.Village(model, keep_histories=True, points=2, seed=1, **options))
    assert len(village._blueprint.rates.sums) == 6 and np.mean([each[2] for each in kept]) < 9
    changes = village.histories().changes()

    def paid(state, power):
        left = (4**power - changes["time"] ** power) / power
        return left[changes["to"] == state].sum() - left[changes["from"] == state].sum()

    assert village.cost == pytest.approx(paid("I0", 1) + 2 * paid("I1", 1) + paid("I2", 2) + paid("R3", 2))


@pytest.mark.slow
def test_a_ring_with_a_pool_in_each_village_has_the_law_of_exact(tmp_path):
    model = ring(12, tmp_path)
    options = {"size": 0.2, "until": 15, "points": 2, "control": {"u": 0.2}, "seed": 1, "workers": 1}
    agents = abm.simulate(model, engine="agents", pool=True, runs=200, **options)
    exact = abm.simulate(model, runs=3000, **options)
    assert len(abm.Village(model, pool=True, size=0.2)._blueprint.pools) == 12

    def figures(runs):
        kinds = ("inf", "rec", "em", "minf", "dV", "dZ", "mS", "mI")
        totals = [sum(n for name, n in runs.events.items() if name.startswith(kind)) for kind in kinds]
        return [*totals, *(runs.final[f"{kind}{i}"] for kind in "SV" for i in range(12)), runs.cost]

    for ours, theirs in zip(figures(agents), figures(exact), strict=True):
        assert abs(stats.ttest_ind(ours, theirs).statistic) < LIMIT
