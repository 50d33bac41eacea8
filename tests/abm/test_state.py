"""Every engine against exact laws, when its runs are stopped, copied and given values of their own."""

import dataclasses
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special, stats

from abm.engine import make_engine
from abm.scenario import make_scenario
from abm.state import initial_state
from ode_reference import InputError, Schedule
from tests.abm.conftest import also
from tests.abm.laws import (
    CROWDED,
    LIMIT,
    SCHEDULE,
    SPARSE,
    TIMES,
    beyond_limit,
    count_error,
    departures,
    host_vector,
    master_equation,
    mean_error,
)
from tests.support import small_model

VILLAGE = {"schedule": SCHEDULE, "points": 2}  # so the times of the laws are no output times
RAMP = Schedule([0, 2], {"u": [0, 1]})
STOPS = {"stop_when_extinct": True, "stop_at_infected_humans": 3}


def as_runs(state, counts):
    """What `departures` reads, given the counts [run, time, compartment]."""
    model = state.scenario.model
    return SimpleNamespace(
        paths=dict(zip(model.compartment_names, counts.astype(int).transpose(2, 0, 1), strict=True)),
        events=dict(zip(model.transition_names, state.firings.T, strict=True)),
        cost=state.cost,
        extinction_time=state.extinction_time,
    )


def numbers(state):
    columns = [state.time, state.counts, state.firings, state.cost, state.spending, state.extinction_time]
    return np.nan_to_num(np.column_stack([*columns, state.stopped]), nan=-1)


def arrivals(rate, parameters, cost=None):
    """Births at `rate` into a pool whose members die at the rate `death`."""
    rows = [("birth", None, "Sm", rate), ("death", "Sm", None, "death * Sm")]
    return small_model(rows, {"Sm": 0}, {"death": 1.0} | parameters, controls=["u"], cost=cost, horizon=2)


def stop_and_go(made, state):
    """Each run first stops at a time of its own, and then all stop at a jump and between saved times."""
    state = made.advance(state, np.linspace(0, 0.9, len(state)))[0]
    state, early = made.advance(state, 1.3, save=[1.0])
    state, late = made.advance(made.advance(state, 1.77)[0], 3.0, save=[2.0, 3.0])
    return state, np.hstack([early.counts, early.counts, late.counts])


@pytest.mark.parametrize(("crowded", "stops"), [(False, False), (True, False), (False, True)])
@also("agents, pool")
def test_stopping_and_going_on_keeps_the_law(engine, crowded, stops):
    made = engine.make(host_vector(CROWDED if crowded else SPARSE), stops=STOPS if stops else {}, **VILLAGE)
    state, counts = stop_and_go(made, made.start(1, 0, engine.runs(10_000, 200 if crowded else 500)))
    law = master_equation(crowded=crowded, stops=True) if stops else master_equation(crowded=crowded)
    assert beyond_limit(departures(as_runs(state, counts), law)) == {}
    assert (state.stopped == (state.time < TIMES[-1])).all() and state.stopped.any() == stops


def test_one_batch_follows_two_master_equations(engine):
    made = engine.make(host_vector(SPARSE), **VILLAGE)
    crowded = np.arange(engine.runs(16_000, 400)) % 2 == 1
    values = {name: np.where(crowded, CROWDED[name], SPARSE[name]) for name in SPARSE}
    state = made.start(1, 0, len(crowded)).with_parameters(values).with_counts({"Sm": values["births"]})
    state, counts = stop_and_go(made, state)
    for kind in (False, True):
        runs = as_runs(state.select(crowded == kind), counts[crowded == kind])
        assert beyond_limit(departures(runs, master_equation(crowded=kind))) == {}


def test_runs_hold_controls_or_follow_the_schedule(engine):
    made = engine.make(arrivals("(1 - u) * births", {"births": 60}), schedule=RAMP, points=2)
    kind = np.arange(engine.runs(9000, 300)) % 3
    state = made.start(1, 0, len(kind)).with_controls({"u": 0.75}, follow=kind == 0)
    state = made.advance(state, 1)[0].with_controls({"u": 0}, follow=kind < 2)
    state = made.advance(state, 2)[0]
    # Of those born in one unit of time, `kept` are alive at its end; `sloped` if births rise from 0 to 1.
    kept, sloped = 1 - np.exp(-1), np.exp(-1)
    first = np.array([kept - sloped / 2, kept / 4, kept / 4])
    second = np.array([(kept - sloped) / 2, (kept - sloped) / 2, kept])
    for each, mean in enumerate(60 * (first * np.exp(-1) + second)):
        assert count_error(state.counts[kind == each, 0], stats.poisson(mean)) < LIMIT


