"""drc without controls as Mesa is usually written: every agent takes a step once a day."""

import math

import mesa


class Creature(mesa.Agent):
    def __init__(self, model, state):
        super().__init__(model)
        self.state = state
        model.counts[state] += 1

    def step(self):
        draw = self.random.random()
        for chance, target in self.model.chances[self.state]:
            if draw < chance:
                self.model.counts[self.state] -= 1
                if target is None:
                    self.remove()
                else:
                    self.state = target
                    self.model.counts[target] += 1
                return


class DailyVillage(mesa.Model):
    def __init__(self, values, rng):
        super().__init__(rng=rng)
        self.values = values
        self.counts = dict.fromkeys(["Sh", "Eh", "Ih", "Rh", "Sm", "Em", "Im"], 0)
        for state in self.counts:
            Creature.create_agents(self, round(values[state]), state)
        self.datacollector = mesa.DataCollector({"counts": "counts"})

    def step(self):
        p, n = self.values, self.counts
        bites = p["sigma_m"] / (n["Sh"] + n["Eh"] + n["Ih"] + n["Rh"])
        exits = {
            "Sh": {"Eh": bites * p["beta_h"] * n["Im"], None: p["mu"]},
            "Eh": {"Ih": p["alpha_h"], None: p["mu"]},
            "Ih": {"Rh": p["gamma_h"], None: p["mu"] + p["delta"]},
            "Rh": {"Sh": p["rho"], None: p["mu"]},
            "Sm": {"Em": bites * (p["beta_m"] * n["Ih"] + p["beta_mh"] * n["Rh"]), None: p["zeta"]},
            "Em": {"Im": p["alpha_m"], None: p["zeta"]},
            "Im": {None: p["zeta"]},
        }
        self.chances = {state: list(_daily_chances(rates)) for state, rates in exits.items()}
        self.agents.do("step")  # not shuffled, which would be slower and change nothing
        Creature.create_agents(self, self.rng.poisson(p["Lambda_h"]), "Sh")
        Creature.create_agents(self, self.rng.poisson(p["Lambda_m"]), "Sm")
        self.datacollector.collect(self)


def _daily_chances(rates):
    """The chance of leaving within a day by each exit or an earlier one."""
    total, reached = sum(rates.values()), 0.0
    for target, rate in rates.items():
        reached += rate / total * -math.expm1(-total)
        yield reached, target
