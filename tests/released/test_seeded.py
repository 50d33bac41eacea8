"""A seed gives the numbers that it gave in the first release, apart from the cases in docs/studies.md."""

import pytest

from tests.released.record import cases, losses, recorded, words
from tests.released.seeded import seeded_runs

RUNS, HEADLINES = recorded("runs"), recorded("headlines")
TOLERANCE = 1e-7  # costs are quadratures, whose steps may move


@pytest.mark.parametrize("name", RUNS)
def test_an_engine_repeats_its_runs(name):
    then, now = dict(RUNS[name]), seeded_runs(name)
    assert now["cost"] == pytest.approx(then.pop("cost"), rel=TOLERANCE)
    assert losses(then, now) == []


@pytest.mark.parametrize("line", cases(HEADLINES, lambda line: "@" in line))
def test_a_command_repeats_its_headline_numbers(cli, line):
    as_released = ["--no-pool"] if line.startswith("extinction") and "--engine agents " in line else []
    assert losses(HEADLINES[line], cli(*words(line), *as_released, "--json").json, TOLERANCE) == []


@pytest.mark.parametrize("now", [[1, 2.001, None], [2, 2.0, None], [1, 2.0, 0.0], [1, None, None], [1, 2.0]])
def test_a_changed_number_is_a_loss(now):
    assert losses([1, 2.0, None], [1, 2.0 + 1e-9, None], TOLERANCE) == []
    assert len(losses([1, 2.0, None], now, TOLERANCE)) == 1