@pytest.mark.parametrize(
    ("rate", "values", "total"),
    [
        ("if(t > a, 40, 0)", [1.0, 0.3, 1.9, 5], lambda a: 40 * max(2 - a, 0)),
        (
            "5000 * exp(-((t - a) / 0.001)^2)",
            [1.0, 0.3, 2],
            lambda a: 4.4311 * (1 + special.erf(2e3 - 1e3 * a)),
        ),
        ("20 + a * exp(-((t - 0.7) / 0.001)^2)", [0, 2e4, 1e5], lambda a: 40 + a * 0.001 * np.pi**0.5),
        ("2000 + a * sin(9 * t)", [0, 10, 2000], lambda a: 4000 + a * (1 - np.cos(18)) / 9),
        ("30 + (1 - a) * t", [0, 12], lambda a: 60 + 2 * (1 - a)),
    ],
    ids=["a jump's time", "a pulse's time", "a pulse's height", "a season's swing", "a coefficient's sign"],
)
def test_a_run_s_own_parameter_shapes_its_rate_in_time(engine, rate, values, total):
    made = engine.make(arrivals(rate, {"a": values[0]}), points=2)
    own = np.tile(values, engine.runs(1000, 40))
    state = made.start(1, 0, len(own)).with_parameters({"a": own})
    births = made.advance(made.advance(state, 0.5)[0], 2)[0].firings[:, 0]
    for value in values:
        sample, mean = births[own == value], total(value)
        assert abs(sample.mean() - mean) <= LIMIT * (mean / len(sample)) ** 0.5


