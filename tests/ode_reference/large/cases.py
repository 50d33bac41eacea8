"""Large models whose answers are known another way. Their numbers are illustrative."""

import tomllib

import numpy as np

from ode_reference.files.model_file import model_from_document
from tests.support import small_model
from tests.villages import ring_text

SERIES = {"rain": {"time": [0, 10, 25], "values": [1, 1.6, 0.5], "repeat": 40}}


def split(groups, emergence="lam", recovery="r", **top):
    """People in unequal groups that nothing tells apart, so their sums follow the model with one group."""
    shares, names = np.arange(1, groups + 1) / (groups * (groups + 1) / 2), range(groups)
    rows = [("emerge", None, "Sm", emergence), ("die", "Sm", None, "g*Sm"), ("die ill", "Im", None, "g*Im")]
    rows.append(("bite", "Sm", "Im", f"Sm*({'+'.join(f'(1-u)*a*0.5*I{i}' for i in names)})/N"))
    initial = {"Sm": 900, "Im": 10}
    for i, share in enumerate(shares.tolist()):
        rows += [
            (f"infect{i}", f"S{i}", f"I{i}", f"(1-u)*a*b*Im*S{i}/N"),
            (f"born{i}", None, f"S{i}", f"B*{share}"),
        ]
        rows += [(f"{kind}{i} dies", f"{kind}{i}", None, f"mu*{kind}{i}") for kind in "SI"]
        rows.append((f"recover{i}", f"I{i}", f"S{i}", f"({recovery} + 0.03*v*(2-v))*I{i}"))
        initial |= {f"S{i}": 380 * share, f"I{i}": 40 * share}
    return small_model(
        rows,
        initial,
        {"a": 0.3, "b": 0.2, "r": 0.03, "g": 0.1, "lam": 100, "mu": 0.01, "B": 4},
        infected=["Im", *(f"I{i}" for i in names)],
        controls=["u", "v"],
        cost="ill*(1 + v) + 150*u^2 + 10*v^2",
        definitions={"ill": "+".join(f"I{i}" for i in names), "N": "+".join(f"S{i}+I{i}" for i in names)},
        **{"horizon": 80, "r0_parameter": "a"} | top,
    )


def total(amounts, kind):
    return sum(value for name, value in amounts.items() if name[0] == kind and name[1:].isdigit())


class Ring:
    """A ring of villages, with its equations typed separately. People also travel by each of `leaps`."""

    def __init__(self, villages, leaps=(), **values):
        document = tomllib.loads(ring_text(villages))
        document["transitions"] += [
            {"from": f"{kind}{i}", "to": f"{kind}{(i + leap) % villages}", "rate": f"mv*{kind}{i}"}
            | {"name": f"{kind}{i} leaps {leap}"}
            for i in range(villages)
            for kind in "SI"
            for leap in leaps
        ]
        self.model, one = model_from_document(document).set(**values), np.eye(villages)
        self.travel = sum(np.roll(one, leap, axis=0) - one for leap in (1, -1, *leaps))

    def values(self, **changes):
        p = self.model.values | changes
        return p, np.array([p[f"lam{i}"] for i in range(len(self.travel))])

    def drift(self, time, state, u=0.0):
        (p, lam), (s, i, v, z) = self.values(), state.reshape(-1, 4).T
        bites, travel = (1 - u) * p["a"] / (s + i), p["mv"] * self.travel
        cases, infected = bites * p["b"] * z * s - p["r"] * i, bites * p["c"] * i * v
        changes = travel @ s - cases, travel @ i + cases, lam - infected - p["g"] * v, infected - p["g"] * z
        return np.transpose(changes).ravel()

    def r0(self, **changes):
        (p, lam), one = self.values(**changes), np.eye(len(self.travel))
        to_mosquitoes = (p["a"] * p["c"] * lam / p["g"] / 200)[:, None] * np.linalg.inv(
            p["r"] * one - p["mv"] * self.travel
        )
        return np.sqrt(np.linalg.eigvals(p["a"] * p["b"] / p["g"] * to_mosquitoes).real.max())
