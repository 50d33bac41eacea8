"""`analyze` on large models."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ode_reference import InputError, analyze, linear_noise, load, r0
from ode_reference.analysis import result
from ode_reference.files.model_file import model_from_document
from ode_reference.files.model_writer import model_document
from tests.ode_reference.large.cases import SERIES, Ring, split, total
from tests.support import shared, small_model, with_rounds


def test_a_ring_against_its_typed_equations():
    ring = Ring(12)
    found = analyze(ring.model)
    assert found.r0 == pytest.approx(ring.r0(), rel=1e-10)
    for name, index in found.sensitivity.items():
        above, below = (ring.r0(**{name: ring.model.values[name] * np.exp(step)}) for step in (1e-5, -1e-5))
        assert index == pytest.approx(np.log(above / below) / 2e-5, abs=1e-6)
    [endemic] = found.endemic
    assert ring.drift(0, np.array([*endemic.state.values()])) == pytest.approx(0, abs=1e-9)
    assert total(endemic.state, "S") + total(endemic.state, "I") == pytest.approx(2400)
    assert (endemic.stable, found.bifurcation, found.fold_r0) == (True, "forward", None)
    text = repr(found.report())
    assert "I0 + ... + I11 (12)" in text
    assert "S7" not in text


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"recovery": "r*(1 + 300/(1 + ill))"},  # treatment that saturates gives a backward bifurcation
        {"emergence": "lam*rain", "series": SERIES},
    ],
)
def test_groups_that_nothing_tells_apart_are_one_group(changes):
    many, one = (analyze(split(count, **changes).set(a=1.0), control={"v": 0.3}) for count in (22, 1))
    assert many.r0 == pytest.approx(one.r0, rel=1e-7)
    assert many.sensitivity == pytest.approx(one.sensitivity, abs=1e-5)
    assert many.extinction["I9"] == pytest.approx(one.extinction["I0"], rel=1e-6)
    assert many.bifurcation == one.bifurcation
    assert (many.fold_r0 or 1) == pytest.approx(one.fold_r0 or 1, rel=1e-6)
    assert len(one.endemic) == (2 if "recovery" in changes else 1)
    for found, right in zip(many.endemic, one.endemic, strict=True):
        assert (total(found.state, "I"), found.stable) == (pytest.approx(right.state["I0"]), right.stable)


@pytest.mark.slow
def test_rounds_in_every_group_are_one_round():
    def treated(count):
        rounds = (
            {"from": f"I{i}", "to": f"S{i}", "share": "0.5", "at": [5], "every": 40} for i in range(count)
        )
        return with_rounds(split(count), *rounds)

    assert r0(treated(12)) == pytest.approx(r0(treated(1)), rel=1e-7)


@pytest.mark.slow
def test_villages_that_share_the_largest_r0_fall_back_on_differences():
    model = Ring(12, mv=0.0, lam10=16.0).model
    indices = analyze(model).sensitivity
    assert (indices["lam10"], indices["lam11"], indices["a"]) == pytest.approx((0.25, 0.25, 1), abs=1e-4)


@pytest.mark.slow
def test_an_infection_that_lives_in_a_few_of_many_villages():
    """Its share in the far ones is below 1e-30."""
    ring = Ring(60, a=0.24, mv=1e-4)
    found = analyze(ring.model)
    settled = solve_ivp(ring.drift, (0, 1e7), ring.model.initial_state, "BDF", rtol=1e-8, atol=1e-10).y[:, -1]
    [endemic] = found.endemic
    assert [*endemic.state.values()] == pytest.approx(settled, rel=1e-5, abs=1e-6)
    assert found.bifurcation == "forward"


@pytest.mark.slow
def test_a_report_names_what_it_leaves_out_and_attributes_still_give_it(monkeypatch):
    monkeypatch.setattr(result, "_MOST_COMPARTMENTS_IN_FULL", 20)
    monkeypatch.setattr(result, "_MOST_COMPARTMENTS_FOR_A_BRANCH", 20)
    monkeypatch.setattr(result, "_MOST_INFECTED_IN_SEASONS", 10)
    found = analyze(split(22, emergence="lam*rain", series=SERIES))
    report = found.report()
    assert report.data["left_out"] == ["sensitivity", "bifurcation"]
    assert (report.data["sensitivity"], report.data["bifurcation"], len(report.data["endemic"])) == (
        None,
        None,
        1,
    )
    assert repr(report).count("is left out") == 2
    assert not {"sensitivity", "bifurcation"} & {*report.tables, *report.figures}
    assert len(found.plot().axes) == 3
    assert "_branch" not in vars(found)
    assert found.bifurcation == "forward"


@pytest.mark.slow
def test_what_is_too_large_is_refused_by_name():
    model = Ring(110).model
    with pytest.raises(InputError, match="allows 400 of them; this model has 440"):
        linear_noise(model)
    document = model_document(model) | {"period": "365"}
    document["transitions"][2]["rate"] = "lam0*(1 + 0.5*cos(2*pi*t/365))"
    with pytest.raises(InputError, match="too large for the theory with seasons or rounds: it has 220"):
        analyze(model_from_document(document))


@pytest.mark.slow
def test_the_linear_noise_of_the_sum_is_that_of_one_group():
    many, one = (linear_noise(split(count), control={"u": 0.2}, points=5) for count in (12, 1))
    ill = np.array([name.startswith("I") and name != "Im" for name in many.mean], dtype=float)
    assert many.covariance @ ill @ ill == pytest.approx(one.sd["I0"] ** 2, rel=1e-5)
    assert total(many.bias, "I") == pytest.approx(one.bias["I0"], rel=1e-5)
    assert len(many.plot().axes) <= 12


def test_forty_villages_and_twenty_ages():
    villages, ages = (load(shared(f"cases/large/{name}.toml")) for name in ("meta40", "age20"))
    assert (r0(villages), r0(ages)) == pytest.approx((1.304727, 1.872429), abs=1e-6)


@pytest.mark.slow
def test_a_count_of_cases_adds_nobody_to_a_closed_population():
    groups = range(35)
    ill = "+".join(f"I{i}" for i in groups)
    rows = [(f"infect{i}", f"S{i}", {f"I{i}": 1, "cases": 1}, f"b*S{i}*({ill})/3500") for i in groups]
    rows += [(f"recover{i}", f"I{i}", f"S{i}", f"I{i}") for i in groups]
    initial = {f"{kind}{i}": amount for i in groups for kind, amount in (("S", 100), ("I", 0))}
    [endemic] = analyze(small_model(rows, initial | {"cases": 0}, {"b": 4}, infected=ill.split("+"))).endemic
    assert [*endemic.state.values()] == pytest.approx([25, 75] * 35)


@pytest.mark.slow
def test_two_regions_with_three_states_each_have_every_pair():
    """In each, (1 - x)(0.5 + 4x) = 1 has two roots, with x for the share infected."""
    rows, initial = [], {}
    for region in "ab":
        names = [f"{i}{region}" for i in range(11)]
        ill = f"({'+'.join(f'I{name}' for name in names)})/11"
        for name in names:
            rows.append((f"infect{name}", f"S{name}", f"I{name}", f"b*S{name}*{ill}*(1 + 8*{ill})"))
            rows.append((f"recover{name}", f"I{name}", f"S{name}", f"I{name}"))
            initial |= {f"S{name}": 1, f"I{name}": 0}
    model = small_model(rows, initial, {"b": 0.5}, infected=[name for name in initial if name[0] == "I"])
    found = [(each.state["I0a"], each.state["I0b"]) for each in analyze(model).endemic]
    shares = [0, *np.sort(np.roots([-4, 3.5, -0.5]))]
    right = [(one, other) for one in shares for other in shares][1:]
    assert np.array(sorted(np.round(found, 7).tolist())) == pytest.approx(np.array(right), abs=1e-6)


@pytest.mark.slow
def test_a_model_of_middling_size_loses_no_part_of_its_report():
    stages = [f"I{i}" for i in range(26)]
    rows = [("infect", "S", "I0", f"b*(1 + 0.5*cos(2*pi*t))*S*({'+'.join(stages)})")]
    rows += [
        (name, name, after, f"26*{name}") for name, after in zip(stages, [*stages[1:], "S"], strict=True)
    ]
    model = small_model(rows, {"S": 1} | dict.fromkeys(stages, 0), {"b": 2}, infected=stages, period="1")
    data = analyze(model, until=1, points=3).report().data
    assert (data["left_out"], data["bifurcation"]) == ([], "forward")
    assert data["sensitivity"] == pytest.approx({"b": 1})


@pytest.mark.slow
def test_many_kinds_of_susceptible_can_still_give_a_short_formula():
    kinds = [f"S{i}" for i in range(44)]
    rows = [("die ill", "I", None, "r*I")]
    for name in kinds:
        rows.append((f"infect {name}", name, "I", f"b*I*{name}/(I+{'+'.join(kinds)})"))
        rows += [(f"{name} born", None, name, "1"), (f"{name} dies", name, None, name)]
    model = small_model(rows, dict.fromkeys([*kinds, "I"], 1), {"b": 2, "r": 1}, infected=["I"])
    assert analyze(model).formula.text == "b/r"