def test_a_run_depends_on_its_own_row_alone(engine):
    made, rng = engine.make(host_vector(CROWDED), **VILLAGE), np.random.default_rng(1)
    count = engine.runs(100, 8)
    state = made.advance(made.start(1, 0, count), rng.uniform(0, 2, count))[0]
    state = state.with_parameters({"g": rng.choice([1.0, 1.0, 0.6, 1.7], count)})
    state = state.with_controls({"u": rng.random(count)}, follow=rng.random(count) < 0.5)
    before, rows = numbers(state), rng.integers(count, size=count // 2)
    together = numbers(made.advance(state, 3)[0])
    assert (numbers(state) == before).all()
    for chosen in (rows, rows[:1]):
        copies = pickle.loads(pickle.dumps(state.select(chosen)))
        assert (numbers(made.advance(copies, 3)[0]) == together[chosen]).all()


def test_copies_are_alike_until_they_get_fresh_streams(engine):
    made = engine.make(arrivals("births", {"births": 40}), points=2)
    parent, count = made.advance(made.start(1, 0, 1), 1)[0], engine.runs(8000, 300)
    twins = numbers(made.advance(parent.select([0, 0]), 2)[0])
    assert (twins[0] == twins[1]).all()
    later = made.advance(parent.select([0] * count).with_streams(2, range(count)), 2)[0]
    births = later.firings[:, 0] - parent.firings[0, 0]
    assert count_error(births, stats.poisson(40)) < LIMIT
    assert abs(mean_error((births[::2] - 40) * (births[1::2] - 40), 0)) < LIMIT
    assert abs(mean_error(later.counts[:, 0], 40 + (parent.counts[0, 0] - 40) * np.exp(-1))) < LIMIT


def test_spending_is_each_run_s_own(engine):
    cost = "exp(-t) * (Sm + price * u^2) + price * u * Sm + 3 * u + 7"
    made = engine.make(arrivals("0 * u", {"price": 2, "death": 0}, cost).set(Sm=5), schedule=RAMP, points=2)
    price, held = np.array([2, 6, 2, 6]), np.array([False, False, True, True])
    state = made.start(1, 0, 4).with_parameters({"price": price}).with_controls({"u": 0.8}, follow=~held)
    state = made.advance(made.advance(state, [0.3, 0.7, 0, 2])[0], 2)[0]
    use, discounted = np.where(held, 1.6, 1), np.where(held, 0.64 * (1 - np.exp(-2)), 0.5 - 2.5 * np.exp(-2))
    assert state.spending == pytest.approx(price * discounted + (5 * price + 3) * use, rel=1e-7)
    assert state.cost - state.spending == pytest.approx(5 * (1 - np.exp(-2)) + 14, rel=1e-7)


@pytest.mark.parametrize("initial", [8, 400])
def test_a_price_for_each_patient_follows_the_patients(engine, initial):
    model = arrivals("0 * u", {}, cost="Sm + 3 * u * Sm").set(Sm=initial)
    runs = engine(model, control={"u": 0.5}, runs=engine.runs(4000, 60), points=2)
    assert runs.spending == pytest.approx(0.6 * runs.cost)
    assert abs(mean_error(runs.spending, 1.5 * initial * (1 - np.exp(-2)))) < LIMIT


def test_a_run_s_own_values_move_a_jump_in_its_spending(engine):
    made = engine.make(arrivals("0 * u", {"a": 1}, cost="if(t > a, 4 * u, u)"), control={"u": 0.5})
    state = made.start(1, 0, 3).with_parameters({"a": [1, 0.123, 1.9]})
    spent = made.advance(made.advance(state, 0.5)[0], 2)[0].spending
    assert spent == pytest.approx(4 - 1.5 * np.array([1, 0.123, 1.9]), rel=1e-8)


def test_saved_times_outside_a_run_s_stretch_are_nan(engine):
    made = engine.make(host_vector(SPARSE), **VILLAGE)
    state = made.advance(made.start(1, 0, 3), [0, 1, 2.5])[0]
    later, saved = made.advance(state, [1, 2, 2], save=[0, 1, 2])
    assert later.time.tolist() == [1, 2, 2.5]
    assert np.isfinite(saved.counts).all(axis=2).tolist() == [[1, 1, 0], [0, 1, 1], [0, 0, 0]]
    assert (saved.counts[[0, 1], [0, 1]] == state.counts[:2]).all()
    assert (saved.firings[[0, 1], [1, 2]] == later.firings[:2]).all()


def test_stopped_runs_go_on_under_a_higher_threshold(engine):
    rows = [("infection", None, "Ih", "2 * Ih")]
    model = small_model(rows, {"Ih": 1}, infected=["Ih"], horizon=50)
    low, high = (engine.make(model, stops={"stop_at_infected_humans": level}, points=2) for level in (3, 6))
    state = low.advance(low.start(1, 0, engine.runs(4000, 200)), 50)[0]
    assert (numbers(low.advance(state, 50)[0]) == numbers(state)).all()
    state = high.advance(state, 50)[0]
    assert (state.counts == 6).all() and state.stopped.all()
    assert abs(mean_error(state.time, sum(0.5 / k for k in range(1, 6)))) < LIMIT


def test_setting_counts_ends_and_restarts_an_infection(engine):
    model = small_model([("death", "I", None, "k * I")], {"I": 2}, {"k": 0}, infected=["I"])
    made = engine.make(model)
    state = made.advance(made.start(1, 0, 2), 1)[0].with_counts({"I": 0})
    state = made.advance(made.advance(state, 2)[0].with_counts({"I": [0, 4]}), 3)[0]
    assert state.counts[:, 0].tolist() == [0, 4]
    assert state.extinction_time == pytest.approx([1, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("values", "stops", "message"),
    [
        ({"a": 3}, {}, "rate of transition 'death' is negative"),
        ({"imports": 1}, {"stop_when_extinct": True}, "transition 'import' can bring it back"),
    ],
)
def test_a_run_s_own_values_are_refused_as_a_scenario_s_would_be(engine, values, stops, message):
    rows = [("death", "I", None, "(4 - a * t) * I / 1000"), ("import", None, "I", "imports")]
    made = engine.make(small_model(rows, {"I": 5}, {"a": 0, "imports": 0}, infected=["I"]), stops=stops)
    with pytest.raises(InputError, match=message):
        made.advance(made.start(1, 0, 2).with_parameters(values), 10)


def test_a_total_follows_the_counts_that_are_set():
    model = small_model([("death", "I", None, "I")], {"S": 3, "I": 2, "N": 5})
    model = dataclasses.replace(model, totals=(("N", (("S", 1), ("I", 1))),))
    state = initial_state(make_scenario(model), 1, 0, 2)
    assert state.with_counts({"I": [0, 9], "S": 1}).counts.tolist() == [[1, 0, 1], [1, 9, 10]]
    with pytest.raises(InputError, match="N is a total"):
        state.with_counts({"N": 4})


def test_a_cost_with_no_value_at_zero_control_has_no_spending(engine):
    runs = engine(arrivals("1", {}, cost="1 / u"), control={"u": 0.5}, runs=1)
    assert runs.cost == pytest.approx(4) and np.isnan(runs.spending).all()


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda made, state: state.with_parameters({"birth": 1}), "Did you mean 'births'"),
        (lambda made, state: state.with_parameters({"g": [1, -1]}), "'g' must be .* but is -1 in row 1"),
        (lambda made, state: state.with_parameters({"g": [1, 2, 3]}), "one for each of the 2 runs"),
        (lambda made, state: state.with_parameters({"g": "1"}), "must be one number"),
        (lambda made, state: state.with_controls({"u": 1.5}), "within its bounds"),
        (lambda made, state: state.with_controls({"u": np.nan}), "within its bounds"),
        (lambda made, state: state.with_counts({"Ih": 0.5}), "a whole number"),
        (lambda made, state: state.with_streams(1, [1]), "need 2 whole numbers"),
        (lambda made, state: state.select([2]), "cannot select"),
        (lambda made, state: made.advance(state, 4), "until is 4, but the scenario goes from 0 to 3"),
        (lambda made, state: made.advance(state, np.nan), "until is nan"),
        (lambda made, state: made.advance(state, 1, save=[2]), "must not pass until"),
        (lambda made, state: made.advance(state, 2, save=[1, 1]), "must increase"),
        (lambda made, state: made.advance(state, 2, save=[[1], [2]]), "must increase"),
        (lambda made, state: state.under(make_scenario(host_vector(SPARSE), size=2)), "another size"),
    ],
)
def test_bad_input_is_refused(action, message):
    made = make_engine("exact", make_scenario(host_vector(SPARSE)), {})
    with pytest.raises(InputError, match=message):
        action(made, made.start(1, 0, 2))
